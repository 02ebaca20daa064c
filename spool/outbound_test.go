package spool

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/fnsrelay/fnsrelay/bundle"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/pkt"
)

func TestMailIsFiledUnderTheAddressAndZoneOfTheNextHop(t *testing.T) {
	for _, c := range []struct {
		to      string
		flavour Flavour
		flow    string
	}{
		{"1:10/3", Normal, "out/000a0003.flo"},
		{"1:10/0@fidonet", Hold, "out/000a0000.hlo"},
		{"1:10/2.5", Crash, "out/000a0002.pnt/00000005.clo"},
		{"2:20/4", Direct, "out.002/00140004.dlo"},
		{"4096:65535/4", Immediate, "out.1000/ffff0004.ilo"},
	} {
		root := t.TempDir()
		to, err := pkt.ParseAddress(c.to)
		check(t, err)
		check(t, NewOutbound(root+"/out/", 1).Add(to, c.flavour, named("a.mo0")...))
		file := strings.TrimSuffix(c.flow, filepath.Ext(c.flow)) + ".files/a.mo0"
		if got, want := read(t, filepath.Join(root, c.flow)), "^"+filepath.Join(root, file)+"\n"; got != want || len(tree(t, root)) != 2 {
			t.Errorf("%s holds %q, want %q; files: %q", c.flow, got, want, tree(t, root))
		}
	}
}

func TestMailLeavesByFlavourThenInOrder(t *testing.T) {
	o := newOutbound(t)
	check(t, o.Add(hub, Hold, named("held")...))
	check(t, o.Add(hub, Normal, named("z", "a")...))
	check(t, o.Add(hub, Normal, named("m")...))
	check(t, o.Add(hub, Crash, named("urgent")...))
	items := expectPending(t, o, "urgent", "z", "a", "m", "held")
	check(t, o.Done(hub, items[0], items[2]))
	expectPending(t, o, "z", "m", "held")
	check(t, o.Done(hub, items...))
	expect(t, "files left", tree(t, o.dir))
}

func TestAddReplacesNothing(t *testing.T) {
	o := newOutbound(t)
	check(t, o.Add(hub, Normal, named("a")...))
	if err := o.Add(hub, Hold, File{"b", nil}, File{"a", []byte("other")}); !errors.Is(err, fs.ErrExist) {
		t.Errorf("got %v", err)
	}
	if items := expectPending(t, o, "a"); read(t, items[0].Path) != "a" {
		t.Error("the first file was replaced")
	}
	check(t, o.Add(hub, Normal, named("b")...))
}

func TestAddRefusesWhatItCannotList(t *testing.T) {
	o := newOutbound(t)
	for _, name := range []string{"", "..", "../a", "a/b", "a\n^b", "a ", tokenName} {
		if o.Add(hub, Normal, named(name)...) == nil {
			t.Errorf("%q was accepted", name)
		}
	}
	if o.Add(hub, Flavour(99), named("a")...) == nil {
		t.Error("an unknown flavour was accepted")
	}
}

func TestFlowFilesOfOtherSoftware(t *testing.T) {
	o, dir := newOutbound(t), t.TempDir()
	for _, name := range []string{"delete", "truncate", "keep", "minus", "at", "done", "bang", "last"} {
		write(t, filepath.Join(dir, name), name)
	}
	write(t, filepath.Join(dir, "leftover"), "")
	write(t, filepath.Join(o.dir, "000A0003.FLO"), strings.ReplaceAll(
		"^D/delete\r\n#D/truncate\r\nD/keep\n\n-D/minus\n@D/at\n~D/done\n!D/bang\n^D/missing\n#D/leftover\n^D\n^D/last", "D", dir))
	items := expectPending(t, o, "delete", "truncate", "keep", "minus", "at", "last")
	check(t, o.Done(hub, items[:5]...))
	expectPending(t, o, "last")
	check(t, o.Done(hub, items[5]))
	expect(t, "files", tree(t, dir), "at", "bang", "done", "keep", "leftover", "truncate")
	if got, want := read(t, filepath.Join(o.dir, "000A0003.FLO")), strings.ReplaceAll("~D/done\n!D/bang\n^D/missing\n#D/leftover\n^D\n", "D", dir); got != want {
		t.Errorf("the flow file holds %q, want %q", got, want)
	}
	if read(t, filepath.Join(dir, "truncate")) != "" || read(t, filepath.Join(dir, "keep")) != "keep" {
		t.Error("the wrong file was truncated")
	}
}

