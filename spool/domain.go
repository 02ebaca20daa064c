package spool

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/fnsrelay/fnsrelay/pkt"
)

// SetDomain says that an address is in another domain than the outbound's own,
// so that its mail belongs in a directory beside the outbound. Call it before
// the first use. For 21:1/100 in "othernet" that is the first of these:
//
//   - othernet.015, as FTS-5005 has it, if that exists;
//   - othernet, if that exists: binkd's name for it when 21 is the domain's
//     default zone;
//   - the place that the address has without a domain, if Add has used it, since
//     a mailer can be told to look there;
//   - othernet.015.
func (o *Outbound) SetDomain(to pkt.Address, domain string) {
	if !listable(domain) {
		return
	}
	bare := filepath.Join(filepath.Dir(o.dir), strings.ToLower(domain))
	dir := bare + zoneSuffix(cmp.Or(to.Zone, o.zone))
	switch {
	case isDir(dir):
	case isDir(bare) && bare != o.dir:
		dir = bare
	case exists(o.homeStem(to).folder()):
		return
	}
	o.elsewhere[to.WithoutDomain()] = dir
}

func isDir(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

// move refiles the mail that Add stored. Each file is in its new place before
// it leaves the old.
func (o *Outbound) move(from, to stem) error {
	found, err := o.survey(from)
	if err != nil {
		return err
	}
	for _, item := range ownOf(found.Items) {
		content, err := os.ReadFile(item.Path)
		if err != nil {
			return err
		}
		err = o.withFlag(to, func() error {
			// An interrupted move may have left the file unlisted.
			if err := to.sweep(); err != nil {
				return err
			}
			return to.add(to.flow(item.Flavour), []File{{Name: item.Name, Content: content}})
		})
		if err != nil && !errors.Is(err, fs.ErrExist) {
			return err
		}
		if err := o.done(from, []Item{item}); err != nil {
			return err
		}
	}
	return nil
}
