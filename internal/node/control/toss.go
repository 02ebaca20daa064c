package control

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/fnsrelay/fnsrelay/internal/mail/stick"
	"github.com/fnsrelay/fnsrelay/internal/mail/toss"
	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/internal/sys/fileio"
)

// TossReport says what became of some files.
type TossReport struct {
	toss.Report
	Files int `json:"files,omitempty"`
	// Left says, for each file that was not fully taken in, why it must be tossed again.
	Left []string `json:"left,omitempty"`
	// Strays names the inbound's files that are not mail.
	Strays []string `json:"not_mail,omitempty"`
	// PassedOver is what was named, or lies in a folder named, and was not tossed.
	PassedOver []stick.PassedOver `json:"passed_over,omitempty"`
}

// noteFailure puts an error in Left, unless Left already has the reasons.
func (r *TossReport) noteFailure(err error) {
	if err != nil && len(r.Left) == 0 {
		r.Left = []string{err.Error()}
	}
}

// finder returns what a command needs to recognise the node's mail. It comes
// from the node, since a daemon may be using an earlier config than the file's.
func (h *mailHandlers) finder(context.Context, none) (stick.Finder, error) {
	n, release := h.useNode()
	defer release()
	cfg := n.Config
	return stick.Finder{
		Addresses:  cfg.Addresses,
		Fakenet:    cfg.Fakenet,
		Unpackable: slices.Collect(maps.Keys(cfg.Spool.Unpackers)),
		OwnDirs:    []string{cfg.StateDir, cfg.Spool.Inbound, cfg.Spool.Outbound, cfg.Spool.Foreign},
	}, nil
}

// FindMail looks for the node's mail among the named files and below the named folders.
func (c *Client) FindMail(paths []string) (stick.Found, error) {
	finder, err := routeFinder.call(c, none{})
	if err != nil {
		return stick.Found{}, err
	}
	return finder.Find(c.ctx, paths)
}

type tossInboundRequest struct {
	DryRun bool
}

func (h *mailHandlers) tossInbound(ctx context.Context, request tossInboundRequest) (report TossReport, err error) {
	n, release := h.useNode()
	defer release()
	if !request.DryRun {
		report.Report, err = n.Inbounds.Toss(ctx)
		report.Left, report.Strays = n.Inbounds.Stuck()
		report.noteFailure(err)
		return report, nil
	}
	tosser, err := h.dryRun.tosser(n)
	if err != nil {
		return report, err
	}
	report.Report, err = n.Inbounds.Preview(ctx, tosser)
	report.noteFailure(err)
	return report, nil
}

// TossInbound tosses what waits in the inbound.
func (c *Client) TossInbound(dryRun bool) (TossReport, error) {
	return routeTossInbound.call(c, tossInboundRequest{DryRun: dryRun})
}

const maxUploadSize = 256 << 20

var errTooLarge = fmt.Errorf("a bundle may have %d bytes, and this has more; have the sender make smaller ones", maxUploadSize)

type tossFileRequest struct {
	Name   string
	DryRun bool
}

// tossFile reads a file's content from the request, and responds with a TossReport.
func (h *mailHandlers) tossFile(ctx context.Context, request tossFileRequest, e *exchange) error {
	var report TossReport
	upload, size, err := h.receiveUpload(e)
	if err != nil {
		report.noteFailure(err)
		return e.send(report)
	}
	defer upload.Close()
	file := toss.File{Name: request.Name, Content: io.NewSectionReader(upload, 0, size)}
	report, err = h.tossUpload(ctx, file, request.DryRun)
	if err != nil {
		return err
	}
	return e.send(report)
}

