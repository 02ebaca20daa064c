package powercut

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
)

func TestOtherMailUnderTheSameNameDoesNotBlockAStick(t *testing.T) {
	t.Cleanup(durable.Intercept(intercept))
	takeTheName := func(r *runner) error {
		name := must(r.subject.Outbound.Pending(peerAddress))[0].Name
		check(os.Mkdir(r.stick(), 0o755))
		return os.WriteFile(filepath.Join(r.stick(), name), brokenPacket, 0o644)
	}
	s := scenario{given: []action{publish(records().first...), pack, takeTheName, packToStick, carryStick}}
	if _, err := try(s, plan{}, testenv.MemoryDir(t)); err != nil {
		t.Error(err)
	}
}
