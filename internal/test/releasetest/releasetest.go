// Package releasetest does the work of the release and rollback commands, on a
// node that a test steps by hand.
package releasetest

import (
	"context"
	"crypto/ed25519"
	"os"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/internal/replica/scan"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
)

// Name is the set that is released.
const Name release.Name = "shop"

// Draft is a release that is not yet signed. If it is given no files, it withdraws the set.
type Draft struct {
	*sets.Draft
	node   *node.Node
	writer sets.Writer
}

// New starts a release on a node that carries the set.
func New(n *node.Node, now time.Time) (*Draft, error) {
	writer := sets.Writer{Set: n.Sets.Find(Name)}
	err := writer.Prepare()
	return &Draft{sets.NewDraft(new(writer.Status()), now), n, writer}, err
}

// Fill gives the draft files, which it writes to a new directory in scratch.
func (d *Draft) Fill(files settest.Files, scratch string) error {
	dir, err := os.MkdirTemp(scratch, "")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	if err := files.Write(dir); err != nil {
		return err
	}
	return d.FillFrom(dir, scan.Options{})
}

// FillFrom gives the draft the files in a directory.
func (d *Draft) FillFrom(dir string, options scan.Options) error {
	options.MaxSize = sets.DefaultMaxSize
	listing, err := scan.List(context.Background(), dir, options)
	if err != nil {
		return err
	}
	return d.Read(context.Background(), listing, &scan.Scanner{Progress: func(int64) {}}, d.writer.Reader(), d.writer)
}

// GoBack gives the draft the files of the release before, and returns that.
func (d *Draft) GoBack() (*sets.Info, error) {
	return d.RollBack(context.Background(), 0, d.writer.Reader(), d.writer)
}

// Issue signs the draft and hands it to the node.
func (d *Draft) Issue(key ed25519.PrivateKey) (*release.Signed, error) {
	signed, err := d.Seal(key)
	if err != nil {
		return nil, err
	}
	return signed, d.node.Releases.Publish(signed.Text)
}

// Release releases files or, if they are nil, withdraws the set.
func Release(n *node.Node, files settest.Files, key ed25519.PrivateKey, now time.Time) error {
	d, err := New(n, now)
	if err == nil && files != nil {
		err = d.Fill(files, "")
	}
	if err == nil {
		_, err = d.Issue(key)
	}
	return err
}
