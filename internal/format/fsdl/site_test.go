package fsdl

import (
	"bytes"
	"encoding/binary"
	"image"
	"image/png"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"
	"unicode/utf16"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
)

func readTestdata(t testing.TB, name string) string {
	t.Helper()
	raw, err := os.ReadFile(filepath.Join("testdata", name))
	if err != nil {
		t.Fatal(err)
	}
	return string(raw)
}

// siteOf takes names and contents by turns.
func siteOf(files ...string) fstest.MapFS {
	site := fstest.MapFS{}
	for i := 0; i < len(files); i += 2 {
		site[files[i]] = &fstest.MapFile{Data: []byte(files[i+1])}
	}
	return site
}

// pngOf returns an image, padded to at least that many bytes.
func pngOf(width, height, size int) string {
	var encoded bytes.Buffer
	_ = png.Encode(&encoded, image.NewGray(image.Rect(0, 0, width, height))) // a Buffer takes every write
	return encoded.String() + strings.Repeat("\x00", max(0, size-encoded.Len()))
}

func inUTF16(text string) string {
	raw, _ := binary.Append(nil, binary.BigEndian, utf16.Encode([]rune(text)))
	return string(raw)
}

// findings gives every fault and warning, one a line.
func findings(r Report) string {
	var lines []string
	for _, fault := range r.Faults {
		lines = append(lines, "invalid "+fault.File+": "+fault.Message())
	}
	for _, fault := range r.Warnings {
		lines = append(lines, "warning "+fault.File+": "+fault.Message())
	}
	return strings.Join(lines, "\n")
}

