package hook

import (
	"strings"
	"testing"
	"time"
)

func TestRun(t *testing.T) {
	t.Setenv("NOTIFY_SOCKET", "unused")
	for _, c := range []struct {
		name, script string
		limit        time.Duration
		wantEnd      string // of the error; "" for success
	}{
		{"environment", `test "$GIVEN" = '$(x); y' && test -z "$NOTIFY_SOCKET"`, time.Minute, ""},
		{"failure", `echo one; echo two >&2; exit 3`, time.Minute, "exit status 3: one two"},
		{"long output", `printf '%09000d' 0; echo end; exit 1`, time.Minute, "00end"},
		{"time limit", `sleep 600 & wait`, 50 * time.Millisecond, "killed after 50ms"},
	} {
		err := Run(t.Context(), []string{"/bin/sh", "-c", c.script}, []string{"GIVEN=$(x); y"}, c.limit)
		if (err == nil) != (c.wantEnd == "") {
			t.Errorf("%s: got %v", c.name, err)
		} else if err != nil && (!strings.HasSuffix(err.Error(), c.wantEnd) || len(err.Error()) > 2*maxOutput) {
			t.Errorf("%s: got %v, want a short error that ends in %q", c.name, err, c.wantEnd)
		}
	}
}
