package findings

import (
	"encoding/json"
	"testing"
)

func wantJSON(t *testing.T, report Report, want string) {
	t.Helper()
	got, err := json.Marshal(report)
	if err != nil {
		t.Fatal(err)
	}
	if string(got) != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestReportCountsMoreFilesThanItNames(t *testing.T) {
	report := NewReport("/srv/mirror")
	wantJSON(t, report, `{"path":"/srv/mirror","checked":0,"counts":{},"unmended":0,"files":[]}`)

	report.Add(File{Name: "a", Fault: Missing}, 1)
	report.Add(File{Name: "b", Fault: Missing, Repaired: true}, 1)
	report.Add(File{Name: "c", Fault: Newer}, 1)
	const counts = `{"path":"/srv/mirror","checked":0,"counts":{"missing":2,"newer":1},`
	wantJSON(t, report, counts+`"unmended":2,"files":[{"name":"a","fault":"missing","mended":false}]}`)

	report.MarkRepaired()
	wantJSON(t, report, counts+`"unmended":0,"files":[{"name":"a","fault":"missing","mended":true}]}`)
}
