package rsh

import (
	"slices"
	"testing"
)

func TestDestinations(t *testing.T) {
	for _, good := range []string{"web1", "ci@web1.example.org", "a.b@corp@web-1", "192.0.2.1", "me@2001:db8::1", "fe80::1%eth0"} {
		if _, err := CommandLine("", good, "true"); err != nil {
			t.Errorf("%q is refused: %v", good, err)
		}
	}
	for _, bad := range []string{"", "-v", "-l@host", "me@-v", "me@", "@host", "a b", "a\n", "a;b", "$(id)", "`id`@a", "web1:22"} {
		if args, err := CommandLine("", bad, "true"); err == nil {
			t.Errorf("%q gives %q", bad, args)
		}
	}
}

func TestTheShellIsSplitIntoWords(t *testing.T) {
	got, err := CommandLine(` ssh  -i '/my keys/it''s' -o"Port 22" a\b`, "web1", "true")
	want := []string{"ssh", "-i", "/my keys/it's", "-oPort 22", `a\b`, "web1", "true"}
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q and %v, want %q", got, err, want)
	}
	if _, err := CommandLine(`ssh -i 'key`, "web1"); err == nil {
		t.Error("an open quote is accepted")
	}
}
