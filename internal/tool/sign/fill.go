package sign

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/recordfile"
)

// fillKey announces the network key in a certificate.
func (s *Signer) fillKey(d *draft) error {
	certificate := d.element("CERTIFICATE")
	switch {
	case certificate == nil:
		return nil
	case s.NetworkKey == nil && certificate.Value("NETWORK-KEY-MODULUS") == "":
		return errors.New("a certificate announces the network's key; give it with --network-key")
	case s.NetworkKey == nil:
		return nil
	}
	key, err := fnsl.NewKeyAttributes(d.value("NETWORK"), s.NetworkKey)
	if err != nil {
		return err
	}
	d.set("NETWORK-KEY-LENGTH", key.Length, "CERTIFICATE")
	d.set("NETWORK-KEY-EXPONENT", key.Exponent, "CERTIFICATE")
	d.set("NETWORK-KEY-MODULUS", key.Modulus, "CERTIFICATE")
	d.set("NETWORK-KEY-VERIFY", key.Verify, "CERTIFICATE")
	return nil
}

// fillBinary puts an installer in an update: s.Binary or, if the draft has
// none, the file beside it that FILE-NAME names.
func (s *Signer) fillBinary(d *draft, draftPath string) error {
	update := d.element("UPDATE")
	if update == nil {
		return nil
	}
	path := s.Binary
	if path == "" {
		if old := update.Child("BINARY"); old != nil && strings.TrimSpace(old.Characters()) != "" {
			return nil
		}
		name := update.Value("FILE-NAME")
		if name != filepath.Base(name) {
			return nil // preview reports the FILE-NAME
		}
		path = filepath.Join(filepath.Dir(draftPath), name)
	}
	binary, err := recordfile.Read(path, fnsl.MaxBinarySize)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("an update carries an installer, and there is none at %s; put it there, or name it with --binary", path)
	case err != nil:
		return err
	case len(binary) == 0:
		return fmt.Errorf("the installer %s is empty", path)
	}
	text := fnsl.EncodeBinary(binary)
	if len(text) > fnsl.MaxSize {
		return fmt.Errorf("the installer %s takes %d bytes compressed and encoded, and a record may have %d (FNSL 4.4)",
			path, len(text), fnsl.MaxSize)
	}
	d.setBinary(update, text)
	return nil
}
