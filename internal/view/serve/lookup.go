package serve

import (
	"regexp"
	"slices"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
)

// A lookupError is an error code of FNSL 11, and the HTTP status to send instead
// if the network has published no error record for that code.
type lookupError struct{ code, status int }

var (
	badParameters      = lookupError{700, fasthttp.StatusBadRequest}
	unknownSoftware    = lookupError{701, fasthttp.StatusForbidden}
	unsupportedNetwork = lookupError{703, fasthttp.StatusNotFound}
	noSuchAddress      = lookupError{704, fasthttp.StatusNotFound}
)

var playerAgent = regexp.MustCompile(`^Frogans Player/\d+\.\d+`)

// runProgram answers a POST of address=network*gate to a lookup program.
func (h *handler) runProgram(c *fasthttp.RequestCtx, program string) error {
	var form fasthttp.Args
	form.ParseBytes(c.PostBody())
	address := string(form.Peek("address"))
	requested := networkOf(address)

	owner, err := h.programs.owner(program, requested)
	if err != nil {
		return err
	}
	// The Player can verify only the error records of the network it asked for.
	if requested != owner {
		carried, err := h.records.Networks()
		if err != nil {
			return err
		}
		if slices.Contains(carried, requested) {
			owner = requested
		}
	}

	name, err := fnsl.LookupName(address)
	switch {
	case err != nil || form.Len() != 1:
		return h.sendError(c, owner, badParameters)
	case !playerAgent.Match(c.UserAgent()):
		return h.sendError(c, owner, unknownSoftware)
	case requested != owner:
		return notFoundError{network: owner, lookupError: unsupportedNetwork}
	}
	return h.sendRecord(c, name)
}

// networkOf returns the network of an address, even a faulty one, or "".
func networkOf(address string) fnsl.Network {
	prefix, _, _ := strings.Cut(address, "*")
	network, _ := fnsl.ParseNetwork(prefix)
	return network
}

// sendError responds with the network's error record, or else with a bare status.
func (h *handler) sendError(c *fasthttp.RequestCtx, network fnsl.Network, e lookupError) error {
	sent, err := h.send(c, fnsl.ErrorName(network, e.code))
	if !sent && err == nil {
		refuse(c, e.status)
	}
	return err
}
