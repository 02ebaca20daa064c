package powercut

import (
	"context"
	"crypto"
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/toss"
	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/internal/node/control"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/spool"
)

func start(*runner) error { return nil }

func publish(records ...*record) action {
	return func(r *runner) error { return r.publishAt(r.subject, records) }
}

func peerPublishes(records ...*record) action {
	return func(r *runner) error { return r.publishAt(r.peer, records) }
}

func (r *runner) publishAt(n *node.Node, records []*record) error {
	batch := intake.Batch{Publishing: &intake.Publishing{}}
	for _, record := range records {
		r.want[record.name] = record
		batch.Offers = append(batch.Offers, intake.Offer{Change: change.Change{Form: change.Record, Body: record.body}})
	}
	_, _, err := n.Intake.Apply(batch)
	return err
}

func withdrawShop(r *runner) error {
	r.want[shop] = nil
	return r.subject.Store.Update(func(tx *store.Tx) error {
		r.subject.Intake.Withdraw(tx, shop, []crypto.Signer{publisherKey})
		return nil
	})
}

func writeMirror(r *runner) error {
	if err := r.subject.Mirrors[0].CatchUp(context.Background()); err != nil {
		return err
	}
	r.mirrored = readMirror(r.config)
	if record, known := r.want[shop]; known && record == nil {
		r.mirrored[shop] = nil
	}
	return r.subject.Flush()
}

// writeMirrorWithPriorityChange withdraws a record once the mirror has begun a large batch,
// and holds that up until the withdrawal is on disk, or a step has failed.
func writeMirrorWithPriorityChange(r *runner) error {
	var withdrawErr error
	withdraw := sync.OnceFunc(func() {
		before := r.disk.dirSyncs.Load()
		withdrawErr = withdrawShop(r)
		for began := time.Now(); withdrawErr == nil && r.disk.dirSyncs.Load() == before && !r.disk.hasFailed(); runtime.Gosched() {
			if time.Since(began) > testenv.Patience {
				withdrawErr = errors.New("the withdrawal waits for the batch")
			}
		}
	})
	r.disk.beforeSyncAll = withdraw
	err := r.subject.Mirrors[0].CatchUp(context.Background())
	r.disk.beforeSyncAll = nil
	if err != nil || withdrawErr != nil {
		return errors.Join(err, withdrawErr)
	}
	if !r.disk.hasFailed() && durable.CanSyncAll {
		return writeMirror(r)
	}
	return errors.Join(withdrawShop(r), writeMirror(r)) // this attempt may have had no large batch
}

func pack(r *runner) error {
	for _, link := range r.subject.Links {
		if err := link.Packer.FillWindow(context.Background()); err != nil {
			return err
		}
	}
	return r.subject.Flush()
}

// send plays a mailer that delivers all of the subject's mail.
func send(r *runner) error {
	if err := pack(r); err != nil {
		return err
	}
	return errors.Join(
		takeMail(r.subject, peerAddress, r.tossAtPeer),
		takeMail(r.subject, farAddress, func(file spool.File) { r.farMail = append(r.farMail, subjectsIn(file.Content)...) }))
}

func takeMail(from *node.Node, to pkt.Address, deliver func(spool.File)) error {
	items := must(from.Outbound.Pending(to))
	for _, item := range items {
		deliver(spool.File{Name: item.Name, Content: must(os.ReadFile(item.Path))})
	}
	return from.Outbound.Done(to, items...)
}

func (r *runner) tossAtPeer(file spool.File) {
	must(r.peer.Tosser.Toss(context.Background(), toss.File{Name: file.Name, Content: toss.Content(file.Content)}))
}

func peerPacks(r *runner) error { return r.peer.Links[0].Packer.FillWindow(context.Background()) }

// peerSends is only for a disk that is sound.
func peerSends(r *runner) error {
	check(peerPacks(r))
	return takeMail(r.peer, subjectAddress, r.putInInbound)
}

func (r *runner) putInInbound(file spool.File) {
	inbound := r.subject.Link(peerAddress).Inbound
	check(durable.MkdirAll(inbound, 0o770))
	check(durable.CreateFile(filepath.Join(inbound, file.Name), file.Content, 0o660))
}

func tossInbound(r *runner) error {
	_, err := r.subject.Inbounds.Toss(context.Background())
	return err
}

func (r *runner) stick() string { return filepath.Join(r.disk.persisted.root, "stick") }

// packToStick is the command, which opens the store itself.
func packToStick(r *runner) error {
	r.stop()
	client, err := control.Open(context.Background(), r.config, func() {})
	if err != nil {
		return err
	}
	return errors.Join(client.Pack(peerAddress, r.stick(), false, func(string, int) {}), client.Close())
}

// carryStick checks the stick alone: a later send could make up for it.
func carryStick(r *runner) error {
	for _, path := range must(toss.MailIn(r.stick())) {
		r.tossAtPeer(spool.File{Name: filepath.Base(path), Content: must(os.ReadFile(path))})
	}
	check(r.peer.Mirrors[0].CatchUp(context.Background()))
	if files := readMirror(r.peer.Config); len(files) != len(r.want) {
		fail("the stick brought %d of %d records", len(files), len(r.want))
	}
	return nil
}
