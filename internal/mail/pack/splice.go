package pack

import (
	"bytes"
	"errors"
	"hash/crc32"
	"sync"
	"time"

	"github.com/klauspost/compress/flate"
	"github.com/klauspost/compress/zip"
)

const packetHeaderSize = 58

// spliced is part of a packet, deflated on its own and ending on a byte. Such
// parts in a row are one stream.
type spliced struct{ plain, deflated []byte }

var deflaters = sync.Pool{New: func() any {
	w, _ := flate.NewWriter(nil, flate.BestSpeed) // fails only for a level that there is not
	return w
}}

func deflate(plain []byte, last bool) (spliced, error) {
	deflated, w := bytes.NewBuffer(make([]byte, 0, len(plain)/3)), deflaters.Get().(*flate.Writer)
	defer deflaters.Put(w)
	w.Reset(deflated)
	end := w.Flush
	if last {
		end = w.Close
	}
	_, err := w.Write(plain)
	err = errors.Join(err, end())
	return spliced{plain, deflated.Bytes()}, err
}

// splice returns a bundle of a packet, with pieces between its header and its messages.
func splice(name string, modified time.Time, packet []byte, pieces []*piece) ([]byte, error) {
	header, headerErr := deflate(packet[:packetHeaderSize], false)
	rest, err := deflate(packet[packetHeaderSize:], true)
	if err := errors.Join(headerErr, err); err != nil {
		return nil, err
	}
	parts := []spliced{header}
	for _, p := range pieces {
		parts = append(parts, p.spliced)
	}
	parts = append(parts, rest)

	file := &zip.FileHeader{Name: name, Method: zip.Deflate, ReaderVersion: 20}
	file.SetModTime(modified) //nolint:staticcheck // CreateRaw takes the time from nowhere else
	for _, part := range parts {
		file.CRC32 = crc32.Update(file.CRC32, crc32.IEEETable, part.plain)
		file.UncompressedSize64 += uint64(len(part.plain))
		file.CompressedSize64 += uint64(len(part.deflated))
	}
	archive := bytes.NewBuffer(make([]byte, 0, file.CompressedSize64+archiveOverhead))
	w := zip.NewWriter(archive)
	entry, err := w.CreateRaw(file)
	for i := 0; err == nil && i < len(parts); i++ {
		_, err = entry.Write(parts[i].deflated)
	}
	err = errors.Join(err, w.Close())
	return archive.Bytes(), err
}