func TestFileListedTwiceIsSentOnce(t *testing.T) {
	o, path := newOutbound(t), filepath.Join(t.TempDir(), "twice")
	write(t, path, "x")
	write(t, filepath.Join(o.dir, "000a0003.flo"), path+"\n"+path+"\n")
	write(t, filepath.Join(o.dir, "000a0003.hlo"), path+"\n")
	check(t, o.Done(hub, expectPending(t, o, "twice")...))
	expect(t, "control files", tree(t, o.dir))
}

func TestNetmailAppendedWhileItsPacketIsSentIsNotLost(t *testing.T) {
	o := newOutbound(t)
	path := filepath.Join(o.dir, "000a0003.out")
	write(t, filepath.Join(o.dir, "000a0003.cut"), strings.Repeat("e", emptyPacketSize))
	write(t, path, strings.Repeat("1", 100))
	first, names := pending(t, o)
	if len(first) != 1 || !bundle.IsPacketName(names[0]) {
		t.Fatalf("pending: %q", names)
	}
	check(t, o.Add(hub, Normal, named("ours.pkt")...))
	if expectPending(t, o, names[0], "ours.pkt"); read(t, path) != strings.Repeat("1", 100) {
		t.Error("Add touched the packet")
	}

	write(t, path, strings.Repeat("2", 200))
	if _, err := o.Open(hub, first[0]); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("opening the earlier state: %v", err)
	}
	check(t, o.Done(hub, first...))
	second, _ := pending(t, o)
	if second[0].Size != 200 || second[0].Name == first[0].Name {
		t.Fatalf("the longer packet waits as %+v", second[0])
	}
	check(t, o.Done(hub, second...))
	expectPending(t, o)
}

func TestTornLineDoesNoHarm(t *testing.T) {
	o := newOutbound(t)
	check(t, o.Add(hub, Normal, named("first")...))
	flow := o.stem(hub).flow(Normal)
	whole := read(t, flow)
	for cut := 1; cut < len(whole)-1; cut++ {
		write(t, flow, whole+whole[:cut]+strings.Repeat("\x00", cut%3))
		check(t, o.Add(hub, Normal, named("second")...))
		check(t, o.Done(hub, expectPending(t, o, "first", "second")[1]))
	}
}

func TestPackerAndMailerShareAnOutbound(t *testing.T) {
	const total = 200
	o := newOutbound(t)
	check(t, o.Add(hub, Normal, named("stays")...))
	window := make(chan struct{}, 4)
	var packer sync.WaitGroup
	defer packer.Wait()
	packer.Go(func() {
		for i := range total {
			window <- struct{}{}
			if err := o.Add(hub, Normal, named(fmt.Sprint(i))...); err != nil {
				t.Error(err)
			}
		}
	})
	for sent := 0; sent < total && !t.Failed(); {
		items, _ := pending(t, o)
		for _, item := range items[1:] {
			f, err := o.Open(hub, item)
			if err == nil {
				err = errors.Join(f.Close(), o.Done(hub, item))
			}
			if err != nil || item.Name != fmt.Sprint(sent) {
				t.Errorf("file %d is %s: %v", sent, item.Name, err)
			}
			sent++
			<-window
		}
	}
	if lines := strings.Count(read(t, o.stem(hub).flow(Normal)), "\n"); lines > cap(window)+1 {
		t.Errorf("the flow file has grown to %d lines", lines)
	}
}

