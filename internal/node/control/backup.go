package control

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
)

// backup responds with the bytes of a consistent copy of the store.
func (h *nodeHandlers) backup(_ context.Context, _ none, e *exchange) error {
	n, release := h.useNode()
	release() // the store outlasts a reload, so a reload need not wait for the copy
	buffered := bufio.NewWriterSize(e, frameSize)
	if _, err := n.Store.WriteTo(buffered); err != nil {
		return err
	}
	return buffered.Flush()
}

// Backup puts a copy of the store at path, whole or not at all.
func (c *Client) Backup(path string, progress func(bytes int)) error {
	if sameFile(path, node.StorePath(&config.Config{StateDir: c.Settings.StateDir})) {
		return fmt.Errorf("%s is the store itself; name another file", path)
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a plain file; name one, such as store.backup", path)
	}
	temp, err := durable.CreateTemp(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer os.Remove(temp.Name())
	err = c.copyStore(temp, progress)
	if err := errors.Join(err, temp.Close()); err != nil {
		return err
	}
	if err := store.MarkAsBackup(temp.Name()); err != nil {
		return err
	}
	if err := durable.Rename(temp.Name(), path); err != nil {
		return err
	}
	return durable.SyncDir(filepath.Dir(path))
}

func (c *Client) copyStore(to *os.File, progress func(bytes int)) error {
	response, err := routeBackup.open(c, none{}, nil)
	if err != nil {
		return err
	}
	defer response.close()
	buffer := make([]byte, 1<<20)
	for {
		n, readErr := response.Read(buffer)
		if err := durable.Write(to, buffer[:n]); err != nil {
			return err
		}
		progress(n)
		if errors.Is(readErr, io.EOF) {
			return durable.Sync(to)
		}
		if readErr != nil {
			return readErr
		}
	}
}
