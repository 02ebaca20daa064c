package admin

import (
	"errors"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"
	"go.yaml.in/yaml/v3"

	"github.com/fnsrelay/fnsrelay/internal/test/statustest"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

var metricName = regexp.MustCompile(`\bfnsrelay_\w+`)

func scrape(t *testing.T, report status.Report, err error) string {
	t.Helper()
	n := startNode(t, report)
	n.set(report, err)
	code, body := n.request(t, "GET", "/metrics")
	if code != 200 {
		t.Fatalf("status %d: %s", code, body)
	}
	return body
}

func TestMetrics(t *testing.T) {
	metrics := scrape(t, statustest.Troubled(5), nil)
	for _, sample := range []string{
		`fnsrelay_report_ok 1`,
		`fnsrelay_in_step 0`,
		`fnsrelay_verdict{verdict="behind"} 1`,
		`fnsrelay_verdict{verdict="unknown"} 0`,
		`fnsrelay_node_verdict{node="1:100/2",verdict="in step"} 1`,
		`fnsrelay_node_verdict{node="1:100/3",verdict="in step"} 0`,
		`fnsrelay_node_verdict{node="1:100/3",verdict="unknown"} 1`,
		`fnsrelay_node_lag_seconds{node="2:100/4"} 95`,
		`fnsrelay_node_last_heard_timestamp_seconds{node="1:100/3"} 1.7975772e+09`,
		`fnsrelay_changes_total{outcome="applied"} 10240`,
		`fnsrelay_link_state{link="1:100/3",state="down"} 1`,
		`fnsrelay_link_state{link="1:100/3",state="connected"} 0`,
		`fnsrelay_link_oldest_unsent_seconds{link="1:100/3"} 18000`,
		`fnsrelay_link_oldest_unsent_seconds{link="1:100/2"} 0`,
		`fnsrelay_link_disagrees{link="2:100/4"} 1`,
		`fnsrelay_mirror_stalled{mirror="/mnt/b"} 1`,
		`fnsrelay_source_deleted_files{source="/srv/publish"} 2`,
		`fnsrelay_records{kind="lookup",network="demo"} 10000`,
	} {
		if !strings.Contains(metrics, "\n"+sample+"\n") {
			t.Errorf("no sample %s", sample)
		}
	}
	if strings.Contains(metrics, `fnsrelay_link_last_agreement_timestamp_seconds{link="1:100/5"}`) {
		t.Error("a link that never agreed has a time of agreement")
	}
	if strings.Contains(metrics, `fnsrelay_node_lag_seconds{node="1:100/3"}`) {
		t.Error("a silent node has a lag")
	}
	if problems, err := promlint.New(strings.NewReader(metrics)).Lint(); err != nil || len(problems) > 0 {
		t.Errorf("promlint: %v %v", problems, err)
	}
}

func TestMetricsOfASet(t *testing.T) {
	next := &status.Release{Serial: 8, HeldBytes: 40}
	next.Bytes = 100
	metrics := scrape(t, status.Report{Sets: []status.Set{{Name: "shop", Shown: &status.Release{Serial: 7}, Next: next}, {Name: "new"}}}, nil)
	for _, sample := range []string{
		`fnsrelay_set_shown_serial{set="shop"} 7`, `fnsrelay_set_latest_serial{set="shop"} 8`,
		`fnsrelay_set_latest_held_ratio{set="shop"} 0.4`, `fnsrelay_set_shown_serial{set="new"} 0`,
	} {
		if !strings.Contains(metrics, "\n"+sample+"\n") {
			t.Errorf("no sample %s", sample)
		}
	}
}

func TestMetricsWithoutAReport(t *testing.T) {
	metrics := scrape(t, status.Report{}, errors.New("the store is damaged"))
	if !strings.Contains(metrics, "\nfnsrelay_report_ok 0\n") || !strings.Contains(metrics, "\ngo_goroutines ") ||
		strings.Contains(metrics, "fnsrelay_in_step") {
		t.Errorf("want only fnsrelay_report_ok 0 and the runtime's metrics, got:\n%s", metrics)
	}
}

func TestPathThatIsNotUTF8(t *testing.T) {
	if metrics := scrape(t, statustest.Tainted("/caf\xe9"), nil); !strings.Contains(metrics, `{mirror="/caf\\xe9"}`) {
		t.Errorf("the mirror is missing from:\n%s", metrics)
	}
}

func TestAlertRulesUseMetricsThatExist(t *testing.T) {
	content, err := os.ReadFile("../../../packaging/alerts.yml")
	if err != nil {
		t.Fatal(err)
	}
	var file struct {
		Groups []struct {
			Rules []struct{ Alert, Expr string }
		}
	}
	if err := yaml.Unmarshal(content, &file); err != nil || len(file.Groups) != 1 || len(file.Groups[0].Rules) == 0 {
		t.Fatalf("want one group of rules, got %v, %v", file, err)
	}
	metrics := scrape(t, statustest.Troubled(5), nil)
	for _, rule := range file.Groups[0].Rules {
		names := metricName.FindAllString(rule.Expr, -1)
		if len(names) == 0 {
			t.Errorf("%s uses no metric of ours", rule.Alert)
		}
		for _, name := range names {
			if !strings.Contains(metrics, "# TYPE "+name+" ") {
				t.Errorf("%s uses %s, which does not exist", rule.Alert, name)
			}
		}
	}
}

func TestEveryMetricIsDocumented(t *testing.T) {
	manual, err := os.ReadFile("../../../docs/reference/metrics.md")
	if err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(scrape(t, statustest.Troubled(5), nil)) {
		if rest, ok := strings.CutPrefix(line, "# TYPE fnsrelay_"); ok {
			if name, _, _ := strings.Cut(rest, " "); !strings.Contains(string(manual), "`"+name+"`") {
				t.Errorf("docs/reference/metrics.md does not list %s", name)
			}
		}
	}
}
