package binkp

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/bundle"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/spool"
)

func TestNoNameLeavesTheInbound(t *testing.T) {
	t.Parallel()
	n := newAnswerer(t)
	n.lingerBriefly()
	n.start()
	s := logIn(t, n, address(1), optionKeepOpen)
	var mails, others []spool.File
	for sent, stored := range map[string]string{
		`../../up.pkt`:     "_._.._up.pkt",
		`\x2froot\2fa.pkt`: "_root_a.pkt",
		`nul\x00\x1b.PKT`:  "nul__.PKT",
		`..`:               "_.",
		`.partial`:         "_partial",
		`not-mail`:         "not-mail",
		`read\x20me.txt`:   "read_me.txt",
	} {
		s.sayFile(sent+" 1 7 0", []byte("x"))
		s.expect(mGot)
		if file := (spool.File{Name: stored, Content: []byte("x")}); bundle.IsPacketName(stored) {
			mails = append(mails, file)
		} else {
			others = append(others, file)
		}
	}
	n.stop()
	expectFiles(t, n.inbound(address(1)), mails...)
	expectFiles(t, filepath.Join(n.inbound(address(1)), otherFolder), others...)
	if !strings.Contains(n.log.String(), "read_me.txt") || int(n.received.Load()) != len(mails) {
		t.Errorf("OnReceived ran %d times, or a file that is not mail went unmentioned", n.received.Load())
	}
}

func TestReceivedFileReplacesNoOther(t *testing.T) {
	n := newAnswerer(t)
	n.start()
	s := logIn(t, n, address(1), optionKeepOpen)
	s.sayFile("00000001.mo0 1 7 0", []byte("1"))
	s.sayFile("00000001.mo0 1 8 0", []byte("2"))
	s.expect(mGot)
	s.expect(mGot)
	names := slices.DeleteFunc(filesIn(n.inbound(address(1))), func(name string) bool { return name == "00000001.mo0" })
	if len(names) != 1 || !bundle.IsName(names[0]) {
		t.Fatalf("the second file became %q", names)
	}
	expectFiles(t, n.inbound(address(1)), spool.File{Name: "00000001.mo0", Content: []byte("1")}, spool.File{Name: names[0], Content: []byte("2")})
}

func TestViolationsEndTheSession(t *testing.T) {
	for name, argument := range map[string]string{
		"too few arguments":    "a.pkt 1",
		"a name of 3004 bytes": strings.Repeat("n", 3000) + ".pkt 1 7 0",
		"longer than the 1":    "a.pkt 1 7 0",
	} {
		t.Run(name, func(t *testing.T) {
			n := newAnswerer(t)
			n.start()
			s := logIn(t, n, address(1), optionKeepOpen)
			s.sayFile(argument, []byte("xx"))
			s.expect(mErr)
			s.expectClosed()
			check(t, s.socket.Close())
			n.awaitError(address(1), name)
			expectFiles(t, n.inbound(address(1)))
		})
	}
}

func TestUnansweredRequestsAreLimited(t *testing.T) {
	n := newAnswerer(t)
	n.start()
	s := logIn(t, n, address(1), optionKeepOpen)
	for serial := range maxRequests {
		s.say(mFile, fmt.Sprintf("%08x.pkt 1 7 -1", serial))
		s.expect(mGet)
	}
	s.say(mFile, "ffffffff.pkt 1 7 -1")
	s.expect(mErr)
}

func TestPeerTextIsClippedAndEscaped(t *testing.T) {
	n := newAnswerer(t)
	n.start()
	s := logIn(t, n, address(1), optionKeepOpen)
	s.say(mErr, "\x1b[2J\n"+password+strings.Repeat("x", 10_000))
	check(t, s.socket.Close())
	n.awaitError(address(1), `\x1b[2J\n***x`)
	if text := n.Status(address(1)).LastError; len(text) > 2*maxPeerText {
		t.Errorf("the error is %d bytes long", len(text))
	}
}