func TestAddSyncsFilesBeforeListingThemAndDoneSyncsNothing(t *testing.T) {
	o := newOutbound(t)
	check(t, o.Add(hub, Normal, named("a")...))
	durableFile := []durable.Op{durable.OpWrite, durable.OpSyncFile, durable.OpRename, durable.OpSyncDir}
	steps := stepsOf(func() { check(t, o.Add(hub, Normal, named("b")...)) })
	expect(t, "Add, in any order", slices.Sorted(slices.Values(steps)), slices.Sorted(slices.Values(append(durableFile, durableFile...)))...)
	expect(t, "Add, at last", steps[len(steps)-2:], durable.OpRename, durable.OpSyncDir)
	items := expectPending(t, o, "a", "b")
	expect(t, "Done", stepsOf(func() { check(t, o.Done(hub, items[0])) }), durable.OpRemove)
}

func TestAddListsNothingWhileTheFilesAreSlowToSync(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o, synced, added := newOutbound(t), make(chan struct{}), make(chan error)
		check(t, o.Add(hub, Normal, named("a")...))
		flow := o.stem(hub).flow(Normal)
		before := read(t, flow)
		defer durable.Intercept(func(op durable.Op, path string, run func() error) error {
			if op == durable.OpSyncDir && path == o.stem(hub).folder() {
				<-synced
			}
			return run()
		})()
		go func() { added <- o.Add(hub, Normal, named("b")...) }()
		if synctest.Wait(); read(t, flow) != before {
			t.Error("the file is listed before its name is on disk")
		}
		close(synced)
		check(t, <-added)
		expectPending(t, o, "a", "b")
	})
}

func TestAddCutShortAtEachStep(t *testing.T) {
	for _, crash := range []bool{false, true} {
		for step := 1; ; step++ {
			o := newOutbound(t)
			check(t, o.Add(hub, Normal, named("before")...))
			var err error
			if !failFrom(step, crash, func() { err = o.Add(hub, Normal, named("a", "b")...) }) {
				break
			}
			if err == nil {
				t.Fatalf("step %d failed unreported", step)
			}
			if crash {
				write(t, filepath.Join(o.stem(hub).folder(), draftPrefix+"x"), "half")
				check(t, o.Sweep(hub))
			}
			// After a crash in the last step, the files are listed already.
			if items, _ := pending(t, o); len(items) == 1 {
				check(t, o.Add(hub, Normal, named("a", "b")...))
			}
			check(t, o.Done(hub, expectPending(t, o, "before", "a", "b")...))
			expect(t, "files left", tree(t, o.dir))
		}
	}
}

func TestCopiedOutboundSendsItsOwnFiles(t *testing.T) {
	original, moved := newOutbound(t), newOutbound(t)
	check(t, original.Add(hub, Normal, named("a")...))
	check(t, os.CopyFS(moved.dir, os.DirFS(original.dir)))
	check(t, moved.Sweep(hub))
	if flow := read(t, moved.stem(hub).flow(Normal)); !strings.HasPrefix(flow, "^"+moved.dir) {
		t.Errorf("other mailers would follow %q", flow)
	}
	check(t, moved.Done(hub, expectPending(t, moved, "a")...))
	expectPending(t, moved)
	expectPending(t, original, "a")
}

func FuzzFlow(f *testing.F) {
	f.Add("^/out/a.mo0\r\n#b\n~c\n!d\n-e\n@f\n/g \n\x00\x00^/out/000a0003.files/h")
	f.Add("^../../000a0003.files/..\n@^x\n^")
	s := stem("/out/000a0003")
	foreign := func(lines []flowLine) (texts []string) {
		for _, line := range lines {
			if path, ours := s.resolve(s.flow(Normal), line.path); !filepath.IsAbs(path) {
				panic(path + " is not absolute")
			} else if !ours {
				texts = append(texts, line.text)
			}
		}
		return texts
	}
	f.Fuzz(func(t *testing.T, text string) {
		lines := parseFlow(text)
		if got := formatFlow(lines); got != text {
			t.Fatalf("it came back as %q", got)
		}
		expect(t, "after tidying", foreign(parseFlow(formatFlow(s.tidy(lines)))), foreign(lines)...)
	})
}
