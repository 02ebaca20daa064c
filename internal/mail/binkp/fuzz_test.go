package binkp

import (
	"bytes"
	"io"
	"io/fs"
	"log/slog"
	"net"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/spool"
)

func FuzzPosition(f *testing.F) {
	for _, seed := range []string{"a.pkt 10 7 0", `a\x20b\5c\xzz 1 2 -1`, "a 1", "a 9223372036854775807 -5 9 GZ"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		p, err := parsePosition(frame{command: mFile, text: text})
		if err != nil {
			return
		}
		again, err := parsePosition(frame{command: mFile, text: p.String()})
		if err != nil || again != p {
			t.Errorf("%+v came back as %+v, %v", p, again, err)
		}
	})
}

// A playback is a connection on which the peer says its piece and leaves.
type playback struct {
	net.Conn
	io.Reader
}

func (p playback) Read(b []byte) (int, error)     { return p.Reader.Read(b) }
func (playback) Write(b []byte) (int, error)      { return len(b), nil }
func (playback) Close() error                     { return nil }
func (playback) RemoteAddr() net.Addr             { return &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)} }
func (playback) SetDeadline(time.Time) error      { return nil }
func (playback) SetReadDeadline(time.Time) error  { return nil }
func (playback) SetWriteDeadline(time.Time) error { return nil }

func frames(script ...frame) (b []byte) {
	for _, f := range script {
		if f.command == fileData {
			b = appendData(b, []byte(f.text))
		} else {
			b = appendCommand(b, f.command, f.text)
		}
	}
	return b
}

// FuzzSession plays the input to an answerer as a stranger, and then to a
// caller as the link.
func FuzzSession(f *testing.F) {
	login := frames(
		frame{command: mNul, text: "OPT CRAM-MD5-f0315b074d728d48 NR"},
		frame{command: mAdr, text: " 1:100/1@fidonet"},
		frame{command: mPwd, text: "CRAM-MD5-00"},
		frame{command: mOK, text: "secure"},
	)
	transfer := frames(
		frame{command: mFile, text: "a.pkt 4 7 0"}, frame{command: fileData, text: "ab"},
		frame{command: mFile, text: `..\2fb 0 7 0`},
		frame{command: mFile, text: "a.pkt 4 7 -1"},
		frame{command: mFile, text: "a.pkt 4 7 2"}, frame{command: fileData, text: "cd"},
		frame{command: mGet, text: "a.pkt 4 7 2"}, frame{command: mSkip, text: "a.pkt 4 7"},
		frame{command: mEOB}, frame{command: mErr, text: "\x1b"},
	)
	f.Add(append(login, transfer...))
	f.Add(append(frames(frame{command: mNul, text: "OPT KEEP-OPEN"}), append(login, transfer...)...))
	f.Cleanup(durable.Intercept(func(op durable.Op, _ string, run func() error) error {
		if op == durable.OpSyncFile || op == durable.OpSyncDir {
			return nil
		}
		return run()
	}))
	f.Fuzz(func(t *testing.T, input []byte) {
		root := t.TempDir()
		inbound := filepath.Join(root, "a", "b", "in")
		m := New(Config{
			Addresses: []pkt.Address{address(2)},
			Links:     []Link{{Address: address(1), Local: address(2), Password: password, Inbound: inbound}},
			Outbound:  spool.NewOutbound(filepath.Join(root, "out"), 1),
			Log:       slog.New(slog.DiscardHandler),
		})
		m.answer(t.Context(), m.pending.add(playback{Reader: bytes.NewReader(input)}))
		if !m.Status(address(1)).LastSession.IsZero() {
			t.Fatal("a stranger logged in")
		}

		l, socket := m.links[address(1)], newSocket(playback{Reader: bytes.NewReader(input)}, m.limits.linger)
		c := newConn(socket, socket, Fingerprint{})
		peer, err := m.logIn(c, l, false)
		if err != nil {
			return
		}
		s := m.newSession(t.Context(), []*link{l}, c, peer, outgoing)
		check(t, l.admit(s))
		s.run()
		if text := m.Status(address(1)).LastError; strings.ContainsFunc(text, func(r rune) bool { return r < ' ' }) {
			t.Errorf("control characters in %q", text)
		}
		check(t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
			if err == nil && !entry.IsDir() && !strings.HasPrefix(path, inbound+"/") {
				t.Errorf("%s is outside the inbound", path)
			}
			return err
		}))
	})
}
