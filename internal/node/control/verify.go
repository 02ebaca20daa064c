package control

import (
	"context"
	"errors"
	"io"

	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/internal/replica/findings"
	"github.com/fnsrelay/fnsrelay/internal/replica/mirror"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
)

// VerifyRequest says how to check the mirrors of records.
type VerifyRequest struct {
	Repair  bool
	Prune   bool // delete unknown files
	NameAll bool // name every file that differs, however many
}

// verifyProgress is one message in the response of verifyMirrors.
type verifyProgress struct {
	Checked  int              // files since the message before
	Findings *findings.Report // set once a mirror is done
}

// verifyMirrors responds with a stream of verifyProgress.
func (h *nodeHandlers) verifyMirrors(ctx context.Context, request VerifyRequest, e *exchange) error {
	for i := 0; ; i++ {
		// A reload may change the mirrors while we go through them.
		n, release := h.useNode()
		if i >= len(n.Mirrors) {
			release()
			if i == 0 {
				return errors.New("the node has no [[mirror]] to verify")
			}
			return nil
		}
		check, err := startCheck(ctx, n, n.Mirrors[i], request)
		release()
		if err == nil {
			err = h.runCheck(check, e)
		}
		check.Close()
		if err != nil {
			check.Error = err.Error()
		}
		if err := e.send(verifyProgress{Findings: &check.Report}); err != nil {
			return err
		}
	}
}

// startCheck returns a check even with an error, for the caller to report and close.
func startCheck(ctx context.Context, n *node.Node, m *mirror.Mirror, request VerifyRequest) (*mirror.Check, error) {
	check := m.NewCheck(mirror.CheckOptions{
		Repair:  request.Repair,
		Prune:   request.Prune,
		NameAll: request.NameAll,
		Behind:  request.Repair,
	})
	if !request.Repair {
		return check, nil
	}
	adoptErr := m.Adopt()
	err := errors.Join(adoptErr, n.Bootstrap.Review())
	if err == nil {
		err = m.CatchUp(ctx)
	}
	if errors.Is(err, mirror.ErrBlocked) {
		return check, nil // the check names the files that could not be written
	}
	return check, err
}

// runCheck runs a check to its end. Between its steps, it reports progress and
// lets a reload go ahead.
func (h *nodeHandlers) runCheck(check *mirror.Check, e *exchange) error {
	const filesPerStep = 4096
	for {
		before := check.Checked
		_, release := h.useNode()
		done, err := check.Step(filesPerStep)
		release()
		if err != nil {
			return err
		}
		if err := e.send(verifyProgress{Checked: check.Checked - before}); err != nil || done {
			return err
		}
	}
}

// Verify compares every mirror of records with the store.
func (c *Client) Verify(request VerifyRequest, progress func(files int)) (all []findings.Report, err error) {
	response, err := routeVerify.open(c, request, nil)
	if err != nil {
		return nil, err
	}
	defer response.close()
	for {
		var message verifyProgress
		err := response.receive(&message)
		if errors.Is(err, io.EOF) {
			return all, nil
		}
		if err != nil {
			return all, err
		}
		progress(message.Checked)
		if message.Findings != nil {
			all = append(all, *message.Findings)
		}
	}
}

func (h *nodeHandlers) trustStore(context.Context, none) (none, error) {
	n, release := h.useNode()
	defer release()
	for _, m := range n.Mirrors {
		_ = m.CheckGeneration() // so that the trust also covers a loss that only a mirror knows of
	}
	return none{}, n.Bootstrap.Skip()
}

// TrustStore has the node treat its store as complete, even if it has not caught up.
func (c *Client) TrustStore() error {
	_, err := routeTrustStore.call(c, none{})
	return err
}

// SetFindings is what VerifySets found in one set.
type SetFindings struct {
	Name string `json:"set"`
	findings.Report
}

type verifySetsRequest struct {
	Repair bool
}

func (h *nodeHandlers) verifySets(ctx context.Context, request verifySetsRequest) (all []SetFindings, err error) {
	n, release := h.useNode()
	defer release()
	for _, set := range n.Sets.All() {
		all = append(all, verifySet(ctx, set, request.Repair))
	}
	return all, ctx.Err()
}

func verifySet(ctx context.Context, set *sets.Set, repair bool) SetFindings {
	report, err := set.Verify(ctx, repair)
	if err != nil {
		report.Error = err.Error()
	}
	return SetFindings{Name: string(set.Name), Report: report}
}

// VerifySets checks every set's objects and mirror.
func (c *Client) VerifySets(repair bool) ([]SetFindings, error) {
	return routeVerifySets.call(c, verifySetsRequest{Repair: repair})
}
