package pack

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"path/filepath"

	"github.com/fnsrelay/fnsrelay/bundle"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/sys/diskspace"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/spool"
)

const (
	// window is how many files may wait for a link. The rest stays in the log,
	// where a newer version replaces an older, so a dead link fills no disk.
	window = 8
	// maxSpooledBytes is the limit instead when another mailer carries the mail.
	maxSpooledBytes = 256 << 20
)

// makeRoom reports whether another file may join those that wait. When another
// mailer carries the mail, it first merges a long row of small files.
func (p *Packer) makeRoom(spooled []spool.Item) (room bool, err error) {
	if isCrowding(spooled) {
		return false, nil
	}
	if !p.settings.ExternalMailer {
		return len(spooled)-countUrgent(spooled) < window, nil
	}
	size := totalSize(spooled)
	firstSmall := len(spooled)
	for firstSmall > 0 && len(spooled)-firstSmall < 4*window && p.isSmall(spooled[firstSmall-1]) {
		firstSmall--
	}
	if len(spooled)-firstSmall >= window {
		err = p.merge(spooled[firstSmall:])
	}
	return size < maxSpooledBytes, err
}

// isCrowding reports whether a link's files take so much of a nearly full disk that
// packing must stop. Mail for a dead link could otherwise leave no room for the next
// release.
func isCrowding(spooled []spool.Item) bool {
	const negligible = 1 << 20
	size := totalSize(spooled)
	return size > negligible && size > diskspace.Of(filepath.Dir(spooled[0].Path)).Free/8
}

func totalSize(items []spool.Item) (size int64) {
	for _, item := range items {
		size += item.Size
	}
	return size
}

// isSmall reports whether a file is likely to be less than half full.
func (p *Packer) isSmall(item spool.Item) bool {
	const compressionRatio = 4 // typical of records
	size := item.Size
	if p.settings.Packing != Bare {
		size *= compressionRatio
	}
	return item.Name != p.mergedUpTo && size < int64(p.settings.MaxBundleSize)/2
}

// merge puts the messages of the last files, in their order, into as few as
// will hold them. A crash halfway leaves both, which only repeats mail.
func (p *Packer) merge(items []spool.Item) error {
	ps := p.newPass()
	defer ps.release()
	for _, item := range items {
		ps.hasChanges = ps.hasChanges || HasChanges(item)
		err := p.readSpooled(item, ps.add)
		switch {
		case errors.Is(err, fs.ErrNotExist):
			return nil // The mailer is sending them.
		case errors.Is(err, spool.ErrBusy):
			return err
		case err != nil:
			// A file is damaged. Send these as they are; the receiver will report it.
			p.mergedUpTo = items[len(items)-1].Name
			return nil
		}
	}
	if err := p.spool(ps); err != nil {
		return err
	}
	if len(ps.spooledAs) > 1 {
		p.mergedUpTo = ps.spooledAs[len(ps.spooledAs)-2]
	}
	return p.outbound.Done(p.settings.Address, items...)
}

// readSpooled visits the messages of a spooled file.
func (p *Packer) readSpooled(item spool.Item, visit func(*pkt.Message) error) error {
	f, err := p.outbound.Open(p.settings.Address, item)
	if err != nil {
		return err
	}
	defer f.Close()
	return bundle.Walk(context.Background(), f, item.Size, bundle.Options{}, func(_ string, _ int64, content io.Reader) error {
		packet, err := io.ReadAll(content)
		if err != nil {
			return err
		}
		for m, err := range wire.Unpack(packet) {
			if err == nil {
				err = visit(m)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}
