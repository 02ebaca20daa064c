package record

import (
	"bytes"
	"regexp"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// renewable matches what a renewal rewrites, in a record's signed bytes.
var renewable = regexp.MustCompile(` (UID|EXPIRATION)="[^"]*"`)

// Renews reports whether a record is the same as the held one but for a new
// expiration or key. Renewals are routine, so one does not show that the publisher
// wants a withdrawn address to be served again.
func Renews(tx *store.Tx, v *store.Version, body []byte, held *store.Version) bool {
	if v.Key == held.Key && v.Expires.Equal(held.Expires) {
		return false
	}
	now, nowErr := fnsl.SignedBytes(body)
	before, beforeErr := fnsl.SignedBytes(tx.Log.Change(held).Body)
	if nowErr != nil || beforeErr != nil {
		return false
	}
	return bytes.Equal(renewable.ReplaceAll(now, nil), renewable.ReplaceAll(before, nil))
}
