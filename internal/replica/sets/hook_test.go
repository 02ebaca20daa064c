package sets

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/test/settest"
)

func TestHookRunsUntilItHasSucceededForEachSwitch(t *testing.T) {
	h, _ := pair(t)
	const script = `test -e "$0/fixed" || { echo broken; exit 1; }
		echo "$FNSRELAY_SET $FNSRELAY_RELEASE $(cat "$FNSRELAY_PATH/index")" >> "$0/runs"`
	h.onRelease = []string{"/bin/sh", "-c", script, h.home}
	h.start()
	r := h.release(settest.Files{"index": "one"})
	h.must(h.Advance(t.Context()))
	if h.Serves(r.ID) {
		t.Error("the release is confirmed before the hook has run")
	}

	h.restart() // The switch is saved, and the hook has not run.
	h.must(h.Advance(t.Context()))
	err := h.RunHook(t.Context())
	isReported := strings.HasSuffix(h.Status().HookError, "broken") && strings.HasSuffix(h.blocker(r.ID), "broken")
	if err == nil || h.Serves(r.ID) || !isReported {
		t.Errorf("after a failure: %v, %+v", err, h.Status())
	}

	h.must(os.WriteFile(h.home+"/fixed", nil, 0o600))
	h.must(h.RunHook(t.Context()))
	h.restart()
	h.must(h.RunHook(t.Context()))
	runs, err := os.ReadFile(h.home + "/runs")
	h.must(err)
	if string(runs) != fmt.Sprintf("shop %d one\n", r.Serial) || !h.Serves(r.ID) || h.Status().HookError != "" {
		t.Errorf("the runs were %q, and the status is %+v", runs, h.Status())
	}
}
