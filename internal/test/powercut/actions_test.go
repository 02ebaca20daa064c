package powercut

import (
	"context"
	"crypto/ed25519"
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

func start(*rig) error { return nil }

func publish(records ...*record) action {
	return func(r *rig) error { return r.publishAt(r.subject, records) }
}

func peerPublishes(records ...*record) action {
	return func(r *rig) error { return r.publishAt(r.peer, records) }
}

func (r *rig) publishAt(n *node.Node, records []*record) error {
	batch := intake.Batch{Publishing: &intake.Publishing{}}
	for _, record := range records {
		r.want[record.name] = record
		batch.Offers = append(batch.Offers, intake.Offer{Change: change.Change{Form: change.Record, Body: record.body}})
	}
	_, _, err := n.Intake.Apply(batch)
	return err
}

func withdrawShop(r *rig) error {
	r.want[shop] = nil
	return r.subject.Store.Update(func(tx *store.Tx) error {
		r.subject.Intake.Withdraw(tx, shop, []ed25519.PrivateKey{publisherKey})
		return nil
	})
}

func writeMirror(r *rig) error {
	if err := r.subject.Mirrors[0].CatchUp(context.Background()); err != nil {
		return err
	}
	r.mirrored = readMirror(r.config)
	if record, known := r.want[shop]; known && record == nil {
		r.mirrored[shop] = nil
	}
	return r.subject.Flush()
}

// writeMirrorOvertaken withdraws a record once the mirror has begun a large batch,
// and holds that up until the withdrawal is on disk, or a step has failed.
func writeMirrorOvertaken(r *rig) error {
	var withdrawErr error
	withdraw := sync.OnceFunc(func() {
		before := r.disk.dirSyncs.Load()
		withdrawErr = withdrawShop(r)
		for began := time.Now(); withdrawErr == nil && r.disk.dirSyncs.Load() == before && !r.disk.hasStruck(); runtime.Gosched() {
			if time.Since(began) > testenv.Patience {
				withdrawErr = errors.New("the withdrawal waits for the batch")
			}
		}
	})
	r.disk.beforeSyncAll = withdraw
	err := r.subject.Mirrors[0].CatchUp(context.Background())
	if r.disk.beforeSyncAll = nil; err != nil || withdrawErr != nil {
		return errors.Join(err, withdrawErr)
	}
	if !r.disk.hasStruck() && durable.CanSyncAll {
		return writeMirror(r)
	}
	return errors.Join(withdrawShop(r), writeMirror(r)) // this attempt may have had no large batch
}

func pack(r *rig) error {
	for _, link := range r.subject.Links {
		if err := link.Packer.FillWindow(context.Background()); err != nil {
			return err
		}
	}
	return r.subject.Flush()
}

// send plays a mailer that delivers all of the subject's mail.
func send(r *rig) error {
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

func (r *rig) tossAtPeer(file spool.File) {
	must(r.peer.Tosser.Toss(context.Background(), toss.File{Name: file.Name, Content: toss.Content(file.Content)}))
}

func peerPacks(r *rig) error { return r.peer.Links[0].Packer.FillWindow(context.Background()) }

// peerSends is only for a disk that is sound.
func peerSends(r *rig) error {
	check(peerPacks(r))
	return takeMail(r.peer, subjectAddress, r.putInInbound)
}

func (r *rig) putInInbound(file spool.File) {
	inbound := r.subject.Link(peerAddress).Inbound
	check(durable.MkdirAll(inbound, 0o770))
	check(durable.CreateFile(filepath.Join(inbound, file.Name), file.Content, 0o660))
}

func tossInbound(r *rig) error {
	_, err := r.subject.TossInbounds(context.Background())
	return err
}

func (r *rig) stick() string { return filepath.Join(r.disk.platter.root, "stick") }

// packToStick is the command, which opens the store itself.
func packToStick(r *rig) error {
	r.stop()
	client, err := control.Open(context.Background(), r.config, func() {})
	if err != nil {
		return err
	}
	return errors.Join(client.Pack(peerAddress, r.stick(), false, func(string, int) {}), client.Close())
}

// carryStick checks the stick alone: a later send could make up for it.
func carryStick(r *rig) error {
	for _, path := range must(toss.MailIn(r.stick())) {
		r.tossAtPeer(spool.File{Name: filepath.Base(path), Content: must(os.ReadFile(path))})
	}
	check(r.peer.Mirrors[0].CatchUp(context.Background()))
	if files := readMirror(r.peer.Config); len(files) != len(r.want) {
		fail("the stick brought %d of %d records", len(files), len(r.want))
	}
	return nil
}
