package bundle

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/klauspost/compress/zip"
	"github.com/klauspost/compress/zstd"
)

const (
	// maxZstdWindow bounds a decoder's memory. Only zstd's "ultra" levels and
	// its long mode use over 8 MiB.
	maxZstdWindow = 32 << 20
	flagEncrypted = 1
)

var zstdDecompressor = zstd.ZipDecompressor(
	zstd.WithDecoderMaxWindow(maxZstdWindow),
	zstd.WithDecoderMaxMemory(maxZstdWindow),
)

func walkZIP(ctx context.Context, file *io.SectionReader, opts Options, visit visitFunc) error {
	entries, err := readDirectory(file, opts)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		switch entry.Method {
		case zip.Store, zip.Deflate, zstd.ZipMethodWinZip, zstd.ZipMethodPKWare:
		default:
			if len(opts.Unpackers[ZIP]) == 0 {
				return fmt.Errorf("compression method %d needs an unpacker: %w", entry.Method, &NoUnpackerError{ZIP})
			}
			return walkUnpacked(ctx, file, ZIP, countPackets(entries), opts, visit)
		}
	}
	for _, entry := range entries {
		if err := visitEntry(entry, visit); err != nil {
			return err
		}
	}
	return nil
}

// readDirectory returns the files of an archive that is within the limits.
func readDirectory(file *io.SectionReader, opts Options) ([]*zip.File, error) {
	spent := budget{limits: opts}
	// The hook sees each entry as it is read, so a huge directory is never
	// loaded, whatever count the archive declares.
	countEntry := func(entry *zip.FileHeader) error {
		if err := spent.addOverhead(len(entry.Name) + len(entry.Extra) + len(entry.Comment)); err != nil {
			return err
		}
		return spent.addEntry()
	}
	archive, err := zip.NewReaderWithOptions(file, file.Size(), zip.ReaderOptions{NameDecoder: countEntry})
	switch {
	case errors.Is(err, zip.ErrFormat), errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return nil, fmt.Errorf("the ZIP bundle ends at byte offset %d without a whole directory: %w",
			file.Size(), io.ErrUnexpectedEOF)
	case err != nil && !errors.Is(err, zip.ErrInsecurePath):
		return nil, err
	}
	archive.RegisterDecompressor(zstd.ZipMethodWinZip, zstdDecompressor)
	archive.RegisterDecompressor(zstd.ZipMethodPKWare, zstdDecompressor)

	var entries []*zip.File
	unclaimed := uint64(file.Size())
	for _, entry := range archive.File {
		if err := spent.addBytes(entry.UncompressedSize64); err != nil {
			return nil, err
		}
		// Entries that share their data would have it decoded again and again.
		if entry.CompressedSize64 > unclaimed {
			return nil, errors.New("the bundle is damaged: its entries claim more bytes than it has")
		}
		unclaimed -= entry.CompressedSize64
		if entry.Flags&flagEncrypted != 0 {
			return nil, errors.New("the bundle is encrypted; the sender must pack it without a ZIP password")
		}
		isDirectory := strings.HasSuffix(entry.Name, "/") && entry.UncompressedSize64 == 0
		if !isDirectory {
			entries = append(entries, entry)
		}
	}
	return entries, nil
}

// countPackets returns how many of the entries hold anything.
func countPackets(entries []*zip.File) (packets int) {
	for _, entry := range entries {
		if entry.UncompressedSize64 > 0 {
			packets++
		}
	}
	return packets
}

func visitEntry(entry *zip.File, visit visitFunc) error {
	content, err := entry.Open()
	if err != nil {
		return damaged(err)
	}
	defer content.Close()
	return visit(entry.Name, int64(entry.UncompressedSize64), entryReader{content})
}

// entryReader rewords the errors of an entry's decompressor.
type entryReader struct{ r io.Reader }

func (e entryReader) Read(p []byte) (int, error) {
	n, err := e.r.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = damaged(err)
	}
	return n, err
}

// damaged describes a fault inside an archive whose directory is whole. Waiting
// will not fix it, so it never wraps io.ErrUnexpectedEOF.
func damaged(err error) error {
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, io.EOF), errors.Is(err, zip.ErrFormat):
		return errors.New("the bundle is damaged: an entry does not have the size or place that the directory declares")
	case errors.Is(err, zstd.ErrWindowSizeExceeded), errors.Is(err, zstd.ErrDecoderSizeExceeded):
		return &LimitError{What: "the zstd window", Limit: maxZstdWindow, Unit: "bytes", hint: "use a lower level"}
	default:
		return fmt.Errorf("the bundle cannot be unpacked: %w", err)
	}
}
