package control

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/internal/sys/fileio"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/spool"
)

type packRequest struct {
	Link pkt.Address
	All  bool // first queue everything again
}

// pack responds with one File after another. After each, it waits for the client
// to send one byte, which confirms that the file is on disk. Mail leaves the
// outbound only then, so a stick that fills up or is pulled out loses nothing.
func (h *mailHandlers) pack(ctx context.Context, request packRequest, e *exchange) error {
	err := h.withLink(request.Link, func(n *node.Node, link *node.Link) error {
		if err := n.PiggybackReports(link); err != nil || !request.All {
			return err
		}
		return link.Packer.ResendAll()
	})
	if err != nil {
		return err
	}
	for {
		var next *outboundFile
		err := h.withLink(request.Link, func(n *node.Node, link *node.Link) (err error) {
			next, err = nextOutboundFile(ctx, n, link)
			return err
		})
		if err != nil || next == nil {
			return err
		}
		if err := e.send(File{Name: next.item.Name, Content: next.content}); err != nil {
			return err
		}
		var confirmation [1]byte
		if _, err := io.ReadFull(e, confirmation[:]); err != nil {
			return err
		}
		err = h.withLink(request.Link, func(n *node.Node, link *node.Link) error {
			return n.Outbound.Done(link.Address, next.item)
		})
		if err != nil {
			return err
		}
	}
}

func (s sharedNode) withLink(address pkt.Address, do func(*node.Node, *node.Link) error) error {
	n, release := s.useNode()
	defer release()
	link, err := linkOf(n, address)
	if err != nil {
		return err
	}
	return do(n, link)
}

type outboundFile struct {
	item    spool.Item
	content []byte
}

// nextOutboundFile returns the link's first file in the outbound, and packs more
// if there is none. It returns nil when all the link's mail is gone.
func nextOutboundFile(ctx context.Context, n *node.Node, link *node.Link) (*outboundFile, error) {
	moreToPack := true
	for ctx.Err() == nil {
		spooled, err := link.Packer.Spooled()
		if err != nil {
			return nil, err
		}
		if len(spooled) > 0 {
			file, err := readOutboundFile(n, link.Address, spooled[0])
			if errors.Is(err, fs.ErrNotExist) {
				continue // the mailer has sent it in the meantime
			}
			return file, err
		}
		if !moreToPack {
			return nil, link.Packer.Flush()
		}
		moreToPack, err = link.Packer.PackPastWindow()
		if err != nil {
			return nil, err
		}
	}
	return nil, ctx.Err()
}

func readOutboundFile(n *node.Node, link pkt.Address, item spool.Item) (*outboundFile, error) {
	file, err := n.Outbound.Open(link, item)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	content, err := io.ReadAll(file)
	if err != nil {
		return nil, err
	}
	return &outboundFile{item, content}, nil
}

// Pack writes a link's mail to a directory, synced, and reports each file.
func (c *Client) Pack(link pkt.Address, dir string, all bool, wrote func(path string, size int)) error {
	if err := durable.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	confirmations, confirm := io.Pipe()
	response, err := routePack.open(c, packRequest{Link: link, All: all}, confirmations)
	if err != nil {
		return err
	}
	defer response.close()
	for {
		var file File
		err := response.receive(&file)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		path, err := writeOnce(dir, file)
		if err != nil {
			return fmt.Errorf("%w; what is not written yet stays queued for the next pack", err)
		}
		wrote(path, len(file.Content))
		_, _ = confirm.Write([]byte{1}) // if the call has failed, the next receive says why
	}
}

// writeOnce puts a file in dir. If other mail there has the same name, it
// chooses another.
func writeOnce(dir string, file File) (path string, err error) {
	for name := filepath.Base(file.Name); ; name = fileio.AnotherName(name) {
		path = filepath.Join(dir, name)
		err = durable.CreateFile(path, file.Content, 0o644)
		if !errors.Is(err, fs.ErrExist) {
			return path, err
		}
		existing, _ := os.ReadFile(path)
		if bytes.Equal(existing, file.Content) {
			return path, durable.SyncDir(dir) // an interrupted run got this far
		}
	}
}
