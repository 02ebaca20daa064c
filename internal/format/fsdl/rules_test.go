package fsdl

import (
	"encoding/base64"
	"fmt"
	"strings"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/format/grammar"
)

func slide21(content string) string {
	return fmt.Sprintf("%s\n%s\n<FROGANS VERSION=\"FSDL2.1\">%s</FROGANS>\n", grammar.XMLDeclaration, doctype21, content)
}

func slide30(content string) string {
	return "<frogans-fsdl version='3.0'>" + content + "</frogans-fsdl>"
}

// A ruleCase is the content of a home slide, and the start of its only finding.
type ruleCase struct{ content, want string }

func checkRules(t *testing.T, slideOf func(string) string, cases []ruleCase) {
	t.Helper()
	site := siteOf("dot.png", pngOf(1, 1, 0), "heavy", pngOf(1, 1, 65535), "huge", pngOf(1, 1, 300_000), "tall", pngOf(1, 769, 0),
		"cut", pngOf(9, 9, 0)[:45], "notes", "no image", "home.fsdl", "")
	for _, c := range cases {
		site["home.fsdl"].Data = []byte(slideOf(c.content))
		expect(t, Check(site, Options{}), strings.Replace(c.want, ":", " /home.fsdl:", 1))
	}
}

func TestRules21(t *testing.T) {
	const box = `<SETDRAW RESID="r" FORM="RECT-A"/>`
	const shown = `<CONTENT RESID="r" SIZE="1,1" POS="0,0"/>`
	image := func(id, file, more string) string {
		return fmt.Sprintf(`<SETIMAGE RESID=%q ASPECT="SPREAD" FILE=%q %s/>`, id, file, more)
	}
	button := func(attributes string) string { return box + "<BUTTON " + attributes + ">" + shown + "</BUTTON>" }
	filters := func(id string, n int) string {
		return `<PROCESS RESID="` + id + `">` + strings.Repeat(`<FILTER CUE="HUE"/>`, n) + "</PROCESS>"
	}
	text := func(s string) string {
		return `<FONT FONTID="r"/><SETTEXT RESID="r" FORMAT="H-TTB-LTR" LINES="1" FONTID="r"><TEXT>` + s + "</TEXT></SETTEXT>"
	}
	checkRules(t, slide21, []ruleCase{
		{image("r", "/heavy", ""), ""},
		{image("r", "/heavy", `CACHE="ON"`), "invalid: the slide has"},
		{image("r", "/heavy", "") + shown, "invalid: the slide has"},
		{image("i", "/heavy", "") + `<SETCOPY RESID="r" SOURCE="I"/>` + shown, "invalid: the slide has"},
		{image("i", "/heavy", "") + box + `<CONTENT RESID="r" SIZE="1,1" POS="0,0"><MASK RESID="i"/></CONTENT>`, "invalid: the slide has"},
		{"<!--" + strings.Repeat("x", 32767) + "-->", "warning: the slide has"},
		{image("r", "/tall", ""), `invalid: SETIMAGE FILE="/tall" is 1 by 769 pixels`},
		{image("r", "/notes", ""), `invalid: SETIMAGE FILE="/notes" is not a JPEG, PNG or GIF`},
		{image("r", "/cut", ""), `warning: SETIMAGE FILE="/cut" seems damaged`},
		{image("r", "/chart.cgi", ""), `invalid: SETIMAGE FILE="/chart.cgi" is not in the site`},
		{image("r", "/dot.png", `ADJUST="0"`), `invalid: SETIMAGE ADJUST="0" does not apply here; allowed: only with ASPECT="BASE", "ECHO" or "ZOOM"`},
		{button(`GOTO="PIC" FILE="/tall"`), ""},
		{button(`GOTO="PIC" FILE="/notes"`), `invalid: BUTTON FILE="/notes" is not a JPEG`},
		{button(`GOTO="DOWNLOAD" FILE="/gone"`), `invalid: BUTTON FILE="/gone" is not in the site`},
		{button(`GOTO="SLIDE" FILE="/made.php"`), `warning: BUTTON FILE="/made.php" is not in the site`},
		{button(`GOTO="FROGANS" ADDRESS="demo*shop"`), ""},
		{button(`GOTO="WEB" URL="http://me@example.net/a?b#c"`), ""},
		{button(`GOTO="WEB" URL="http://example.net/?a&b"`), "invalid: in BUTTON URL, a bare &"},
		{button(`GOTO="WEB"`), "invalid: BUTTON URL is missing"},
		{button(`GOTO="SLIDE" FILE="/home.fsdl" DATA="a=1,a=2"`), "invalid: BUTTON DATA"},
		{button(`GOTO="SLIDE" FILE="/home.fsdl" DATA="myFrogans=1"`), "invalid: BUTTON DATA"},
		{button(`GOTO="SLIDE" FILE="/home.fsdl" DATA="a=1,A=2"`), "warning: BUTTON DATA"},
		{`<BUTTON GOTO="REOPEN"/>`, "invalid: BUTTON holds 0 CONTENT elements"},
		{button(`GOTO="REOPEN"`) + strings.Repeat(shown, 128), "invalid: CONTENT is one too many"},
		{box + `<CONTENT RESID="r" SIZE="1,1" POS="0,0" VISIBLE="ALWAYS"/>`, `invalid: CONTENT VISIBLE="ALWAYS" does not apply here; allowed: only within BUTTON`},
		{box + `<CONTENT RESID="r" SIZE="1,1" POS="0,0" ALIGN="TOP,LEFT"/>`, "invalid: CONTENT ALIGN"},
		{box + `<CONTENT RESID="r" SIZE="1,1" POS="0,0"><SHADOW RPOS="-400,0"/></CONTENT>`, "invalid: SHADOW RPOS"},
		{box + `<MASK RESID="r"/>`, "invalid: MASK does not belong in FROGANS"},
		{box + filters("r", 9) + filters("R", 8), `invalid: PROCESS RESID="R" has 17 FILTER elements`},
		{box + filters("r", 9) + `<SETCOPY RESID="c" SOURCE="r"/>` + filters("c", 8), `warning: PROCESS RESID="c" has 17 FILTER elements`},
		{`<SETCOPY RESID="c" SOURCE="c"/>`, `invalid: SETCOPY SOURCE="c" is not defined above`},
		{`<FONT FONTID="r"/>` + shown, `invalid: CONTENT RESID="r" is not defined above`},
		{`<FONT FONTID="f" STYLE="b,B"/>`, "invalid: FONT STYLE"},
		{`<FONT FONTID="f" NAME="a,b,c,d,e,f"/>`, "invalid: FONT NAME"},
		{text(" " + strings.Repeat("&euro;", 766) + " \n&#x200B; x "), ""},
		{text("<![CDATA[" + strings.Repeat("x", 768) + "]]>&nbsp;"), "invalid: TEXT holds 769 characters"},
		{text("<?editor fold?>"), ""},
		{text("<?php echo $name; ?>"), "invalid: <?php is program source"},
		{text("&Copy;"), "invalid: in TEXT, unknown entity"},
		{`<SETDRAW RESID="r" FORM="POLY-A" COORDS="0,0,9,9,0,0"/>`, "invalid: SETDRAW COORDS"},
		{`<SETDRAW RESID="r" FORM="POLY-P" COORDS="9,9,09,9"/>`, "invalid: SETDRAW COORDS"},
		{`<SETDRAW RESID="r" FORM="POLY-P" COORDS="0,0` + strings.Repeat(",9,9", 256) + `"/>`, "invalid: SETDRAW COORDS"},
		{`<SETPIXELS RESID="r" WIDTH="2" BITMAP="YA"><PIX>#0000, #00</PIX></SETPIXELS>`, `invalid: PIX holds "#00" as pixel 2`},
		{`<REDIRECT FILE="/home.fsdl"/>`, `invalid: REDIRECT FILE="/home.fsdl" leads to another REDIRECT`},
		{strings.Repeat(`<SESSION SESSID="" RETURN="ON"/>`, 2), "invalid: FROGANS holds 2 SESSION elements; allowed: 0 to 1 (FSDL 2.1, 17)"},
	})
}

