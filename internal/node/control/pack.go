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

// PackRequest asks for a link's next file, and confirms that the one before is
// on disk.
type PackRequest struct {
	Link pkt.Address
	All  bool // first queue everything again
}

func linkOf(n *node.Node, address pkt.Address) (*node.Link, error) {
	if link := n.Link(address); link != nil {
		return link, nil
	}
	return nil, fmt.Errorf("the running node has no link %s; reload it", address)
}

// Pack hands over the next file, or one without a name at the end. Mail passes
// through the outbound and leaves it only once it is confirmed, so a stick that
// fills up or is pulled out loses nothing.
func (s *Session) Pack(request PackRequest, file *File) error {
	return s.with(func(ctx context.Context, n *node.Node) error {
		link, err := linkOf(n, request.Link)
		if err == nil && len(s.handed) > 0 {
			err, s.handed = n.Outbound.Done(link.Address, s.handed...), nil
		} else if err == nil {
			err = n.PiggybackReports(link)
		}
		if err == nil && request.All {
			err = link.Packer.ResendAll()
		}
		for more := true; err == nil; err = ctx.Err() {
			spooled, err := link.Packer.Spooled()
			switch {
			case err != nil:
				return err
			case len(spooled) > 0:
				if err := s.hand(n, link.Address, spooled[0], file); !errors.Is(err, fs.ErrNotExist) {
					return err // otherwise the mailer was quicker
				}
			case !more:
				return link.Packer.Flush()
			default:
				if more, err = link.Packer.PackPastWindow(); err != nil {
					return err
				}
			}
		}
		return err
	})
}

func (s *Session) hand(n *node.Node, link pkt.Address, item spool.Item, file *File) error {
	f, err := n.Outbound.Open(link, item)
	if err != nil {
		return err
	}
	defer f.Close()
	if file.Content, err = io.ReadAll(f); err == nil {
		file.Name, s.handed = item.Name, []spool.Item{item}
	}
	return err
}

// Pack writes a link's mail to a directory, synced, and reports each file.
func (c *Client) Pack(link pkt.Address, dir string, all bool, wrote func(path string, size int)) error {
	if err := durable.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	for request := (PackRequest{link, all}); ; request.All = false {
		file, err := call[File](c, "Pack", request)
		if err != nil || file.Name == "" {
			return err
		}
		path, err := writeOnce(dir, file)
		if err != nil {
			return fmt.Errorf("%w; what is not written yet stays queued for the next pack", err)
		}
		wrote(path, len(file.Content))
	}
}

// writeOnce puts a file in dir, under another name if other mail has its own.
func writeOnce(dir string, file File) (path string, err error) {
	for name := filepath.Base(file.Name); ; name = fileio.AnotherName(name) {
		path = filepath.Join(dir, name)
		if err = durable.CreateFile(path, file.Content, 0o644); !errors.Is(err, fs.ErrExist) {
			return path, err
		}
		if there, _ := os.ReadFile(path); bytes.Equal(there, file.Content) {
			return path, durable.SyncDir(dir) // an interrupted run got this far
		}
	}
}
