package bundle

import "bytes"

// followARC follows headers of a mark, a method, a name of 13 bytes, the packed
// size, a date, a time, a checksum and, after method 1, the unpacked size.
func (c *chain) followARC() error {
	const (
		atMethod   = 1
		atPacked   = 15
		atUnpacked = 25
		headerSize = 29

		endMethod    = 0
		oldestMethod = 1
		firstNonFile = 20
	)
	for {
		header, err := c.peek(2)
		switch {
		case err != nil:
			return err
		case header[0] != 0x1a:
			return errBrokenChain
		case header[atMethod] == endMethod:
			return nil
		}
		size, sizeAt := int64(headerSize), atUnpacked
		if header[atMethod] == oldestMethod {
			// This header stops before the unpacked size, which equals the packed one.
			size = atUnpacked
			sizeAt = atPacked
		}
		if header, err = c.peek(size); err == nil && header[atMethod] < firstNonFile {
			err = c.count(header.uint32(sizeAt))
		}
		if err != nil {
			return err
		}
		c.skip(uint64(size), header.uint32(atPacked))
	}
}

// followARJ follows headers of a mark, a length, that many bytes and a checksum,
// each with extensions of the same shape but for the mark. The first describes
// the archive, and one of length 0 ends it.
func (c *chain) followARJ() error {
	const (
		mark         = 0xea60
		atLength     = 2
		atPacked     = 16
		atUnpacked   = 20
		fixedSize    = 24
		checksumSize = 4
	)
	for isFile := false; ; isFile = true {
		header, err := c.peek(4)
		switch {
		case err != nil:
			return err
		case header.uint16(0) != mark:
			return errBrokenChain
		case header.uint16(atLength) == 0:
			return nil
		}
		if header, err = c.peek(fixedSize); err != nil {
			return err
		}
		c.skip(atLength)
		for {
			length, err := c.peek(2)
			if err != nil {
				return err
			}
			c.skip(2)
			if length.uint16(0) == 0 {
				break
			}
			c.skip(length.uint16(0), checksumSize)
		}
		if isFile {
			if err := c.count(header.uint32(atUnpacked)); err != nil {
				return err
			}
			c.skip(header.uint32(atPacked))
		}
	}
}

// followLHA follows headers of four levels, which agree on where the method,
// the sizes of the file and the level stand, but not on their own size.
func (c *chain) followLHA() error {
	const (
		atMethod     = 2
		atPacked     = 7
		atUnpacked   = 11
		atLevel      = 20
		atLevel3Size = 24
		fixedSize    = 22
	)
	for {
		header, err := c.peek(min(max(c.left(), 1), atLevel3Size+4))
		if err != nil {
			return err
		}
		if len(header) < fixedSize || header[atMethod] != '-' || header[atMethod+4] != '-' {
			return c.endLHA()
		}
		var size uint64
		level := header[atLevel]
		switch {
		case level <= 1: // at level 1, extensions count as packed data
			size = 2 + uint64(header[0])
		case level == 2:
			size = header.uint16(0)
		case level == 3 && len(header) == atLevel3Size+4:
			size = header.uint32(atLevel3Size)
		}
		if size < fixedSize {
			return errBrokenChain
		}
		if err := c.count(header.uint32(atUnpacked)); err != nil {
			return err
		}
		c.skip(size, header.uint32(atPacked))
	}
}

// endLHA checks the end mark, which is one zero byte. A gap in an incomplete copy also
// starts with zeros, so the mark may be followed only by the padding of a transfer's
// last block.
func (c *chain) endLHA() error {
	const maxBlock = 1024
	rest, err := c.peek(min(c.left(), maxBlock))
	if err != nil {
		return err
	}
	onlyPadding := c.left() <= maxBlock && len(bytes.Trim(rest, "\x00\x1a")) == 0
	if rest[0] != 0 || !onlyPadding {
		return errBrokenChain
	}
	return nil
}
