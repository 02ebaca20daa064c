package sign

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
)

// isRequest reports whether a record of this kind is left for the holder of
// the root key to sign.
func (s *Signer) isRequest(kind fnsl.Kind) bool { return s.Request != "" && kind == fnsl.Certificate }

func (s *Signer) checkRequestHasCertificate(jobs []*job) error {
	for _, j := range jobs {
		// A draft that cannot be read may be the certificate; its own fault is reported.
		if s.Request == "" || j.draft == nil || j.draft.kind() == fnsl.Certificate {
			return nil
		}
	}
	return errors.New("--request writes out a certificate, and there is none among the drafts")
}

// writeRequest writes a whole document that lacks only its signature.
func (s *Signer) writeRequest(j *job) error {
	j.Outcome = Requested
	j.File = s.Request
	err := durable.CreateFile(s.Request, fnsl.Unsigned(j.draft.version, j.draft.record), 0o644)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s exists; remove it, or give --request another name", s.Request)
	}
	return err
}
