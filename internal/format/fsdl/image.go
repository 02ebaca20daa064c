package fsdl

import (
	"bytes"
	"errors"
	"fmt"
	"image"
	_ "image/gif" // the three formats of FSDL
	_ "image/jpeg"
	_ "image/png"

	"github.com/fnsrelay/fnsrelay/internal/format/grammar"
	"github.com/fnsrelay/fnsrelay/internal/format/strictxml"
)

// The largest images that a slide may show.
var (
	largest21 = image.Pt(1024, 768)
	largest30 = image.Pt(1024, 1024)
	anySize   = image.Pt(grammar.Unlimited, grammar.Unlimited)
)

// An imageInfo is what the bytes of an image say, whatever its name.
type imageInfo struct {
	size   image.Point
	fault  string // why the file is not an image
	damage error  // the header is sound but the rest does not decode, which a Player may forgive
}

func decodeImage(content []byte) imageInfo {
	config, _, err := image.DecodeConfig(bytes.NewReader(content))
	if errors.Is(err, image.ErrFormat) {
		return imageInfo{fault: "is not a JPEG, PNG or GIF image"}
	} else if err != nil {
		return imageInfo{fault: fmt.Sprintf("is a damaged image (%v)", err)}
	}
	p := imageInfo{size: image.Pt(config.Width, config.Height)}
	// A header can claim any size, and decoding would allocate it.
	if p.fits(largest30) && len(content) < maxRead {
		_, _, p.damage = image.Decode(bytes.NewReader(content))
	}
	return p
}

func (p imageInfo) fits(largest image.Point) bool {
	return p.size.X <= largest.X && p.size.Y <= largest.Y
}

// checkImage reports an image's faults at the attribute that leads to it. If the
// attribute does not name the image, subject starts the message and names it.
func (c *slide) checkImage(node *strictxml.Node, attr *strictxml.Attr, subject string, p imageInfo, largest image.Point) {
	switch {
	case p.fault != "":
		c.Refuse(attr.Start, fileFault(node, attr, subject+p.fault, ""))
	case !p.fits(largest):
		problem := fmt.Sprintf("%sis %d by %d pixels", subject, p.size.X, p.size.Y)
		c.Refuse(attr.Start, fileFault(node, attr, problem, fmt.Sprintf("up to %d by %d", largest.X, largest.Y)))
	case p.damage != nil:
		c.Warn(attr.Start, fileFault(node, attr, fmt.Sprintf("%sseems damaged or cut short (%v)", subject, p.damage), ""))
	}
}
