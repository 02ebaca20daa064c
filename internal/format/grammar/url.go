package grammar

import (
	"fmt"
	"math"
	"net/netip"
	"strings"
	"unicode"
	"unicode/utf8"
)

// A URLForm says what an HTTP URL may have.
type URLForm struct {
	Longest   int
	HTTPS     bool
	Query     bool
	Whole     bool // it may have a user, a query and a fragment
	Directory bool // it must end in a slash
}

// Syntax returns the URLs of that form.
func (f URLForm) Syntax() Syntax {
	scheme := "http://"
	ending := ""
	banned := "space, user, query or fragment"
	if f.HTTPS {
		scheme = "http:// or https://"
	}
	if f.Directory {
		ending = " that ends in /"
	}
	if f.Whole {
		banned = "space"
	} else if f.Query {
		banned = "space, user or fragment"
	}
	allowed := fmt.Sprintf("an %s URL%s, of up to %d characters, with no %s", scheme, ending, f.Longest, banned)
	return Syntax{Allowed: allowed, Accepts: f.accepts}
}

func (f URLForm) accepts(url string) bool {
	rest, ok := strings.CutPrefix(url, "http://")
	if !ok && f.HTTPS {
		rest, ok = strings.CutPrefix(url, "https://")
	}
	if !ok || utf8.RuneCountInString(url) > f.Longest || strings.ContainsFunc(rest, breaksURL) {
		return false
	}
	rest, _, hasFragment := strings.Cut(rest, "#")
	rest, _, hasQuery := strings.Cut(rest, "?")
	host, _, _ := strings.Cut(rest, "/")
	if f.Whole {
		host = host[strings.LastIndexByte(host, '@')+1:]
	} else if hasFragment || hasQuery && !f.Query {
		return false
	}
	return (!f.Directory || strings.HasSuffix(rest, "/")) && isHostAndPort(host)
}

func breaksURL(r rune) bool { return r == ' ' || unicode.IsControl(r) }

func isHostAndPort(host string) bool {
	if colon := strings.LastIndexByte(host, ':'); colon > strings.LastIndexByte(host, ']') {
		if _, ok := ParseNumber(host[colon+1:], math.MaxUint16); !ok {
			return false
		}
		host = host[:colon]
	}
	if literal, bracketed := strings.CutPrefix(host, "["); bracketed {
		literal, closed := strings.CutSuffix(literal, "]")
		address, err := netip.ParseAddr(literal)
		return closed && err == nil && address.Is6() && address.Zone() == ""
	}
	return host != "" && !strings.ContainsFunc(host, func(r rune) bool {
		return r < utf8.RuneSelf && !NameCharacters[r]
	})
}
