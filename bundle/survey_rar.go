package bundle

import (
	"encoding/binary"
	"errors"
)

var errEncryptedRAR = errors.New("the bundle is encrypted; the sender must pack it without a RAR password")

func (c *chain) followRAR() error {
	const atVersion = len("Rar!\x1a\x07")
	start, err := c.peek(int64(atVersion) + 1)
	if err != nil {
		return err
	}
	c.skip(uint64(len(start)))
	if start[atVersion] == 0 {
		return c.followRAR4()
	}
	c.skip(1)
	return c.followRAR5()
}

// followRAR4 follows blocks of a checksum, a type, flags, the header's size and,
// if a flag says so, the size of the data.
func (c *chain) followRAR4() error {
	const (
		atType     = 2
		atFlags    = 3
		atSize     = 5
		fixedSize  = 7
		atPacked   = 7
		atUnpacked = 11
		atVersion  = 24

		typeArchive = 0x73
		typeFile    = 0x74
		typeEnd     = 0x7b

		flagEncryptedHeaders = 0x0080
		flagExactTimes       = 0x1000
		flagData             = 0x8000

		version3 = 29
	)
	// Before version 3 RAR wrote no end block. Such an archive is recognised by its
	// files using no newer feature, and counts as whole if it ends where a block does.
	mayLackEnd := true
	for !mayLackEnd || c.packets == 0 || c.at != c.file.Size() {
		header, err := c.peek(fixedSize)
		if err != nil {
			return err
		}
		kind := header[atType]
		flags := header.uint16(atFlags)
		size := header.uint16(atSize)
		hasData := kind == typeFile || flags&flagData != 0
		var minSize uint64 = fixedSize
		switch {
		case kind == typeFile:
			minSize = atVersion + 1
		case hasData:
			minSize = atUnpacked
		}
		if size < minSize || int64(size) > c.left() {
			return errBrokenChain
		}
		if header, err = c.peek(min(int64(size), atVersion+1)); err != nil {
			return err
		}
		switch {
		case kind == typeEnd:
			return nil
		case kind == typeArchive && flags&flagEncryptedHeaders != 0:
			return errEncryptedRAR
		case kind == typeFile:
			mayLackEnd = mayLackEnd && header[atVersion] < version3 && flags&flagExactTimes == 0
			if err := c.count(header.uint32(atUnpacked)); err != nil {
				return err
			}
		}
		c.skip(size)
		if hasData {
			c.skip(header.uint32(atPacked))
		}
	}
	return nil
}

// followRAR5 follows blocks of a checksum and then numbers of varying length:
// the size of the rest of the header, a type, flags, and the sizes that those
// announce. A file goes on with flags of its own and its unpacked size.
func (c *chain) followRAR5() error {
	const (
		checksumSize = 4
		numbersRead  = 7

		typeFile       = 2
		typeEncryption = 4
		typeEnd        = 5

		flagExtra     = 1
		flagData      = 2
		flagSizeUnset = 8
	)
	for {
		c.skip(checksumSize)
		ahead, err := c.peek(min(max(c.left(), 1), numbersRead*binary.MaxVarintLen64))
		if err != nil {
			return err
		}
		rest := ahead
		next := func() uint64 {
			number, length := binary.Uvarint(rest)
			rest = rest[max(length, 0):]
			return number
		}
		size := next()
		c.skip(uint64(len(ahead)-len(rest)), size)
		if size == 0 || c.at > c.file.Size() {
			return errBrokenChain
		}
		kind := next()
		flags := next()
		if flags&flagExtra != 0 {
			next()
		}
		if flags&flagData != 0 {
			c.skip(next())
		}
		switch kind {
		case typeEnd:
			return nil
		case typeEncryption:
			return errEncryptedRAR
		case typeFile:
			fileFlags := next()
			unpacked := next()
			if fileFlags&flagSizeUnset != 0 {
				unpacked = 0
			}
			if err := c.count(unpacked); err != nil {
				return err
			}
		}
	}
}
