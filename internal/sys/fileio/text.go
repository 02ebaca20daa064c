package fileio

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"unicode/utf16"
	"unicode/utf8"
)

// Encoding is a form of Unicode.
type Encoding string

// The encodings that DetectEncoding tells apart.
const (
	UTF8    Encoding = "UTF-8"
	UTF16LE Encoding = "UTF-16LE"
	UTF16BE Encoding = "UTF-16BE"
	UTF32   Encoding = "UTF-32"
)

const byteOrderMark = "\uFEFF"

// DetectEncoding finds the encoding of raw from its byte-order mark or, if there is
// none, from the zero bytes in a first character that is ASCII. It returns UTF8
// by default, which does not mean that raw is valid UTF-8.
func DetectEncoding(raw []byte) Encoding {
	if len(raw) >= 4 {
		for _, first := range [...]uint32{binary.LittleEndian.Uint32(raw), binary.BigEndian.Uint32(raw)} {
			if canStartText(first) {
				return UTF32
			}
		}
	}
	switch {
	case len(raw) < 2:
		return UTF8
	case canStartText(uint32(binary.LittleEndian.Uint16(raw))):
		return UTF16LE
	case canStartText(uint32(binary.BigEndian.Uint16(raw))):
		return UTF16BE
	}
	return UTF8
}

// canStartText reports whether a code unit is a byte-order mark or ASCII text.
func canStartText(unit uint32) bool {
	isASCII := '\t' <= unit && unit <= '~'
	return isASCII || unit == 0xFEFF
}

// DecodeText returns raw as UTF-8 with no byte-order mark and LF line ends. It
// reads UTF-8 and UTF-16. Code pages cannot be told apart, so they are refused.
func DecodeText(raw []byte) ([]byte, error) {
	var err error
	switch DetectEncoding(raw) {
	case UTF32:
		err = errors.New("the file is UTF-32; save it as UTF-8")
	case UTF16LE:
		raw, err = decodeUTF16(raw, binary.LittleEndian)
	case UTF16BE:
		raw, err = decodeUTF16(raw, binary.BigEndian)
	}
	if err != nil {
		return nil, err
	}
	text := bytes.TrimLeft(raw, byteOrderMark)
	text = bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
	text = bytes.ReplaceAll(text, []byte("\r"), []byte("\n"))
	if err := checkText(text); err != nil {
		return nil, err
	}
	return text, nil
}

func decodeUTF16(raw []byte, order binary.ByteOrder) ([]byte, error) {
	damaged := errors.New("the file is UTF-16 but damaged or cut short; save it again as UTF-8")
	text := make([]byte, 0, len(raw)/2)
	for ; len(raw) >= 2; raw = raw[2:] {
		r := rune(order.Uint16(raw))
		if utf16.IsSurrogate(r) {
			raw = raw[2:]
			if len(raw) < 2 {
				return nil, damaged
			}
			r = utf16.DecodeRune(r, rune(order.Uint16(raw)))
			if r == utf8.RuneError {
				return nil, damaged
			}
		}
		text = utf8.AppendRune(text, r)
	}
	if len(raw) > 0 {
		return nil, damaged
	}
	return text, nil
}

func checkText(text []byte) error {
	for line := 1; len(text) > 0; {
		r, size := utf8.DecodeRune(text)
		switch {
		case r == '\n':
			line++
		case r == 0:
			return fmt.Errorf("line %d: a zero byte; this is not a text file, or it is only half written", line)
		case r == utf8.RuneError && size == 1:
			return fmt.Errorf("line %d: byte 0x%02X is not UTF-8; "+
				"the file may be in a code page such as Windows-1252: save it as UTF-8", line, text[0])
		}
		text = text[size:]
	}
	return nil
}
