package admin

import (
	"cmp"
	"maps"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

var verdicts = []heartbeat.Verdict{heartbeat.InStep, heartbeat.Behind, heartbeat.Unknown}

func metricsHandler(report reporter) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(
		collector{report},
		collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
	)
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}

// collector turns one report into the samples of one scrape. Label values are
// addresses, paths, networks and kinds, never a text that another node chose,
// a record's name or an error.
type collector struct{ report reporter }

// Describe sends nothing, which lets Collect describe each metric in place.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(samples chan<- prometheus.Metric) {
	node := scope{samples: samples}
	r, err := c.report()
	node.gauge("report_ok", "Whether the node could report on itself.", oneIf(err == nil))
	if err != nil {
		return
	}
	collectNode(node, &r)
	for _, n := range r.Nodes {
		collectVerdict(node.with("node", n.Address.String()), n)
	}
	for _, link := range r.Links {
		collectLink(node.with("link", link.Address.String()), link, r.Time)
	}
	for _, mirror := range r.Mirrors {
		collectMirror(node.with("mirror", mirror.Path), mirror, r.Time)
	}
	for _, source := range r.Sources {
		collectSource(node.with("source", source.Path), source)
	}
	for _, set := range r.Sets {
		collectSet(node.with("set", string(set.Name)), set)
	}
	for _, area := range r.Areas {
		network := node.with("network", string(area.Network))
		collectArea(network.with("kind", area.Kind.String()), area)
	}
}

func collectNode(s scope, r *status.Report) {
	s.with("version", r.Version).gauge("build_info", "Always 1.", 1)
	s.gauge("in_step", "Whether the verdict of fnsrelay status is in step.", oneIf(r.InStep))
	for _, verdict := range verdicts {
		labelled := s.with("verdict", string(verdict))
		labelled.gauge("verdict", "1 for the verdict of fnsrelay status.", oneIf(r.Verdict == verdict))
	}
	s.gauge("filling", "Whether a new or restored store has yet to catch up.", oneIf(r.Filling))
	s.gauge("problems", "Reasons why the node is not in step.", float64(len(r.Problems)))
	s.gauge("warnings", "Things that need a look but keep nothing out of step.", float64(len(r.Warnings)))
	s.gauge("waiting_records", "Records ahead of their certificate.", float64(r.Waiting))
	s.gauge("unfinished_records", "Split records that lack a part.", float64(r.Unfinished))
	s.gauge("set_aside_items", "Items that fnsrelay bad lists.", float64(r.SetAside))
	s.gauge("expired_records", "Records past their expiration.", float64(r.Expired))
	s.gauge("expiring_records", "Records that expire soon.", float64(r.ExpiringSoon))
	s.counter("dropped_total", "Refused input and control mail that expired.", r.Totals.Dropped)
	s.counter("failed_logins_total", "Callers turned away for their address, password or key.", r.FailedLogins)
	for outcome, count := range map[string]uint64{
		"applied":   r.Totals.Applied,
		"duplicate": r.Totals.Duplicate,
		"older":     r.Totals.Older,
		"refused":   r.Totals.Refused,
	} {
		s.with("outcome", outcome).counter("changes_total", "Changes offered to the store.", count)
	}
}

// collectVerdict sends no lag that is not known: 0 would say that all is well.
func collectVerdict(s scope, n status.Node) {
	for _, verdict := range verdicts {
		labelled := s.with("verdict", string(verdict))
		labelled.gauge("node_verdict", "1 for the verdict on the node.", oneIf(n.Verdict == verdict))
	}
	if n.Lag > 0 || n.Verdict == heartbeat.InStep {
		s.gauge("node_lag_seconds", "Age of the newest report of a publisher that the node has caught up with, or 0.", n.Lag)
	}
	s.timestamp("node_last_heard_timestamp_seconds", "Time of the node's latest report.", n.LastHeard)
	s.gauge("node_by_hand", "Whether word of the node comes only on a stick.", oneIf(n.ByHand))
}

func collectLink(s scope, l status.Link, now time.Time) {
	for _, state := range []status.LinkState{status.Connected, status.Idle, status.Down} {
		labelled := s.with("state", string(state))
		labelled.gauge("link_state", "1 for the state that the link is in.", oneIf(l.State == state))
	}
	s.gauge("link_backlog_changes", "Changes not yet packed.", float64(l.Backlog))
	s.gauge("link_spooled_files", "Files in the outbound.", float64(l.SpooledFiles))
	s.gauge("link_spooled_bytes", "Size of the files in the outbound.", float64(l.SpooledBytes))
	s.gauge("link_queued_netmail", "Netmail messages not yet packed.", float64(l.Netmail))
	s.gauge("link_oldest_unsent_seconds", "Age of the oldest unsent change, or 0.", age(l.OldestUnsent, now))
	s.gauge("link_disagrees", "Whether the last comparison of digests found a difference.", oneIf(l.Disagreement != ""))
	s.timestamp("link_last_session_timestamp_seconds", "Time of the last session.", l.LastSession)
	s.timestamp("link_last_agreement_timestamp_seconds", "When the digests last agreed.", l.LastAgreement)
	s.counter("link_sent_bytes_total", "Bytes sent.", l.BytesSent)
	s.counter("link_received_bytes_total", "Bytes received.", l.BytesReceived)
}