// receiveUpload copies a file to the node's own disk, because a bundle is read
// from its end. The node cannot open the original: it may run as another user,
// or in a sandbox.
func (h *mailHandlers) receiveUpload(content io.Reader) (upload *os.File, size int64, err error) {
	n, release := h.useNode()
	release() // only the state directory is needed, which a reload cannot change
	upload, err = fileio.Scratch(n.Config.InState("tmp"))
	if err != nil {
		return nil, 0, err
	}
	size, err = io.Copy(upload, io.LimitReader(content, maxUploadSize+1))
	switch {
	case err != nil:
		err = fmt.Errorf("the state directory needs room for a copy of the file: %w", err)
	case size > maxUploadSize:
		err = errTooLarge
	default:
		return upload, size, nil
	}
	_ = upload.Close()
	return nil, 0, err
}

func (h *mailHandlers) tossUpload(ctx context.Context, file toss.File, dryRun bool) (report TossReport, err error) {
	n, release := h.useNode()
	defer release()
	tosser := n.Tosser
	if dryRun {
		tosser, err = h.dryRun.tosser(n)
		if err != nil {
			return report, err
		}
	} else {
		h.tossing.begin(n.Inbounds)
	}
	report.Report, err = tosser.Toss(ctx, file)
	report.noteFailure(err)
	return report, nil
}

// tossByHand spans the files that one command tosses. A set's mirror waits for the
// last of them, which may roll back what the first has brought.
type tossByHand struct {
	mu   sync.Mutex
	done func() // nil unless files are being tossed
}

func (t *tossByHand) begin(inbounds *node.Inbounds) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.done == nil {
		t.done = inbounds.ExpectByHand()
	}
}

func (t *tossByHand) end() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.done != nil {
		t.done()
		t.done = nil
	}
}

// Toss tosses files and leaves them in place. A file that meets a limit is tried
// again after the others, which may bring what it waits for.
func (c *Client) Toss(paths []string, dryRun bool, progress func(files int)) (total TossReport, err error) {
	for len(paths) > 0 {
		var again []string
		var partial toss.Report
		total.Left = nil
		for _, path := range paths {
			report, err := c.tossFile(path, dryRun)
			if err != nil {
				return total, err
			}
			if len(report.Left) > 0 {
				again = append(again, path)
				total.Left = append(total.Left, path+": "+report.Left[0])
				partial.Merge(report.Report)
				continue
			}
			total.Merge(report.Report)
			total.Files++
			progress(1)
		}
		if len(again) == len(paths) {
			total.Merge(partial)
			break
		}
		paths = again
	}
	return total, nil
}

// tossFile tosses one file. A failure that concerns only this file is reported
// in Left, and not as an error.
func (c *Client) tossFile(path string, dryRun bool) (report TossReport, err error) {
	file, err := os.Open(path)
	if err != nil {
		return unreadable(err), nil
	}
	defer file.Close()
	if info, err := file.Stat(); err == nil && info.Size() > maxUploadSize {
		return unreadable(errTooLarge), nil
	}
	content := &watchedReader{ReadCloser: file}
	response, err := routeTossFile.open(c, tossFileRequest{Name: filepath.Base(path), DryRun: dryRun}, content)
	if err != nil {
		if readErr := content.failure.Load(); readErr != nil {
			return unreadable(*readErr), nil
		}
		return report, err
	}
	defer response.close()
	err = response.receiveLast(&report)
	return report, err
}

// unreadable reports a file that could not be sent. It drops the path from the
// error, since the caller names the file.
func unreadable(err error) TossReport {
	if pathErr, ok := errors.AsType[*os.PathError](err); ok {
		err = pathErr.Err
	}
	return TossReport{Left: []string{err.Error()}}
}

// watchedReader remembers a failed read, so that a bad file can be told from a
// broken connection.
type watchedReader struct {
	io.ReadCloser
	failure atomic.Pointer[error]
}

func (r *watchedReader) Read(p []byte) (int, error) {
	n, err := r.ReadCloser.Read(p)
	// The HTTP client closes the file when the connection breaks.
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, os.ErrClosed) {
		r.failure.Store(&err)
	}
	return n, err
}
