package spool

import (
	"os"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Done takes delivered items out of the outbound, and deletes, truncates or
// keeps each file as its flow file says. A file that has changed since Pending
// stays, to be sent again. Another program's file that cannot be cleared away is
// logged, and no longer pending. Done may be repeated, as it should be after
// [ErrBusy].
func (o *Outbound) Done(to pkt.Address, items ...Item) error {
	if len(items) == 0 {
		return nil
	}
	return o.done(o.stem(to), items)
}

func (o *Outbound) done(s stem, items []Item) error {
	return o.withFlag(s, func() error {
		delivered := map[string]Item{}
		for _, item := range items {
			info, err := statRegular(item.Path)
			if info != nil && !item.describes(info) {
				continue
			}
			if info != nil {
				err = dispose(item)
			}
			if err != nil {
				if !item.Foreign {
					return err
				}
				o.cannotClear(s, item, err)
			}
			delivered[item.Path] = item
		}
		flows, err := s.flows()
		for _, flow := range flows {
			if err := o.unlist(s, flow, delivered); err != nil {
				return err
			}
		}
		return err
	})
}

func dispose(item Item) error {
	switch item.disposal {
	case remove:
		return durable.Discard(item.Path)
	case truncate:
		return durable.Step(durable.OpWrite, item.Path, func() error { return os.Truncate(item.Path, 0) })
	}
	return nil
}

func (o *Outbound) cannotClear(s stem, item Item, err error) {
	orDiscard(o.Log).Warn("cannot clear away another program's file, though it was delivered; "+
		"give both programs write access",
		"error", printable.Line(err.Error()))
	if item.control {
		o.markSpent(s, item)
	}
}

// unlist removes the lines of delivered files from a flow file. If only our own lines
// would go and more of ours remain, it saves the two fsyncs of a rewrite: mailers skip
// a line whose file is gone, and the next Add drops it.
func (o *Outbound) unlist(s stem, flow string, delivered map[string]Item) error {
	lines, err := readFlow(flow)
	if isOffLimits(err) {
		return nil // nothing was sent from it
	} else if err != nil {
		return err
	}
	var foreign []Item
	oursRemain := false
	kept := slices.DeleteFunc(s.tidy(lines), func(line flowLine) bool {
		path, ours := s.resolve(flow, line.path)
		oursRemain = oursRemain || ours
		item, sent := delivered[path]
		drop := sent && !ours && !line.done
		if drop {
			foreign = append(foreign, item)
		}
		return drop
	})
	canWait := len(foreign) == 0 && oursRemain
	if len(kept) == len(lines) || canWait {
		return nil
	}
	if err = s.writeFlow(flow, kept); !isOffLimits(err) {
		return err
	}
	for _, item := range foreign {
		o.cannotClear(s, item, err)
		o.markSpent(s, item)
	}
	return nil
}

// markSpent remembers a delivered file that we could not remove, so that it is not
// sent again unless it changes.
func (o *Outbound) markSpent(s stem, item Item) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.spent[listedFile{s, item.Path}] = item
}

func (o *Outbound) isSpent(s stem, item Item) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	spent, ok := o.spent[listedFile{s, item.Path}]
	return ok && spent.Size == item.Size && spent.ModTime.Equal(item.ModTime)
}
