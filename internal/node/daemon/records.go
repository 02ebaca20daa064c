package daemon

import (
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// records gives the FNS server the store's records. It reads no mirror, so a
// file that someone has edited there is never served.
type records daemon

func (r *records) Served(name fnsl.Name, buf []byte) (body []byte, ok bool, err error) {
	err = r.viewIfCarried(name, func(tx *store.Tx) {
		served := record.ServedBytes(tx, name)
		buf = append(buf, served...)
		ok = served != nil
	})
	return buf, ok, err
}

// Edition returns the sequence number of an update record in the log, which
// changes whenever the record does.
func (r *records) Edition(update fnsl.Name) (edition uint64, err error) {
	err = r.viewIfCarried(update, func(tx *store.Tx) {
		if v, ok := tx.Index.Served(change.Name(update)); ok {
			edition = v.Seq
		}
	})
	return edition, err
}

func (r *records) viewIfCarried(name fnsl.Name, read func(*store.Tx)) error {
	if _, carried := r.current.Load().Config.Network(name.Network()); !carried {
		return nil
	}
	return r.store.View(func(tx *store.Tx) error {
		read(tx)
		return nil
	})
}

func (r *records) Networks() (networks []fnsl.Network, err error) {
	for _, network := range r.current.Load().Config.Networks {
		networks = append(networks, network.Name)
	}
	if len(networks) > 0 {
		return networks, nil
	}
	areas, err := r.store.Areas()
	for _, a := range areas {
		if network, kind := record.Split(a); kind != 0 {
			networks = append(networks, network)
		}
	}
	return slices.Compact(networks), err
}

func (r *records) IsBootstrapping() bool { return r.store.IsBootstrapping() }
