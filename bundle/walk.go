// Package bundle reads, writes and names Arcmail bundles, the archives in which
// FidoNet packets travel.
//
// It writes ZIP, with deflate or zstd. It reads those and bare packets itself,
// and ARC, ARJ, LHA and RAR through a program that the caller names. A bundle
// is untrusted input: its size and entries are limited, and the names in it
// are never used as paths.
package bundle

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"
)

// Options says what Walk accepts. The zero value gives the defaults.
type Options struct {
	// MaxEntries limits the entries of a bundle. The default is 65,535: some
	// tossers add a packet each time they run, until the link calls.
	MaxEntries int
	// MaxSize limits the unpacked bytes of a bundle. The default is 256 MiB.
	MaxSize int64
	// MaxEntrySize limits the bytes of one packet. The default is 64 MiB.
	MaxEntrySize int64

	// Unpackers holds a command for each format that Walk cannot read itself,
	// such as {"arj", "e", "-y", "{archive}"}. It runs without a shell in an
	// empty directory, which it is to fill. In its arguments, {archive} stands
	// for a copy of the bundle and {dir} for that directory. One for ZIP is used
	// only for the compression methods that Walk lacks.
	//
	// The command is not confined, so give it the option that makes it ignore
	// the paths stored in the archive.
	Unpackers map[Format][]string
	// UnpackTimeout limits one run of an unpacker. The default is a minute.
	UnpackTimeout time.Duration
	// TempDir is where unpackers work. The default is [os.TempDir].
	TempDir string
}

func (o Options) withDefaults() Options {
	o.MaxEntries = cmp.Or(o.MaxEntries, 65535)
	o.MaxSize = cmp.Or(o.MaxSize, 256<<20)
	o.MaxEntrySize = cmp.Or(o.MaxEntrySize, 64<<20)
	o.UnpackTimeout = cmp.Or(o.UnpackTimeout, time.Minute)
	return o
}

// NoUnpackerError says that a bundle needs an entry in [Options.Unpackers].
type NoUnpackerError struct{ Format Format }

func (e *NoUnpackerError) Error() string {
	return fmt.Sprintf("the bundle is in %s format, and no unpacker is set for that", e.Format)
}

type visitFunc = func(name string, size int64, packet io.Reader) error

// Walk calls visit for each file in the bundle r, or once with an empty name if
// r is a bare packet. It stops at the first error and returns visit's as it is.
//
// The limits are checked for the whole bundle before the first call, and packet
// never yields more than size bytes. It is valid only during the call, and
// reports a wrong checksum in place of [io.EOF], so read it to the end. The name
// is the sender's and fit only for display, once escaped.
//
// If the file is empty or cut short, as while it is being copied, the error
// wraps [io.ErrUnexpectedEOF], and no unpacker has been run. Past a limit, it
// wraps a [*LimitError].
func Walk(
	ctx context.Context, r io.ReaderAt, size int64, opts Options,
	visit func(name string, size int64, packet io.Reader) error,
) error {
	opts = opts.withDefaults()
	file := io.NewSectionReader(r, 0, size)
	var start [sniffSize]byte
	n, err := file.ReadAt(start[:], 0)
	if errors.Is(err, io.EOF) {
		return fmt.Errorf("the file ends at byte offset %d, too soon for a packet or a bundle: %w",
			n, io.ErrUnexpectedEOF)
	}
	if err != nil {
		return err
	}
	visitUntilDone := func(name string, size int64, packet io.Reader) error {
		if err := ctx.Err(); err != nil {
			return err
		}
		return visit(name, size, contextReader{ctx, packet})
	}

	format := sniff(start)
	switch format {
	case Unknown:
		return fmt.Errorf("neither a type 2 packet nor a ZIP, ARC, ARJ, LHA or RAR bundle: it starts with % x",
			start[:8])
	case Packet:
		spent := budget{limits: opts}
		if err := spent.addBytes(uint64(size)); err != nil {
			return err
		}
		return visitUntilDone("", size, file)
	}
	if err := checkArchiveSize(size, opts); err != nil {
		return err
	}
	if format == ZIP {
		return walkZIP(ctx, file, opts, visitUntilDone)
	}
	packets, err := survey(file, format, opts)
	if err != nil {
		return err
	}
	return walkUnpacked(ctx, file, format, packets, opts, visitUntilDone)
}

// contextReader fails once its context is done.
type contextReader struct {
	ctx context.Context
	r   io.Reader
}

func (c contextReader) Read(p []byte) (int, error) {
	if err := c.ctx.Err(); err != nil {
		return 0, err
	}
	return c.r.Read(p)
}
