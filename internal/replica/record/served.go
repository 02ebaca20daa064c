package record

import (
	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// While a status record waits for its update, a mirror goes on serving the
// file that it has. This table keeps that fallback, so that the HTTP server
// can do the same.
const fallbackTable = "servable status"

// AwaitsUpdate reports whether v is a status record that announces a later
// player than the update record held. Serving it would send players to fetch
// an update that is not there (FNSL 12).
func AwaitsUpdate(tx *store.Tx, v *store.Version) bool {
	if KindOf(v.Name) != fnsl.Status {
		return false
	}
	name, _ := Rules{}.Needs(v.Name)
	update, ok := tx.Index.Served(name)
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
	table := tx.Table(fallbackTable)
	v, ok := tx.Index.Served(status)
	if !ok {
		table.Delete([]byte(status))
	} else if !AwaitsUpdate(tx, &v) {
		table.Put([]byte(status), tx.Log.Change(&v).Body)
	}
}

// ReviewFallback deletes the fallback if a statement hides it. The fallback is
// older than the record that is held, so a statement may hide it alone.
func ReviewFallback(tx *store.Tx, statement *store.Version) {
	table := tx.Table(fallbackTable)
	key := []byte(statement.Name)
	body := table.Get(key)
	if body == nil {
		return
	}
	fallback, err := fnsl.Parse(body)
	if err != nil || statement.Hides(change.Serial(fallback.UID)) {
		table.Delete(key)
	}
}

// ServedBytes returns what to give a player that asks for name, or nil.
func ServedBytes(tx *store.Tx, name fnsl.Name) []byte {
	v, ok := tx.Index.Served(change.Name(name))
	switch {
	case !ok:
		return nil
	case AwaitsUpdate(tx, &v):
		return tx.Table(fallbackTable).Get([]byte(name))
	}
	return tx.Log.Change(&v).Body
}