func TestOversizedFileStaysWithTheSender(t *testing.T) {
	a, b := newPair(t)
	b.limits.fileSize = 1000
	start(b, a)
	a.post(b.address, mail(1, 1001), mail(2, 1000))
	b.awaitError(a.address, "over the limit of 1000")
	a.awaitError(b.address, "will not take")
	a.awaitPending(b.address, 1)
	expectFiles(t, b.inbound(a.address), mail(2, 1000))
}

func TestFullInboundLeavesMailUnacknowledgedUntilItDrains(t *testing.T) {
	a, b := newPair(t)
	b.limits.waitingBytes = 2 * minCharge
	a.limits.rescan, b.limits.rescan = 5*time.Millisecond, 5*time.Millisecond
	files := manyMails(1, 3, 10)
	a.post(b.address, files...)
	start(b, a)
	b.awaitError(a.address, "not taking more files")
	a.awaitPending(b.address, 1)
	expectFiles(t, b.inbound(a.address), files[:2]...)

	b.post(a.address, mail(9, 10))
	awaitDelivery(b, a, mail(9, 10))

	check(t, os.Remove(filepath.Join(b.inbound(a.address), files[0].Name)))
	awaitDelivery(a, b, files[1:]...)
}

func TestOtherFilesCannotCrowdOutMail(t *testing.T) {
	n := newAnswerer(t)
	n.limits.otherBytes, n.limits.waitingBytes = minCharge, minCharge
	n.start()
	s := logIn(t, n, address(1), optionKeepOpen)
	for _, step := range []struct {
		name string
		want command
	}{{"a.txt", mGot}, {"b.txt", mSkip}, {"c.pkt", mGot}} {
		s.sayFile(step.name+" 1 7 0", []byte("x"))
		s.expect(step.want)
	}
}

func TestFileIsOnDiskBeforeItIsAcknowledged(t *testing.T) {
	n := newAnswerer(t)
	check(t, os.MkdirAll(filepath.Join(n.inbound(address(1)), partialFolder), 0o700))
	n.start()
	s := logIn(t, n, address(1), optionKeepOpen)
	var mu sync.Mutex
	var steps []durable.Op
	defer durable.Intercept(func(op durable.Op, _ string, run func() error) error {
		err := run()
		mu.Lock()
		defer mu.Unlock()
		steps = append(steps, op)
		return err
	})()
	s.sayFile("00000001.pkt 1 7 0", []byte("x"))
	s.expect(mGot)
	mu.Lock()
	defer mu.Unlock()
	if want := []durable.Op{durable.OpWrite, durable.OpSyncFile, durable.OpRename, durable.OpSyncDir}; !slices.Equal(steps, want) {
		t.Errorf("the steps were %q, want %q", steps, want)
	}
}

func TestNoFailedStepLosesMail(t *testing.T) {
	for failing, reached := int32(1), true; reached; failing++ {
		reached = false
		t.Run(fmt.Sprint("step ", failing), func(t *testing.T) {
			a, b := newPair(t)
			a.limits.rescan, b.limits.checkpoint = 5*time.Millisecond, dataSize
			file := mail(1, 2*dataSize+1)
			a.post(b.address, file)
			var steps atomic.Int32
			defer durable.Intercept(func(_ durable.Op, _ string, run func() error) error {
				if steps.Add(1) == failing {
					return syscall.ENOSPC
				}
				return run()
			})()
			start(b, a)
			a.awaitSent(b.address)
			a.stop()
			b.stop()
			// A failure after the rename leaves a second copy, which does no harm.
			copies := []spool.File{file}
			for _, name := range filesIn(b.inbound(a.address)) {
				if name != file.Name {
					copies = append(copies, spool.File{Name: name, Content: file.Content})
				}
			}
			expectFiles(t, b.inbound(a.address), copies...)
			reached = steps.Load() >= failing
		})
	}
}