func collectMirror(s scope, m status.Mirror, now time.Time) {
	s.gauge("mirror_stalled", "Whether an error stops the mirror.", oneIf(m.Stalled != ""))
	s.gauge("mirror_lag_changes", "Changes not yet written.", float64(m.Lag))
	s.gauge("mirror_oldest_unwritten_seconds", "Age of the oldest unwritten change, or 0.", age(m.OldestUnwritten, now))
	s.gauge("mirror_held_back_records", "Status records waiting for their update.", float64(len(m.HeldBack)))
	s.gauge("mirror_blocked_files", "Names that cannot be written or removed.", float64(m.Blocked))
	s.gauge("mirror_unknown_files", "Files that are not ours, at the last check.", float64(m.Unknown))
	s.gauge("mirror_newer_files", "Files newer than the record held, at the last check.", float64(m.Ahead))
	s.timestamp("mirror_last_check_timestamp_seconds", "When the files were last checked.", m.LastCheck)
}

func collectSource(s scope, source status.Source) {
	s.gauge("source_failing", "Whether the directory cannot be read.", oneIf(source.Error != ""))
	s.gauge("source_waiting_files", "Files ahead of their certificate.", float64(source.Waiting))
	s.gauge("source_refused_files", "Files that were not published.", float64(source.Refused))
	s.gauge("source_deleted_files", "Files that are gone while their records are published.", float64(source.Deleted))
	s.gauge("source_outdated_files", "Files of which another version is served.", float64(source.Outdated))
	s.gauge("source_withdrawn_files", "Files whose records are withdrawn.", float64(source.Withdrawn))
	s.gauge("source_needs_confirmation", "Whether withdrawals wait for the operator.", oneIf(source.Unconfirmed))
}

func collectSet(s scope, set status.Set) {
	shown := cmp.Or(set.Shown, &status.Release{Whole: true})
	latest := cmp.Or(set.Next, shown)
	s.gauge("set_shown_serial", "The release that is shown, or 0.", float64(shown.Serial))
	s.gauge("set_shown_files", "Files in that release.", float64(shown.Files))
	s.gauge("set_shown_bytes", "Size of the files in that release.", float64(shown.Bytes))
	s.gauge("set_latest_serial", "The latest release that is known, or 0.", float64(latest.Serial))
	s.gauge("set_latest_held_ratio", "How much of the latest release is here.", float64(latest.Percent())/100)
	s.gauge("set_stalled", "Whether an error stops the set.", oneIf(set.Stalled != ""))
}

func collectArea(s scope, a status.Area) {
	s.gauge("records", "Records held.", float64(a.Records))
	s.gauge("former_key_records", "Records under a key that is no longer current.", float64(a.FormerKey))
	s.gauge("withdrawn_records", "Records withdrawn.", float64(a.Withdrawn))
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}

func age(t, now time.Time) float64 {
	if t.IsZero() {
		return 0
	}
	return max(0, now.Sub(t).Seconds())
}

// scope sends samples that share labels.
type scope struct {
	samples chan<- prometheus.Metric
	labels  prometheus.Labels
}

func (s scope) with(label, value string) scope {
	// A path need not be UTF-8, but a label must be.
	labels := prometheus.Labels{label: printable.Line(value)}
	maps.Copy(labels, s.labels)
	return scope{samples: s.samples, labels: labels}
}

func (s scope) gauge(name, help string, value float64) {
	s.send(name, help, prometheus.GaugeValue, value)
}

func (s scope) counter(name, help string, value uint64) {
	s.send(name, help, prometheus.CounterValue, float64(value))
}

// timestamp sends no sample for what has never happened.
func (s scope) timestamp(name, help string, t time.Time) {
	if !t.IsZero() {
		s.gauge(name, help, float64(t.Unix()))
	}
}

func (s scope) send(name, help string, kind prometheus.ValueType, value float64) {
	desc := prometheus.NewDesc("fnsrelay_"+name, help, nil, s.labels)
	s.samples <- prometheus.MustNewConstMetric(desc, kind, value)
}