func TestRules30(t *testing.T) {
	const box = "<resdraw resid='r' size='1,1' figure='rect' stroke='off'/>"
	layer := func(more string) string {
		return "<layer layerid='l' leapout='lead' resref='r' pos='0,0' combine='clip' " + more + "/>"
	}
	static := func(name string) string { return "<file fileid='f' nature='static' name='" + name + "'/>" }
	embedded := func(content string) string {
		return "<file fileid='f' nature='embedded'>\n" + base64.StdEncoding.EncodeToString([]byte(content)) + "\n</file>"
	}
	image := func(more string) string { return "<resimage resid='r' size='1,1' fileref='f' " + more + "/>" }
	path := func(items string) string {
		return "<respath resid='r' size='1,1' crop='none' stroke='on' spread='on'>" + items + "</respath>"
	}
	checkRules(t, slide30, []ruleCase{
		{static("/tall") + image("adjust='-1'"), ""},
		{static("/tall") + image("origin='0,0'"), `invalid: resimage origin="0,0" does not apply here`},
		{static("/tall") + image("bounds='0,0,1,1'"), `invalid: resimage bounds="0,0,1,1" does not apply here`},
		{static("/tall") + image("selection='extract' bounds='0,1,1,1'"), `invalid: resimage bounds="0,1,1,1" is not valid`},
		{static("/notes") + image(""), `invalid: resimage fileref="f" names /notes, which is not a JPEG`},
		{static("/huge") + image(""), "warning: the slide has"},
		{static("/DOT.png") + image(""), `warning: file name="/DOT.png" is /dot.png in the site`},
		{static("dot.png"), `warning: file name="dot.png" should be a slash`},
		{static("/../dot.png"), `invalid: file name="/../dot.png" leaves the site`},
		{`<file fileid='f' nature='dynamic' name='/a/..\..\b'/>`, "invalid: file name="},
		{embedded(pngOf(1025, 1, 0)) + image(""), `invalid: resimage fileref="f" names an embedded file that is 1025 by 1 pixels`},
		{"<file fileid='f' nature='embedded'>?</file>", `invalid: file "f" is embedded, but its text is not Base64`},
		{image("") + static("/dot.png"), `invalid: resimage fileref="f" is not defined above`},
		{"<next fileref='f'/>", `invalid: next fileref="f" is not defined above`},
		{"<redirect fileref='f' anything='goes'>at <all/></redirect>", ""},
		{"<restext fontref='f'/>", `invalid: restext fontref="f" is not defined above`},
		{box + "<restext fontref='r'/>", `invalid: restext fontref="r" names the resdraw`},
		{"<restext><text fontref='f'/></restext>", `invalid: text fontref="f" is not defined above`},
		{"<resmerge><merge resref='r'/></resmerge>", `invalid: merge resref="r" is not defined above`},
		{box + "<resmerge><merge resref='r' shadowref='s'/></resmerge>", `invalid: merge shadowref="s" is not defined`},
		{"<session dataref='d'/>", `invalid: session dataref="d" is not defined above`},
		{"<button entryref='e'/>", `invalid: button entryref="e" is not defined above`},
		{"<?php echo 1; ?>", "invalid: <?php is program source"},
		{"<restext><text><?PHP echo 1; ?></text></restext>", "invalid: <?php is program source"},
		{"<restext resid='<?= $id ?>'/>", "invalid: <?= is program source"},
		{"<!-- made without <?php -->", ""},
		{"<sparkle/>", "warning: sparkle is not an element"},
		{"<setfont fontid='r'/>" + box, `invalid: resdraw resid="r" already names the setfont`},
		{"<setfont fontid='R'/>" + box, `warning: resdraw resid="r" differs from an earlier identifier only in letter case`},
		{"<restext resid='R'/>" + layer(""), `warning: layer resref="r" is defined in another letter case`},
		{"<restext resid='seventeen_letters'/>", "warning: restext resid="},
		{box + layer("filterref='' reactivity='#00'"), ""},
		{box + "<setrelief reliefid='s'/>" + layer("shadowref='s'"), `invalid: layer shadowref="s" names the setrelief`},
		{box + layer("visible='always'"), `invalid: layer visible="always" does not apply here`},
		{box + layer("tint='1'"), `invalid: layer tint="1" is not an attribute`},
		{box + layer("angle='-0'"), "invalid: layer angle="},
		{box + "<button>" + layer("") + "</button>", "invalid: layer visible is missing"},
		{box + "<button>" + layer("visible='focus'") + "</button>", `invalid: layer visible="focus" is not valid; allowed: always, not-selected or selected (focus is now`},
		{"<button>" + box + "</button>", "invalid: resdraw does not belong in button"},
		{"<resdraw resid='r' size='1,1' figure='rect' stroke='off'>x</resdraw>", `invalid: resdraw holds the text "x"`},
		{path("\n Ju:0,0 ;\n Li:2048,0\n"), ""},
		{path("Ju:0,0;Li:2049,0"), `invalid: respath holds "Li:2049,0" as item 2`},
		{path("Li:0,0;Li:1,1"), "invalid: respath starts with"},
		{path("Ju:0,0;Ju:0,0;Li:1,1"), "invalid: respath jumps again in item 2"},
		{path(""), "invalid: respath holds 0 items"},
	})
}
