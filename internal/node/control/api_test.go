package control

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/rpc"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
	"github.com/fnsrelay/fnsrelay/internal/view/catalog"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

// testHost lends a node that runs no goroutines, and reports what the test wants.
type testHost struct {
	node   *node.Node
	report func() (status.Report, error)
}

func (h testHost) Use() (n *node.Node, running context.Context, release func()) {
	return h.node, context.Background(), func() {}
}
func (testHost) Connect()                         {}
func (h testHost) Report() (status.Report, error) { return h.report() }

// connect serves the API over two one-way pipes, such as ssh provides.
func connect(t *testing.T, host testHost) *Client {
	t.Helper()
	nodeIn, clientOut := io.Pipe()
	clientIn, nodeOut := io.Pipe()
	var server sync.WaitGroup
	server.Go(func() { ServeStream(context.Background(), pipes{nodeIn, nodeOut}, host) })
	client := nodetest.Must(newClient(t.Context(), Settings{}, pipes{clientIn, clientOut}))
	t.Cleanup(func() {
		_ = client.Close()
		server.Wait()
	})
	return client
}

func connectTo(t *testing.T, n *nodetest.Node) *Client {
	t.Helper()
	client := connect(t, testHost{node: n.Node, report: n.Report})
	client.Settings = settingsOf(n.Config)
	return client
}

// publisherPair returns a linked pair, of which the first has a certificate and a lookup.
func publisherPair(t *testing.T) (a, b *nodetest.Node) {
	t.Helper()
	a, b = nodetest.Pair(t, "", "")
	a.Publish(nodetest.Demo().Certificate(1), nodetest.Demo().Lookup("shop", 1))
	return a, b
}

func wantRestartAdvice(t *testing.T, err error, about string) {
	t.Helper()
	if !errors.Is(err, ErrUnsupported) {
		t.Fatalf("got %v, want ErrUnsupported", err)
	}
	if !strings.Contains(err.Error(), about) || !strings.HasSuffix(err.Error(), "restart it") {
		t.Errorf("got %q, want it to mention %q and a restart", err, about)
	}
}

func TestErrorsKeepTheirKindAndText(t *testing.T) {
	for code, sentinel := range sentinels {
		failure := fmt.Errorf("caf\xe9 100%%\n: %w", sentinel)
		client := connect(t, testHost{report: func() (status.Report, error) { return status.Report{}, failure }})
		_, err := client.Status()
		if !errors.Is(err, sentinel) || err.Error() != failure.Error() {
			t.Errorf("%s: got %q, want %q", code, err, failure)
		}
	}
}

func TestTextDoesNotDecideAnErrorsKind(t *testing.T) {
	failure := errors.New("no file named " + store.ErrDamaged.Error())
	client := connect(t, testHost{report: func() (status.Report, error) { return status.Report{}, failure }})
	_, err := client.Status()
	if got, ok := errors.AsType[*Error](err); !ok || got.Code != CodeFailed {
		t.Errorf("got %#v, want the code %q", err, CodeFailed)
	}
}

func TestASlowCallDoesNotHoldUpOthers(t *testing.T) {
	entered := make(chan struct{})
	proceed := make(chan struct{})
	client := connect(t, testHost{report: func() (status.Report, error) {
		close(entered)
		<-proceed
		return status.Report{}, nil
	}})
	slow := make(chan error)
	go func() {
		_, err := client.Status()
		slow <- err
	}()
	<-entered
	helloErr := client.hello()
	close(proceed)
	if err := errors.Join(helloErr, <-slow); err != nil {
		t.Error(err)
	}
}

func TestUnknownRoutesAreRefused(t *testing.T) {
	client := connect(t, testHost{})
	for _, path := range []string{"/v1/teleport", "/v2/hello"} {
		route := unaryRoute[none, none]{streamingRoute[none]{path}}
		_, err := route.call(client, none{})
		wantRestartAdvice(t, err, path)
	}
}

