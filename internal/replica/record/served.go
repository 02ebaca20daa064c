package record

import (
	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// While a status record waits for its update, a mirror goes on serving the
// file that it has. This pool lets the HTTP server do the same.
const servableStatusPool = "servable status"

// AwaitsUpdate reports whether v is a status record that announces a later
// player than the update record held. Serving it would send players to fetch
// an update that is not there (FNSL 12).
func AwaitsUpdate(tx *store.Tx, v *store.Version) bool {
	if KindOf(v.Name) != fnsl.Status {
		return false
	}
	name, _ := Rules{}.Needs(v.Name)
	update, ok := tx.Served(name)
	return ok && update.Edition.Compare(v.Edition) < 0
}

// StatusOf returns the status record that goes with a status or update record.
func StatusOf(name change.Name) (status change.Name, exists bool) {
	platform := fnsl.Name(name).Platform()
	if platform == "" {
		return "", false
	}
	return change.Name(fnsl.StatusName(NetworkOf(name), platform)), true
}

// KeepFallback saves the status record that is served, before it or its update
// is replaced.
func KeepFallback(tx *store.Tx, status change.Name) {
	pool := tx.Table(servableStatusPool)
	if v, ok := tx.Served(status); !ok {
		pool.Delete([]byte(status))
	} else if !AwaitsUpdate(tx, &v) {
		pool.Put([]byte(status), tx.Change(&v).Body)
	}
}

// ReviewFallback lets a statement reach the stand-in, which is older than the
// record held and may be withdrawn without it.
func ReviewFallback(tx *store.Tx, statement *store.Version) {
	pool, key := tx.Table(servableStatusPool), []byte(statement.Name)
	if body := pool.Get(key); body != nil {
		if standIn, err := fnsl.Parse(body); err != nil || statement.Hides(change.Serial(standIn.UID)) {
			pool.Delete(key)
		}
	}
}

// ServedBytes returns what to give a player that asks for name, or nil.
func ServedBytes(tx *store.Tx, name fnsl.Name) []byte {
	v, ok := tx.Served(change.Name(name))
	switch {
	case !ok:
		return nil
	case AwaitsUpdate(tx, &v):
		return tx.Table(servableStatusPool).Get([]byte(name))
	}
	return tx.Change(&v).Body
}
