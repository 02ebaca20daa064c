package store

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"testing"
)

func TestLookupsSeeEveryWriteOfTheirTransaction(t *testing.T) {
	s, err := Open(filepath.Join(t.TempDir(), "store.db"), nil)
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	random, model := rand.New(rand.NewPCG(1, 1)), map[string][]byte{}
	for range 5 {
		err := s.Update(func(tx *Tx) error {
			table := tx.Table("any")
			for step := range 5000 {
				key := fmt.Sprint(random.IntN(300))
				if got := table.Get([]byte(key)); !bytes.Equal(got, model[key]) {
					return fmt.Errorf("%s is %.20q, not %.20q", key, got, model[key])
				}
				switch random.IntN(4) {
				case 0:
					model[key] = fmt.Appendf(nil, "%-200d", step)
					table.Put([]byte(key), model[key])
				case 1:
					delete(model, key)
					table.Delete([]byte(key))
				}
			}
			return nil
		})
		if err != nil {
			t.Fatal(err)
		}
	}
}