func TestUnknownArgumentsAreRefusedIfTheyAreSet(t *testing.T) {
	type laterOptions struct {
		Force bool
		Until time.Time
	}
	type laterFile struct {
		Content []byte
		Mode    int
	}
	type laterRequest struct {
		Options laterOptions
		Files   []laterFile
	}
	n := nodetest.New(t, "1:100/1", "")
	client := connectTo(t, n)
	route := signingRoute[laterRequest]{streamingRoute[signingRequest[laterRequest]](routePublish.stream)}
	certificate := laterFile{Content: nodetest.Demo().Certificate(1)}
	held := func() int { return len(nodetest.Must(client.List(ListRequest{}))) }

	_, err := route.call(client, laterRequest{Options: laterOptions{Until: time.Now()}, Files: []laterFile{certificate}}, nil, nil)
	wantRestartAdvice(t, err, "Options.Until")
	_, err = route.call(client, laterRequest{Files: []laterFile{certificate, {Mode: 1}}}, nil, nil)
	wantRestartAdvice(t, err, "Files.Mode")
	if held() != 0 {
		t.Fatal("a call that was refused has published a record")
	}
	_, err = route.call(client, laterRequest{Options: laterOptions{Force: true}, Files: []laterFile{certificate}}, nil, nil)
	if err != nil || held() != 1 {
		t.Errorf("with only known arguments set: got %v, and %d records", err, held())
	}
}

func TestAnArgumentOfAnotherTypeIsRefused(t *testing.T) {
	type laterRequest struct{ Repair string }
	route := unaryRoute[laterRequest, none]{streamingRoute[laterRequest](routeVerifySets.stream)}
	_, err := route.call(connect(t, testHost{}), laterRequest{Repair: "gently"})
	wantRestartAdvice(t, err, "arguments")
}

func TestAnOlderDaemonIsRefused(t *testing.T) {
	n := nodetest.New(t, "1:100/1", "")
	listener := nodetest.Must(Listen(n.Config))
	defer listener.Close()
	go func() {
		if conn, err := listener.Accept(); err == nil {
			rpc.NewServer().ServeConn(conn)
		}
	}()
	_, err := Open(t.Context(), n.Config, func() {})
	wantRestartAdvice(t, err, "version")
}

func TestAnOlderCommandFailsAtOnce(t *testing.T) {
	clientEnd, nodeEnd := net.Pipe()
	go ServeStream(t.Context(), nodeEnd, testHost{})
	client := rpc.NewClient(clientEnd)
	defer client.Close()
	select {
	case call := <-client.Go("Session.Hello", false, new(bool), nil).Done:
		if call.Error == nil {
			t.Error("the call succeeded")
		}
	case <-time.After(testenv.Patience):
		t.Error("the call hangs")
	}
}

func TestABrokenStreamIsNotTakenForItsEnd(t *testing.T) {
	a, b := publisherPair(t)
	clientEnd, nodeEnd := net.Pipe()
	var server sync.WaitGroup
	defer server.Wait()
	server.Go(func() { ServeStream(t.Context(), nodeEnd, testHost{node: a.Node}) })
	client := nodetest.Must(newClient(t.Context(), settingsOf(a.Config), clientEnd))
	defer client.Close()

	err := client.Pack(b.Config.Addresses[0], a.Path("stick"), false, func(string, int) { _ = nodeEnd.Close() })
	if !errors.Is(err, errDisconnected) {
		t.Errorf("got %v, want errDisconnected", err)
	}
	server.Wait()
	if len(a.MailFor(b)) == 0 {
		t.Error("mail that was never confirmed has left the outbound")
	}
}

func TestFileNamesNeedNotBeUTF8(t *testing.T) {
	n := nodetest.New(t, "1:100/1", "")
	const name = "caf\xe9.fnc"
	n.WriteFile(name, nodetest.Demo().Certificate(1))
	summary := nodetest.Must(connectTo(t, n).Publish([]string{n.Path(name)}, nil, PublishOptions{}, nil, func(int) {}))
	if summary.Applied != 1 {
		t.Fatalf("got %+v, want one record applied", summary)
	}
	n.WriteFile(name, []byte("not a record"))
	summary = nodetest.Must(connectTo(t, n).Publish([]string{n.Path(name)}, nil, PublishOptions{}, nil, func(int) {}))
	if len(summary.Items) != 1 || summary.Items[0].Name != n.Path(name) {
		t.Errorf("got %+v, want it to name %q", summary.Items, n.Path(name))
	}
}

