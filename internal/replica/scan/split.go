package scan

import (
	"runtime"
	"slices"
	"sync"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
)

// appendItems examines some sorted names of an open directory, and appends their
// items. items must have room for them all. If a core is idle, it takes half of the work.
func (l *lister) appendItems(items []item, fd int, dir string, names []string) (_ []item, err error) {
	const worthSplitting = 32
	if len(names) >= worthSplitting && int(l.working.Load()) < runtime.GOMAXPROCS(0) {
		return l.split(items, fd, dir, names)
	}
	for _, name := range names {
		at := location{fd: fd, name: name, path: tree.Join(dir, name)}
		items, err = l.appendItem(items, at, item{name: name})
		if err != nil {
			return nil, err
		}
	}
	return items, nil
}

// split is appendItems with the later names examined by another goroutine.
func (l *lister) split(items []item, fd int, dir string, names []string) ([]item, error) {
	half := len(names) / 2
	middle := len(items) + half
	later := items[middle:middle]
	var laterErr error
	helper := l.fork()
	var helping sync.WaitGroup
	l.working.Add(1)
	helping.Go(func() {
		defer l.working.Add(-1)
		later, laterErr = helper.appendItems(later, fd, dir, names[half:])
	})
	items, err := l.appendItems(items, fd, dir, names[:half])
	l.working.Add(-1)
	helping.Wait()
	l.working.Add(1)
	if err != nil {
		return nil, err
	}
	if err := l.join(helper); err != nil {
		return nil, err
	}
	return append(items, later...), laterErr
}

// fork returns a lister for a part of the same pass, which has found nothing yet.
func (l *lister) fork() *lister {
	return &lister{
		Listing: &Listing{options: l.options, secrets: l.secrets, dir: l.dir, times: l.times},
		ctx:     l.ctx,
		began:   l.began,
		entered: slices.Clone(l.entered),
		working: l.working,
	}
}

// join takes over what a fork has found. It returns an error if the listing is to end.
func (l *lister) join(fork *lister) error {
	l.Add(fork.Totals)
	l.times.merge(fork.times)
	for _, refusal := range fork.refusals {
		if err := l.addRefusal(refusal); err != nil {
			return err
		}
	}
	return l.checkTotals()
}
