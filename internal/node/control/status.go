package control

import (
	"context"
	"encoding/json"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

// jsonResponse holds a value that a command may print as JSON. It travels as
// JSON too, because gob would turn its empty lists into nulls.
type jsonResponse struct {
	JSON []byte
}

func respondWithJSON(value any) (jsonResponse, error) {
	encoded, err := json.Marshal(value)
	return jsonResponse{encoded}, err
}

func (h *nodeHandlers) status(context.Context, none) (jsonResponse, error) {
	report, err := h.host.Report()
	if err != nil {
		return jsonResponse{}, err
	}
	return respondWithJSON(report)
}

// Status returns the node's report.
func (c *Client) Status() (report status.Report, err error) {
	response, err := routeStatus.call(c, none{})
	if err != nil {
		return report, err
	}
	err = json.Unmarshal(response.JSON, &report)
	return report, err
}

// SettledStatus is like Status, but gives changes and reports that are on their
// way a moment to arrive, so that a script may act on "in step". It gives up
// sooner if changes keep arriving.
func (c *Client) SettledStatus() (status.Report, error) {
	const (
		pause         = 50 * time.Millisecond
		limit         = 3 * time.Second
		limitWhenBusy = 700 * time.Millisecond
	)
	began := time.Now()
	var applied uint64
	for {
		report, err := c.Status()
		if err != nil || !report.Settling {
			return report, err
		}
		waited := time.Since(began)
		busy := report.Totals.Applied != applied
		if waited > limit || (busy && waited > limitWhenBusy) {
			return report, nil
		}
		applied = report.Totals.Applied
		select {
		case <-c.ctx.Done():
			return report, nil
		case <-time.After(pause):
		}
	}
}

func (h *nodeHandlers) readSources(ctx context.Context, _ none) (none, error) {
	n, release := h.useNode()
	defer release()
	return none{}, n.ReadSources(ctx)
}

// ReadSources takes in what has changed in the sources while no daemon ran.
func (c *Client) ReadSources() error {
	_, err := routeReadSources.call(c, none{})
	return err
}

func (h *nodeHandlers) settle(ctx context.Context, _ none) (none, error) {
	h.tossing.end()
	n, release := h.useNode()
	defer release()
	return none{}, h.confinement.filterError(n, n.RunOnce(ctx))
}

// Settle returns once the mirrors reflect all that the node holds. An error
// loses nothing: the mirror or link that it names catches up later.
func (c *Client) Settle() error {
	_, err := routeSettle.call(c, none{})
	return err
}
