package bundle

import (
	"io"
	"sync"
	"time"

	"github.com/klauspost/compress/flate"
	"github.com/klauspost/compress/zip"
	"github.com/klauspost/compress/zstd"
)

// Method is how a Writer compresses.
type Method uint8

const (
	// Deflate is what every tosser opens.
	Deflate Method = iota
	// Zstd is ZIP method 93, which Info-ZIP's unzip does not open.
	Zstd
	// Huffman is Deflate that looks for no repeats. It is for compressed data in
	// base64, which Deflate would give up on and store as it is.
	Huffman
)

// On signed messages the higher levels save 2% of the bytes for a third more
// time or worse: see BenchmarkDeflateLevels.
const deflateLevel = flate.BestSpeed

var zstdCompressor = zstd.ZipCompressor(
	zstd.WithEncoderConcurrency(1),
	zstd.WithWindowSize(1<<20),
	zstd.WithEncoderCRC(false), // ZIP has its own
)

// Writer makes a bundle: a ZIP archive of packets. Each is compressed alone,
// so a few large packets pack better than many small ones.
type Writer struct {
	archive *zip.Writer
	method  uint16
}

// NewWriter starts a bundle on w. Compressors are reused between Writers.
func NewWriter(w io.Writer, method Method) *Writer {
	archive := zip.NewWriter(w)
	if method == Zstd {
		archive.RegisterCompressor(zstd.ZipMethodWinZip, zstdCompressor)
		return &Writer{archive, zstd.ZipMethodWinZip}
	}
	pool := &deflaters
	if method == Huffman {
		pool = &huffmanCoders
	}
	archive.RegisterCompressor(zip.Deflate, func(w io.Writer) (io.WriteCloser, error) { return pool.take(w) })
	return &Writer{archive, zip.Deflate}
}

// Create adds a packet, whose bytes go to the returned writer until the next
// call of Create or Close. Other tossers expect a name from [PacketName].
func (w *Writer) Create(name string, modified time.Time) (io.Writer, error) {
	return w.archive.CreateHeader(&zip.FileHeader{Name: name, Method: w.method, Modified: modified})
}

// Close finishes the bundle. It leaves the underlying writer open.
func (w *Writer) Close() error { return w.archive.Close() }

type deflaterPool struct {
	sync.Pool
	level int
}

var (
	deflaters     = deflaterPool{level: deflateLevel}
	huffmanCoders = deflaterPool{level: flate.HuffmanOnly}
)

// deflater returns to the pool when it is closed, which zip does just once.
type deflater struct {
	*flate.Writer
	pool *deflaterPool
}

func (p *deflaterPool) take(w io.Writer) (*deflater, error) {
	if d, ok := p.Get().(*deflater); ok {
		d.Reset(w)
		return d, nil
	}
	compressor, err := flate.NewWriter(w, p.level)
	return &deflater{compressor, p}, err
}

func (d *deflater) Close() error {
	defer d.pool.Put(d)
	return d.Writer.Close()
}