// expect demands one finding that starts with want, or none if want is empty.
func expect(t *testing.T, r Report, want string) {
	t.Helper()
	if got := findings(r); !strings.HasPrefix(got, want) || want == "" && got != "" || strings.Contains(got, "\n") {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}

// The verdicts in testdata/cases.tsv are model-labelled. An invalid case breaks one rule.
func TestCases(t *testing.T) {
	_, cases, _ := strings.Cut(readTestdata(t, "cases.tsv"), "\n")
	for line := range strings.Lines(cases) {
		fields := strings.Split(strings.TrimSpace(line), "\t")
		dir, valid, word := fields[0], fields[1] == "valid", fields[3]
		r := Check(os.DirFS(filepath.Join("testdata", dir)), Options{})
		if r.Valid() != valid || !valid && (len(r.Faults) != 1 || !strings.Contains(r.Faults[0].File+r.Faults[0].Message(), word)) {
			t.Errorf("%sgot %s", line, findings(r))
		}
		if is30 := strings.HasPrefix(dir, "fsdl30"); r.Partial != is30 || (r.Version == Version30) != is30 {
			t.Errorf("%s: version %q, checked in part: %t", dir, r.Version, r.Partial)
		}
	}
}

func TestSites(t *testing.T) {
	empty, toTwo := slide21(""), slide21(`<NEXT DELAY="5" FILE="/two"/>`)
	linked := siteOf("home.fsdl", toTwo, "real", empty)
	linked["two"] = &fstest.MapFile{Data: []byte("real"), Mode: fs.ModeSymlink}
	for _, c := range []struct {
		site       fs.FS
		home, want string
	}{
		{siteOf("start", empty), "start", ""},
		{siteOf("start", empty), "", "invalid /home.fsdl: the home slide is not in the site; if it has another name, give --home"},
		{siteOf("Home.fsdl", empty), "", "invalid /home.fsdl: the home slide is not in the site, though /Home.fsdl is"},
		{siteOf(), "/index.php", "warning /index.php: the home slide is not in the site; a server must make it"},
		{siteOf("home.fsdl", toTwo, "two", slide21(`<NEXT DELAY="5" FILE="/home.fsdl"/>`)), "", ""},
		{siteOf("home.fsdl", toTwo, "two", "<?php echo 1; ?>"), "", "invalid /two: <?php is program source"},
		{siteOf("home.fsdl", toTwo, "two", inUTF16("<?php\necho 1;")), "", "invalid /two: <?php is program source"},
		{siteOf("home.fsdl", toTwo, "two", "<? echo 1;"), "", "invalid /two: <? is program source"},
		{siteOf("home.fsdl", toTwo, "two", "<html/>"), "", "invalid /two: html is not the root of a slide"},
		{siteOf("home.fsdl", toTwo, "two/x", ""), "", `invalid /home.fsdl: NEXT FILE="/two" is a directory`},
		{linked, "", `invalid /home.fsdl: NEXT FILE="/two" is a symbolic link`},
		{siteOf("home.fsdl", toTwo, "two", slide30("")), "", "invalid /two: frogans-fsdl is the root of FSDL 3.0, but /home.fsdl is FSDL 2.1"},
		{siteOf("home.fsdl", toTwo, "two", inUTF16(empty)), "", "invalid /two: the file is UTF-16, but /home.fsdl is UTF-8"},
		{siteOf("home.fsdl", inUTF16(toTwo), "two", inUTF16("\uFEFF"+strings.ReplaceAll(empty, "\n", "\r"))), "", ""},
		{siteOf("home.fsdl", empty, "old/x.FSD", ""), "", "invalid /old/x.FSD: the file is empty"},
		{siteOf("home.fsdl", empty, "._home.fsdl", "", ".git/x.fsdl", "", "notes.txt", ""), "", ""},
	} {
		expect(t, Check(c.site, Options{Home: c.home}), c.want)
	}
}

func TestFaultsCiteTheVersionOfTheSite(t *testing.T) {
	for spec, slide := range map[string]string{"FSDL 2.1": slide21(""), "FSDL 3.0": slide30("")} {
		r := Check(siteOf("a.fsdl", "<html/>", "b.fsdl", slide), Options{})
		if len(r.Faults) != 2 {
			t.Errorf("want a missing home slide and a wrong root, got %s", findings(r))
		}
		for _, fault := range r.Faults {
			if !strings.Contains(fault.Message(), "("+spec+", ") {
				t.Errorf("in a site of %s: %s", spec, fault.Message())
			}
		}
	}
}

func TestLookupRecords(t *testing.T) {
	const host = `<HOST USER-AUTHENTICATION="NO-REQUEST" FROGANS-PROTOCOL="HTTP" FROGANS-DIRECTORY-HTTP="http://example.net/" ` +
		`FROGANS-HOME-SLIDE="/start" FSDL-VERSION="FSDL2.1" FSDL-ENCODING="UTF-8"/>`
	const record = `<RECORD NETWORK="demo" TTL="1" EXPIRATION="01-Jan-2099" UID="#a101-20261201-0000000001-0000">` +
		`<LOOKUP ADDRESS="demo*shop" ADULT-FILTER="OFF" ADDRESS-VALIDITY="01-Jan-2099" ON-LINE="ON">` + host +
		`<MENU SEND-FRIEND="ON" WEBSITE-LINK="OFF" FROGANS-FAMILY="" FROGANS-GROUP=""/></LOOKUP></RECORD>`
	for _, c := range []struct{ old, replacement, slide, home, want string }{
		{"", "", slide21(""), "", ""},
		{"", "", slide21(""), "/other", `invalid : HOST FROGANS-HOME-SLIDE="/start" of the lookup record is not the home slide given`},
		{"/start", "/Start", slide21(""), "", "invalid /Start: the home slide is not in the site"},
		{"UTF-8", "UTF-16", inUTF16(slide21("")), "", ""},
		{"UTF-8", "UTF-16", slide21(""), "", `invalid /start: HOST FSDL-ENCODING="UTF-16"`},
		{"", "", slide30(""), "", `invalid /start: HOST FSDL-VERSION="FSDL2.1"`},
		{"FSDL2.1", "FSDL3.0", slide21(""), "", `invalid /start: HOST FSDL-VERSION="FSDL3.0"`},
		{"FSDL2.1", "FSDL3.0", slide30(""), "", `warning /start: HOST FSDL-VERSION="FSDL3.0" of the lookup record was not compared`},
		{"NO-REQUEST", "PID-STANDARD", slide21(""), "", "warning : HOST USER-AUTHENTICATION"},
		{`"ON">` + host, `"OFF">`, slide21(""), "/start", "warning : the lookup record is off line"},
	} {
		lookup, err := fnsl.Preview("FNSL4.0", strings.Replace(record, c.old, c.replacement, 1))
		if err != nil {
			t.Fatal(err)
		}
		expect(t, Check(siteOf("start", c.slide), Options{Home: c.home, Lookup: lookup}), c.want)
	}
}

func FuzzCheck(f *testing.F) {
	for _, dir := range []string{"fsdl21/02", "fsdl21/03", "fsdl21/08", "fsdl30/02", "fsdl30/05", "fsdl30/06"} {
		f.Add(readTestdata(f, dir+"/home.fsdl"), readTestdata(f, "fsdl21/02/a.png"))
	}
	f.Fuzz(func(t *testing.T, home, other string) {
		r := Check(siteOf("home.fsdl", home, "a.png", other), Options{})
		if r.Valid() && r.Version == "" || r.Slides < 1 || r.Slides > 2 {
			t.Fatalf("%+v", r)
		}
		for _, fault := range append(r.Faults, r.Warnings...) {
			if fault.File == "" || fault.Problem == "" || strings.ContainsAny(fault.Message(), "\n\x1b") {
				t.Fatalf("unfit fault %#v", fault)
			}
		}
	})
}
