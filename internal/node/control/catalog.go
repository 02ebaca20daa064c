package control

import (
	"bytes"
	"compress/flate"
	"context"
	"encoding/gob"
	"encoding/json"
	"errors"
	"io"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/view/catalog"
)

// A listing is a compressed stream of gob values. It is filled from one snapshot
// of the store and sent afterwards, so that a slow reader cannot keep the
// snapshot open. Compressed, a million lines cost the daemon little memory.
type listing[T any] struct {
	buffer     bytes.Buffer
	compressor *flate.Writer
	encoder    *gob.Encoder
	err        error // the first from add
}

func newListing[T any]() *listing[T] {
	l := &listing[T]{}
	l.compressor, _ = flate.NewWriter(&l.buffer, flate.BestSpeed) // only a bad level fails
	l.encoder = gob.NewEncoder(l.compressor)
	return l
}

func (l *listing[T]) add(item T) {
	if l.err == nil {
		l.err = l.encoder.Encode(item)
	}
}

func (l *listing[T]) sendTo(w io.Writer) error {
	if l.err != nil {
		return l.err
	}
	if err := l.compressor.Close(); err != nil {
		return err
	}
	_, err := l.buffer.WriteTo(w)
	return err
}

// readListing decodes a listing as it arrives.
func readListing[T any](r *response) ([]T, error) {
	items := []T{}
	decoder := gob.NewDecoder(flate.NewReader(r))
	for {
		var item T
		err := decoder.Decode(&item)
		if errors.Is(err, io.EOF) {
			return items, nil
		}
		if err != nil {
			return nil, err
		}
		items = append(items, item)
	}
}

func (h *catalogHandlers) browse(read func(*catalog.Catalog) error) error {
	n, release := h.useNode()
	defer release()
	return n.Browse(read)
}

// ListRequest holds the arguments of catalog.List.
type ListRequest struct {
	Flags  []string
	Filter catalog.Filter
}

// list responds with a listing of items.
func (h *catalogHandlers) list(_ context.Context, request ListRequest, e *exchange) error {
	items := newListing[catalog.Item]()
	err := h.browse(func(c *catalog.Catalog) error {
		return c.List(request.Flags, request.Filter, items.add)
	})
	if err != nil {
		return err
	}
	return items.sendTo(e)
}

// List returns the items that the flags select or, with no flags, all that the
// node holds.
func (c *Client) List(request ListRequest) ([]catalog.Item, error) {
	response, err := routeList.open(c, request, nil)
	if err != nil {
		return nil, err
	}
	defer response.close()
	return readListing[catalog.Item](response)
}

// LogRequest holds the arguments of catalog.Log.
type LogRequest struct {
	Filter catalog.Filter
	Period catalog.Period
}

// log responds with the catalog.Bounds, followed by a listing of changes.
func (h *catalogHandlers) log(_ context.Context, request LogRequest, e *exchange) error {
	var bounds catalog.Bounds
	changes := newListing[catalog.Change]()
	err := h.browse(func(c *catalog.Catalog) error {
		bounds = c.Log(request.Filter, request.Period, changes.add)
		return nil
	})
	if err != nil {
		return err
	}
	if err := e.send(bounds); err != nil {
		return err
	}
	return changes.sendTo(e)
}

// Log returns changes, newest first, and says what it has left out.
func (c *Client) Log(request LogRequest) (changes []catalog.Change, bounds catalog.Bounds, err error) {
	response, err := routeLog.open(c, request, nil)
	if err != nil {
		return nil, bounds, err
	}
	defer response.close()
	if err := response.receive(&bounds); err != nil {
		return nil, bounds, err
	}
	changes, err = readListing[catalog.Change](response)
	return changes, bounds, err
}

type showRequest struct {
	Name change.Name
}

func (h *catalogHandlers) show(_ context.Context, request showRequest) (response jsonResponse, err error) {
	err = h.browse(func(c *catalog.Catalog) error {
		details, err := c.Show(request.Name)
		if err != nil {
			return err
		}
		response, err = respondWithJSON(details)
		return err
	})
	return response, err
}

// Show returns all that the node knows about a name.
func (c *Client) Show(name change.Name) (details catalog.Details, err error) {
	response, err := routeShow.call(c, showRequest{name})
	if err != nil {
		return details, err
	}
	err = json.Unmarshal(response.JSON, &details)
	return details, err
}
