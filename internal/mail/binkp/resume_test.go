package binkp

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
	"github.com/fnsrelay/fnsrelay/spool"
)

func TestMailCrossesALineThatKeepsDropping(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name  string
		quota int64
		files []spool.File
		tls   bool
	}{
		{"8 MiB, dropping every megabyte", 1_000_000, manyMails(1, 1, 8<<20), false},
		{"many files, dropping every megabyte", 1_000_000, manyMails(1, 60, 60_000), false},
		{"dropping within the first frame", 4000, manyMails(1, 3, 40_000), false},
		{"TLS, dropping every 20 kB", 20_000, manyMails(1, 2, 100_000), true},
	} {
		t.Run(c.name, func(t *testing.T) {
			a, b := newPair(t)
			a.lingerBriefly()
			b.lingerBriefly()
			if c.tls {
				pinEachOther(a, b)
			}
			a.links[0].Host = newLine(t, b.host, c.quota).host
			start(b, a)
			a.post(b.address, c.files...)
			awaitDelivery(a, b, c.files...)
			b.post(a.address, c.files...)
			awaitDelivery(b, a, c.files...)
			if a.keptOpen.Load() < 4 {
				t.Errorf("only %d sessions: the line did not drop", a.keptOpen.Load())
			}
			expectFiles(t, filepath.Join(b.inbound(a.address), partialFolder))
		})
	}
}

func TestNRModeRepeatsFileBeforeData(t *testing.T) {
	n := newAnswerer(t)
	file := mail(1, 100)
	n.post(address(1), file)
	n.start()
	s := logIn(t, n, address(1), optionNR)
	offer := s.expectOffer()
	if offer.offset != askOffset {
		t.Fatalf("offered at %d", offer.offset)
	}
	offer.offset = 40
	s.say(mGet, offer.String())
	s.expectText(mFile, offer.String())
	if data := s.expect(fileData).data; !bytes.Equal(data, file.Content[40:]) {
		t.Errorf("sent %d bytes that are not the rest of the file", len(data))
	}
}

func TestGetIsHonouredAfterMovingOn(t *testing.T) {
	n := newAnswerer(t)
	n.post(address(1), manyMails(1, 2, 100)...)
	n.start()
	s := logIn(t, n, address(1), "")
	first := s.expectOffer()
	s.expect(fileData)
	s.expectOffer()
	s.expect(fileData)
	first.offset = 99
	s.say(mGet, first.String())
	s.expectText(mFile, first.String())
	if data := s.expect(fileData).data; !bytes.Equal(data, mail(1, 100).Content[99:]) {
		t.Errorf("sent %x", data)
	}
}

func TestResumeAfterACrashTrustsOnlyWhatWasSynced(t *testing.T) {
	n := newAnswerer(t)
	n.lingerBriefly()
	n.limits.checkpoint = 4
	n.start()
	logIn(t, n, address(1), "").sayFile("00000001.pkt 10 7 0", []byte("01234"))
	name := partialKey(fileID{"00000001.pkt", 10, 7}) + "5"
	testenv.Eventually(t, "the first part is synced while the session lasts", func() bool {
		_, err := os.Stat(filepath.Join(n.inbound(address(1)), partialFolder, name))
		return err == nil
	})
	n.stop()
	// As a power cut may leave it.
	check(t, os.WriteFile(filepath.Join(n.inbound(address(1)), partialFolder, name), []byte("01234\x00\x00\x00"), 0o600))

	n.start()
	s := logIn(t, n, address(1), "")
	s.expect(mEOB)
	s.sayFile("00000001.pkt 10 7 0", []byte("dropped"))
	s.say(mEOB, "")
	s.expectText(mGet, "00000001.pkt 10 7 5")
	s.sayFile("00000001.pkt 10 7 5", []byte("56789"))
	s.expect(mGot)
	s.expectClosed()
	expectFiles(t, n.inbound(address(1)), spool.File{Name: "00000001.pkt", Content: []byte("0123456789")})
}

func TestPeerMayRestartEarlierThanAsked(t *testing.T) {
	n := newAnswerer(t)
	n.start()
	s := logIn(t, n, address(1), optionKeepOpen)
	s.sayFile("00000001.pkt 6 7 0", []byte("abcd"))
	s.say(mFile, "00000001.pkt 6 7 -1")
	s.expectText(mGet, "00000001.pkt 6 7 4")
	s.sayFile("00000001.pkt 6 7 2", []byte("CDEF"))
	s.expect(mGot)
	expectFiles(t, n.inbound(address(1)), spool.File{Name: "00000001.pkt", Content: []byte("abCDEF")})
}

func TestFileWhoseAcknowledgementWasLostIsNotTakenTwice(t *testing.T) {
	t.Parallel()
	n := newAnswerer(t)
	n.lingerBriefly()
	n.start()
	s := logIn(t, n, address(1), optionKeepOpen)
	s.sayFile("00000001.pkt 1 7 0", []byte("x"))
	s.expect(mGot)
	s = logIn(t, n, address(1), optionKeepOpen)
	s.say(mFile, "00000001.pkt 1 7 -1")
	s.expect(mGot)
	expectFiles(t, n.inbound(address(1)), spool.File{Name: "00000001.pkt", Content: []byte("x")})
}

func TestPartialFilesAreBoundedAndExpire(t *testing.T) {
	t.Parallel()
	n := newAnswerer(t)
	n.lingerBriefly()
	n.start()
	s := logIn(t, n, address(1), optionKeepOpen)
	for serial := range 3 * n.limits.partials {
		s.sayFile(fmt.Sprintf("%08x.pkt 10 7 0", serial), []byte("half."))
	}
	s.sayFile("ffffffff.pkt 0 7 0", nil)
	s.expect(mGot)
	n.stop()
	dir := filepath.Join(n.inbound(address(1)), partialFolder)
	names := filesIn(dir)
	if len(names) != n.limits.partials {
		t.Fatalf("%d partial files are kept", len(names))
	}
	old := time.Now().Add(-n.limits.partialAge - time.Hour)
	check(t, os.Chtimes(filepath.Join(dir, names[0]), old, old))
	n.start()
	testenv.Eventually(t, "the old one is removed", func() bool { return len(filesIn(dir)) == len(names)-1 })
}
