package fsdl

import (
	"fmt"
	"image"
	"slices"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/grammar"
)

// The syntax of the values of FSDL 2.1, which allows leading zeros, and blanks
// around a comma and after a sign.
var (
	onOff21          = grammar.OneOf("ON", "OFF")
	directions       = grammar.OneOf("OFF", "ON", "XDIR", "YDIR")
	oneToSixteen     = grammar.WholeNumber(1, 16)
	percentage       = grammar.WholeNumber(0, 100)
	signedPercentage = signed21(100)
	degrees          = signed21(180)
	relativeSize     = pair21(0, 100, 0, 100)
	relativePosition = pair21(-399, 400, -299, 300)
	webURL           = grammar.URLForm{Longest: 255, Whole: true}.Syntax()

	identifier21 = grammar.Values("1 to 16 of A-Z, a-z, 0-9 and _",
		func(s string) bool { return wordCharacters.Spells(s, 1, 16) })
	sessionID = grammar.Values("up to 2048 of A-Z, a-z, 0-9 and _-%",
		func(s string) bool { return dataCharacters.Spells(s, 0, 2048) })
	mailSubject = grammar.Values("up to 32 of A-Z, a-z, 0-9, space and .-,_()!*:;",
		func(s string) bool { return subjectCharacters.Spells(s, 0, 32) })

	alignment = grammar.Values("LEFT, CENTER or RIGHT, then a comma, then TOP, MIDDLE or BOTTOM", func(s string) bool {
		words := commaList(s)
		return len(words) == 2 && slices.Contains([]string{"LEFT", "CENTER", "RIGHT"}, words[0]) &&
			slices.Contains([]string{"TOP", "MIDDLE", "BOTTOM"}, words[1])
	})
	coordinates = grammar.Values("x,y,x,y,… from 0 to 100, with no sign: up to 256 points, of which at least 2 differ",
		func(s string) bool { return distinctPoints(s) >= 2 })
	fontNames = grammar.Values("1 to 5 names, separated by commas, each 1 to 31 of A-Z, a-z, 0-9, space, - and @",
		func(s string) bool {
			names := commaList(strings.Trim(s, " "))
			return len(names) <= 5 && all(names, func(name string) bool { return fontCharacters.Spells(name, 1, 31) })
		})
	fontStyle = grammar.Values("nothing, or B, I, U and S, separated by commas, each at most once", func(s string) bool {
		letters := commaList(s)
		return s == "" || all(letters, func(l string) bool { return len(l) == 1 && strings.ContainsAny(l, "BIUSbius") }) &&
			distinct(commaList(strings.ToUpper(s)))
	})
	data = grammar.Values("up to 32 name=value, separated by commas; a name is 1 to 16 of A-Z, a-z, 0-9 and _, is used once, "+
		"does not contain FROGANS and is not PID, SESSION, CERTIFICATE, KEY, LOGIN or PASSWORD, in any case; "+
		"a value is 1 to 128 of A-Z, a-z, 0-9 and _-%", isData)
	frogansAddress = grammar.Values("frogans*gatename or frogans*gatename.extension, or such an address of another network",
		func(s string) bool {
			network, _, _ := strings.Cut(s, "*")
			_, err := fnsl.LookupName(s)
			return err == nil && (network == "frogans" || !strings.EqualFold(network, "frogans"))
		})
	mailAddress = grammar.Values("one address of up to 128 characters, such as desk@example.net, with no mailto: or ?subject=",
		func(s string) bool {
			user, domain, _ := strings.Cut(s, "@")
			isDomain := grammar.NameCharacters.HoldsAll(domain) && grammar.SeparatesWords(domain)
			return len(s) <= 128 && mailboxCharacters.Spells(user, 1, 128) && isDomain
		})
)

var (
	dataCharacters    = wordCharacters.With("-%")
	fontCharacters    = grammar.Alphanumerics.With(" -@")
	subjectCharacters = grammar.Alphanumerics.With(" .-,_()!*:;")
	mailboxCharacters = grammar.Alphanumerics.With(".!#$%&'*+-/=^_`{|}~")
)

// number21 reads a number within a range, which has a sign only if the range needs one.
func number21(s string, least, most int) (int, bool) {
	sign := 1
	if least < 0 && (strings.HasPrefix(s, "+") || strings.HasPrefix(s, "-")) {
		if s[0] == '-' {
			sign = -1
		}
		s = strings.TrimLeft(s[1:], " ")
	}
	magnitude, ok := grammar.ParseNumber(s, uint64(max(most, -least)))
	n := sign * int(magnitude)
	return n, ok && least <= n && n <= most
}

func signed21(most int) grammar.Syntax {
	parse := func(s string) (int, bool) { return number21(s, -most, most) }
	return grammar.ParsedBy(parse, fmt.Sprintf("a whole number from %d to %d", -most, most))
}

func pair21(leastX, mostX, leastY, mostY int) grammar.Syntax {
	allowed := fmt.Sprintf("a whole number from %d to %d, a comma, and one from %d to %d", leastX, mostX, leastY, mostY)
	if leastX >= 0 {
		allowed += ", with no sign"
	}
	return grammar.Values(allowed, func(s string) bool {
		pair := commaList(s)
		if len(pair) != 2 {
			return false
		}
		_, xOK := number21(pair[0], leastX, mostX)
		_, yOK := number21(pair[1], leastY, mostY)
		return xOK && yOK
	})
}

// distinctPoints counts the different points of a COORDS, and none in a malformed one.
func distinctPoints(s string) int {
	numbers := commaList(s)
	if len(numbers)%2 != 0 || len(numbers) > 2*256 {
		return 0
	}
	points := map[image.Point]bool{}
	for pair := range slices.Chunk(numbers, 2) {
		x, xOK := number21(pair[0], 0, 100)
		y, yOK := number21(pair[1], 0, 100)
		if !xOK || !yOK {
			return 0
		}
		points[image.Pt(x, y)] = true
	}
	return len(points)
}

var reservedNames = []string{"PID", "SESSION", "CERTIFICATE", "KEY", "LOGIN", "PASSWORD"}

func isData(s string) bool {
	if s == "" {
		return true
	}
	var names []string
	for _, item := range commaList(s) {
		name, value, _ := strings.Cut(item, "=")
		upper := strings.ToUpper(name)
		isReserved := strings.Contains(upper, "FROGANS") || slices.Contains(reservedNames, upper)
		if !identifier21.Accepts(name) || isReserved || !dataCharacters.Spells(value, 1, 128) {
			return false
		}
		names = append(names, name)
	}
	return len(names) <= 32 && distinct(names)
}

// commaList splits s, and drops the blanks beside each comma.
func commaList(s string) []string {
	items := strings.Split(s, ",")
	for i := 1; i < len(items); i++ {
		items[i-1] = strings.TrimRight(items[i-1], " ")
		items[i] = strings.TrimLeft(items[i], " ")
	}
	return items
}

func all(items []string, accepts func(string) bool) bool {
	return !slices.ContainsFunc(items, func(item string) bool { return !accepts(item) })
}

func distinct(items []string) bool {
	return len(slices.Compact(slices.Sorted(slices.Values(items)))) == len(items)
}
