// Package logging makes the daemon's logger: text lines that suit a terminal
// and the systemd journal alike, and that a lasting fault cannot flood.
package logging

import (
	"bytes"
	"io"
	"log/slog"
	"os"

	"github.com/coreos/go-systemd/v22/journal"
)

// New returns a logger that writes lines of text to w. A warning or error that
// repeats, attributes and all, is written once a minute, with the number of
// copies left out.
func New(w io.Writer, level slog.Leveler) *slog.Logger {
	options := &slog.HandlerOptions{Level: level}
	if isJournal(w) {
		w = journalWriter{w}
		options.ReplaceAttr = dropTime
	}
	return slog.New(newLimiter(slog.NewTextHandler(w, options)))
}

func isJournal(w io.Writer) bool {
	if w != os.Stderr {
		return false
	}
	connected, err := journal.StderrIsJournalStream()
	return connected && err == nil
}

// dropTime leaves out the timestamp, since the journal adds its own.
func dropTime(groups []string, attr slog.Attr) slog.Attr {
	if len(groups) == 0 && attr.Key == slog.TimeKey && attr.Value.Kind() == slog.KindTime {
		return slog.Attr{}
	}
	return attr
}

// journalWriter starts each line with its syslog priority, so that
// "journalctl -p warning" finds the warnings.
type journalWriter struct{ io.Writer }

func (w journalWriter) Write(line []byte) (int, error) {
	priority := "<6>"
	switch {
	case bytes.HasPrefix(line, []byte("level=ERROR")):
		priority = "<3>"
	case bytes.HasPrefix(line, []byte("level=WARN")):
		priority = "<4>"
	case bytes.HasPrefix(line, []byte("level=DEBUG")):
		priority = "<7>"
	}
	if _, err := w.Writer.Write(append([]byte(priority), line...)); err != nil {
		return 0, err
	}
	return len(line), nil
}
