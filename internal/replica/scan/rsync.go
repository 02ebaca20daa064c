package scan

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"
)

// rsyncPattern is a pattern as "PATTERN MATCHING RULES" in rsync(1) defines it.
// Like rsync it matches bytes, not characters.
type rsyncPattern struct {
	// Exactly one of these is set. expression is matched against a path with a slash
	// before it, in which each byte has become one character.
	literal    string
	expression *regexp.Regexp

	anchored bool
	onlyDirs bool
	// matchesParent says that the pattern ends in "***", so "dir/***" matches "dir".
	matchesParent bool
	// onlyLastName says that the rest of a path cannot matter, which saves time.
	onlyLastName bool
}

func parseRsyncPattern(text string) (p rsyncPattern, err error) {
	text, p.onlyDirs = strings.CutSuffix(text, "/")
	p.onlyLastName = !strings.Contains(text, "/") && !strings.Contains(text, "**")
	p.matchesParent = strings.HasSuffix(text, "***")
	text, p.anchored = strings.CutPrefix(text, "/")
	if text == "" || text == "." {
		return p, errors.New("it names nothing below the top")
	}
	if !strings.ContainsAny(text, "*?[") {
		p.literal = text // A backslash escapes only in a pattern that has wildcards.
		return p, nil
	}
	body, err := translateWildcards(text)
	if err != nil {
		return p, err
	}
	start := "/"
	if p.anchored {
		start = "^/"
	} else if strings.HasPrefix(text, "**") {
		start = "^" // This lets "**/name" match at the top too.
	}
	p.expression, err = regexp.Compile("(?s)" + start + body + "$")
	return p, err
}

func (p *rsyncPattern) matches(path string, isDir bool) bool {
	if p.onlyDirs && !isDir {
		return false
	}
	if p.expression == nil {
		if p.anchored {
			return path == p.literal
		}
		before, found := strings.CutSuffix(path, p.literal)
		startsName := before == "" || strings.HasSuffix(before, "/")
		return found && startsName
	}
	if p.onlyLastName {
		path = path[strings.LastIndexByte(path, '/')+1:]
	}
	path = "/" + widen(path)
	if isDir && p.matchesParent && p.expression.MatchString(path+"/") {
		return true
	}
	return p.expression.MatchString(path)
}

// widen turns each byte into the character with the same number.
func widen(text string) string {
	wide := make([]byte, 0, len(text))
	for _, b := range []byte(text) {
		wide = utf8.AppendRune(wide, rune(b))
	}
	return string(wide)
}

func quoteByte(b byte) string { return fmt.Sprintf(`\x%02x`, b) }

// translateWildcards returns the regular expression for a pattern with wildcards.
func translateWildcards(text string) (string, error) {
	var expression strings.Builder
	for text != "" {
		first, rest := text[0], text[1:]
		part := quoteByte(first)
		switch {
		case strings.HasPrefix(text, "**"):
			part = ".*"
			rest = strings.TrimLeft(text, "*")
		case first == '*':
			part = "[^/]*"
		case first == '?':
			part = "[^/]"
		case first == '[':
			var set byteSet
			var err error
			if rest, err = set.parse(rest); err != nil {
				return "", err
			}
			part = set.expression()
		case text == `\`:
			return "", errors.New("it ends in a backslash")
		case first == '\\':
			part = quoteByte(rest[0])
			rest = rest[1:]
		}
		expression.WriteString(part)
		text = rest
	}
	return expression.String(), nil
}

// byteSet is the bytes that a bracket expression matches.
type byteSet struct {
	listed  [256]bool
	negated bool
}

var errOpenBracket = errors.New("a bracket is not closed")

// parse reads what follows "[", and returns what follows the closing bracket.
func (s *byteSet) parse(text string) (rest string, err error) {
	if strings.HasPrefix(text, "!") || strings.HasPrefix(text, "^") {
		s.negated = true
		text = text[1:]
	}
	// A closing bracket that comes first is a member.
	for {
		if text, err = s.parseMember(text); err != nil {
			return "", err
		}
		if rest, closed := strings.CutPrefix(text, "]"); closed {
			return rest, nil
		}
	}
}

var namedClass = regexp.MustCompile(`^\[:[^\]]*:\]`)

// parseMember reads one byte, range or named class.
func (s *byteSet) parseMember(text string) (rest string, err error) {
	if class := namedClass.FindString(text); class != "" {
		return text[len(class):], s.addClass(class)
	}
	low, text, err := cutByte(text)
	if err != nil {
		return "", err
	}
	s.listed[low] = true
	if !strings.HasPrefix(text, "-") || strings.HasPrefix(text, "-]") {
		return text, nil
	}
	high, text, err := cutByte(text[1:])
	for b := int(low); b <= int(high); b++ {
		s.listed[b] = true
	}
	return text, err
}

// cutByte returns the first byte of a bracket expression, which may be escaped.
func cutByte(text string) (b byte, rest string, err error) {
	text = strings.TrimPrefix(text, `\`)
	if text == "" {
		return 0, "", errOpenBracket
	}
	return text[0], text[1:], nil
}

var knownClass = regexp.MustCompile(`^\[:(alnum|alpha|blank|cntrl|digit|graph|lower|print|punct|space|upper|xdigit):\]$`)

// addClass adds a class such as "[:digit:]".
func (s *byteSet) addClass(class string) error {
	if !knownClass.MatchString(class) {
		return fmt.Errorf("there is no class %q", class)
	}
	members := regexp.MustCompile("[" + class + "]")
	for b := range byte(utf8.RuneSelf) {
		if members.Match([]byte{b}) {
			s.listed[b] = true
		}
	}
	return nil
}

func (s *byteSet) expression() string {
	// No path holds NUL. It is listed so that the brackets are never empty.
	var members strings.Builder
	members.WriteString(quoteByte(0))
	for b, isListed := range s.listed {
		if isListed != s.negated && b != '/' {
			members.WriteString(quoteByte(byte(b)))
		}
	}
	return "[" + members.String() + "]"
}