func TestPackThenToss(t *testing.T) {
	a, b := publisherPair(t)
	var paths []string
	wrote := func(path string, _ int) { paths = append(paths, path) }
	a.Check(connectTo(t, a).Pack(b.Config.Addresses[0], a.Path("stick"), false, wrote))
	if left := nodetest.Must(a.Links[0].Packer.Spooled()); len(left) > 0 {
		t.Errorf("confirmed mail is still in the outbound: %v", left)
	}

	client := connectTo(t, b)
	for _, dryRun := range []bool{true, false} {
		report := nodetest.Must(client.Toss(paths, dryRun, func(int) {}))
		if report.Applied != 2 || len(report.Left) > 0 {
			t.Errorf("with dryRun %v: got %+v, want two records applied", dryRun, report)
		}
	}
}

func TestTossGoesOnAfterAnUnreadableFile(t *testing.T) {
	a, b := publisherPair(t)
	paths := []string{b.Dir, b.Path("missing")}
	for _, file := range a.MailFor(b) {
		b.WriteFile(file.Name, file.Content)
		paths = append(paths, b.Path(file.Name))
	}
	report := nodetest.Must(connectTo(t, b).Toss(paths, false, func(int) {}))
	want := []string{b.Dir + ": is a directory", b.Path("missing") + ": no such file or directory"}
	if report.Applied != 2 || !slices.Equal(report.Left, want) {
		t.Errorf("got %+v, want two records applied, and left: %q", report, want)
	}
}

func TestBackupHoldsTheRecords(t *testing.T) {
	a, b := publisherPair(t)
	want := nodetest.Must(connectTo(t, a).Held(HeldRequest{Sample: 10})).Records
	path := filepath.Join(t.TempDir(), "backup")
	a.Check(connectTo(t, a).Backup(path, func(int) {}))

	b.Check(os.Rename(path, node.StorePath(b.Config)))
	b.Restart("")
	got := nodetest.Must(connectTo(t, b).Held(HeldRequest{Sample: 10})).Records
	if len(got) != 2 || !slices.EqualFunc(got, want, bytes.Equal) {
		t.Errorf("the backup has %d records, which are not the two that were published", len(got))
	}
}

func TestVerifyReportsProgressAndFindings(t *testing.T) {
	a, _ := publisherPair(t)
	client := connectTo(t, a)
	a.Check(client.Settle())
	a.Check(os.Remove(a.Path("www/demo.lookup.shop.fnsl")))
	checked := 0
	all := nodetest.Must(client.Verify(VerifyRequest{}, func(files int) { checked += files }))
	if checked != 2 || len(all) != 1 || len(all[0].Files) != 1 {
		t.Errorf("got %+v after %d files, want one finding among two files", all, checked)
	}
}

func TestLogSendsItsBoundsAndChanges(t *testing.T) {
	a, _ := publisherPair(t)
	changes, bounds, err := connectTo(t, a).Log(LogRequest{Period: catalog.Period{Limit: 1}})
	a.Check(err)
	if len(changes) != 1 || !bounds.More {
		t.Errorf("got %+v and %+v, want one change of several", changes, bounds)
	}
}

func TestArgumentsSetIn(t *testing.T) {
	type leaf struct{ Set, Unset int }
	type request struct {
		Pointer *leaf
		Map     map[string]leaf
		Bytes   []byte
		Time    time.Time
		Unset   leaf
	}
	got := argumentsSetIn(request{
		Pointer: &leaf{Set: 1},
		Map:     map[string]leaf{"key": {Set: 1}},
		Bytes:   []byte{1},
		Time:    time.Now(),
	})
	want := []string{"Bytes", "Map", "Map.Set", "Pointer", "Pointer.Set", "Time"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	if err := checkArguments(reflect.TypeFor[request](), got); err != nil {
		t.Error(err)
	}
}
