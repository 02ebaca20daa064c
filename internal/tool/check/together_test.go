package check

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// An edit is the name of a shipped draft, then old and new texts.
type edit []string

func (e edit) entry(key *fnsl.PrivateKey, serial int) *Entry {
	text := string(must(os.ReadFile(filepath.Join("../../../docs/drafts", e[0]+".xml"))))
	_, text, _ = strings.Cut(text, "<RECORD")
	text = fmt.Sprintf(`<RECORD EXPIRATION="01-Jan-2040" UID="#a101-20300101-%010d-0000"%s`, serial, text)
	text = strings.NewReplacer(e[1:]...).Replace(text)
	if e[0] == "certificate" {
		_, network, _ := strings.Cut(text, `NETWORK="`)
		network, _, _ = strings.Cut(network, `"`)
		k := must(fnsl.NewKeyAttributes(network, key))
		text = strings.Replace(text, "<CERTIFICATE", fmt.Sprintf(
			"<CERTIFICATE NETWORK-KEY-LENGTH=%q NETWORK-KEY-EXPONENT=%q NETWORK-KEY-MODULUS=%q NETWORK-KEY-VERIFY=%q", k.Length, k.Exponent, k.Modulus, k.Verify), 1)
	}
	text = strings.Replace(text, "<BINARY/>", "<BINARY>"+fnsl.EncodeBinary([]byte("installer"))+"</BINARY>", 1)
	return must(Parse(must(fnsl.Sign(fnsl.Version, text, key))))
}

func lookup(site, adult, family, group string) edit {
	return edit{"lookup", "Shop", site, `FILTER="OFF`, `FILTER="` + adult, `FAMILY="`, `FAMILY="` + family, `GROUP="`, `GROUP="` + group}
}

func TestTogether(t *testing.T) {
	key := must(fnsl.GenerateKey())
	private := edit{"certificate", `"OFF"`, `"ON"`}
	for _, c := range []struct {
		want    string // in a finding; empty for none
		records []edit
	}{
		{"", []edit{{"certificate"}, {"setup"}, {"topology"}, {"lookup"}, {"error"}, {"status"}, {"update"}}},

		{"write !demo*late", []edit{lookup("Late", "ON", "", ""), lookup("News", "OFF", "", "demo*LATE")}},
		{"write !late", []edit{lookup("Shop", "OFF", "Late", ""), lookup("Shop.late", "ON", "!Late", "")}},
		{"write !-", []edit{lookup("Shop.one", "OFF", "-", ""), lookup("Shop", "ON", "!-", "")}},
		{"", []edit{lookup("Shop.one", "OFF", "!-,one", "!demo*Shop"), lookup("Shop", "ON", "!-, one", "")}},
		{"every address of demo*shop", []edit{lookup("Shop", "OFF", "-,one", ""), lookup("Shop.one", "OFF", "one", "")}},
		{"", []edit{lookup("Late", "ON", "", ""), lookup("Late", "OFF", "", ""), lookup("News", "OFF", "", "demo*Late")}},

		{"carries only 1.0.9.0", []edit{{"status"}, {"update", "1.1.0.0", "1.0.9.0"}}},
		{"demo.update.device1-os4.fnsl is not here", []edit{{"status"}, {"certificate"}}},
		{"", []edit{{"status"}}},

		{"two status directories on the server a.example.com:80", []edit{{"certificate", `STATUS-DIRECTORY-B-HTTP="http://b.example.com`, `STATUS-DIRECTORY-B-HTTP="http://A.example.com:80/b`}}},
		{"two lookup directories", []edit{{"topology", "b.example", "a.example"}}},
		{"two update directories", []edit{{"status", "b.example", "a.example"}}},

		{"public address 203.0.113.1", []edit{append(private, "b.example.com", "203.0.113.1")}},
		{"private address 10.0.0.1", []edit{{"certificate"}, {"topology", "b.example.com", "10.0.0.1"}}},
		{"site directory at the public address", []edit{private, {"lookup", "www.example.com", "203.0.113.1"}}},
		{"", []edit{append(private, "a.example.com", "127.0.0.1", "b.example.com", "192.168.0.1")}},
		{"network demo is private", []edit{private, {"setup"}}},

		{"same UID", []edit{{"error"}, {"lookup", "0000000001", "0000000000"}}},
		{"networks other and demo have the same key", []edit{{"certificate"}, {"certificate", "demo", "other"}}},
	} {
		var entries []*Entry
		for serial, record := range c.records {
			entries = append(entries, record.entry(key, serial))
		}
		var got []string
		for _, finding := range Together(entries) {
			got = append(got, finding.Message())
		}
		if all := strings.Join(got, "\n"); !strings.Contains(all, c.want) || (c.want == "") != (all == "") {
			t.Errorf("%q:\ngot %q, want %q", c.records, got, c.want)
		}
	}
}

func TestDue(t *testing.T) {
	last := time.Date(2030, 1, 31, 0, 0, 0, 0, time.UTC)
	if first := last.AddDate(0, 0, -30); !fnsl.NeedsRenewal(last, first) || fnsl.NeedsRenewal(last, first.Add(-time.Second)) {
		t.Error("a record must be due from 30 days before its last")
	}
	if !strings.Contains(Expiry(last, last.Add(23*time.Hour)), "expires") || !strings.Contains(Expiry(last, last.Add(24*time.Hour)), "expired") {
		t.Error("a record must last through its last day")
	}
}
