package fnsl

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"math/big"
	"strings"

	"github.com/klauspost/compress/zlib"

	"github.com/fnsrelay/fnsrelay/internal/format/x931"
)

// MaxBinarySize is the most that an update's BINARY may inflate to. That is about
// twenty times what fits in a record; a deflate bomb would reach a thousand times.
const MaxBinarySize = 128 << 20

var strictBase64 = base64.StdEncoding.Strict()

// appendBase64 decodes s, which may not be empty. It also refuses line
// breaks, which encoding/base64 would skip.
func appendBase64(decoded []byte, s string) ([]byte, bool) {
	if s == "" || strings.Contains(s, "\n") || strings.Contains(s, "\r") {
		return nil, false
	}
	decoded, err := strictBase64.AppendDecode(decoded, []byte(s))
	return decoded, err == nil
}

func parseBase64Number(s string) (*big.Int, bool) {
	decoded, ok := appendBase64(nil, s)
	return new(big.Int).SetBytes(decoded), ok
}

// parseSignature reads a signature as a number, so a signer may drop or add
// leading zeros. It refuses one that is more than eight bytes short, which only
// one genuine signature in 2^64 would be.
func parseSignature(s string) (signature x931.Signature, ok bool) {
	decoded, ok := appendBase64(make([]byte, 0, x931.Size+2), s)
	decoded = bytes.TrimLeft(decoded, "\x00")
	zeros := x931.Size - len(decoded)
	if !ok || zeros < 0 || zeros > 8 {
		return signature, false
	}
	copy(signature[zeros:], decoded)
	return signature, true
}

// EncodeBinary returns the text of the BINARY element that carries an installer.
func EncodeBinary(binary []byte) string {
	var compressed bytes.Buffer
	// The level is a valid one, and a bytes.Buffer takes every write.
	w, _ := zlib.NewWriterLevel(&compressed, zlib.BestCompression)
	_, _ = w.Write(binary)
	_ = w.Close()
	return base64.StdEncoding.EncodeToString(compressed.Bytes())
}

// checkBinary inflates the text of a BINARY element and keeps none of it.
func checkBinary(text string) error {
	decoded, ok := appendBase64(nil, text)
	if !ok {
		return errors.New("is not Base64")
	}
	compressed := bytes.NewReader(decoded)
	var size int64
	inflater, err := zlib.NewReader(compressed)
	if err == nil {
		size, err = io.Copy(io.Discard, io.LimitReader(inflater, MaxBinarySize+1))
	}
	switch {
	case err != nil:
		return fmt.Errorf("does not inflate (%w)", err)
	case size > MaxBinarySize:
		return fmt.Errorf("inflates to more than %d MiB", MaxBinarySize>>20)
	case compressed.Len() > 0:
		return errors.New("goes on after the end of its zlib stream")
	}
	return nil
}
