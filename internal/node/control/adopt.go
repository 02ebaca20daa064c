package control

import (
	"context"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
)

type adoptOptions struct {
	DryRun bool
}

type adoptResponse struct {
	Adoption sets.Adoption
	// HookError says how on_release failed after the directory was taken over.
	HookError string
}

func (h *setHandlers) adopt(ctx context.Context, request setRequest[adoptOptions]) (response adoptResponse, err error) {
	err = h.withSet(request.Set, func(w sets.Writer) error {
		adoption, err := w.Adopt(ctx, request.Value.DryRun)
		if err != nil {
			return err
		}
		response.Adoption = *adoption
		if request.Value.DryRun || !adoption.Needed {
			return nil
		}
		if err := w.RunHook(ctx); err != nil {
			response.HookError = err.Error()
		}
		return w.Flush()
	})
	return response, err
}

// Adopt lets a set take over the directory at its mirror's path. hookError says
// how on_release then failed, if it did.
func (c *Client) Adopt(name release.Name, dryRun bool) (adoption sets.Adoption, hookError string, err error) {
	response, err := routeAdopt.call(c, setRequest[adoptOptions]{Set: name, Value: adoptOptions{DryRun: dryRun}})
	return response.Adoption, response.HookError, err
}
