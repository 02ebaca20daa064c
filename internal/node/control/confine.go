package control

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/node"
)

// ErrConfined means that the session is confined to releasing one set, and the
// call would do something else.
var ErrConfined = errors.New("this ssh key may only release the set")

// releasingPaths holds the paths of the routes that a confined session may call.
// It is filled by the table in api.go, and is read-only afterwards.
var releasingPaths = map[string]bool{}

// forReleasing opens a route to sessions that are confined to releasing one set.
// Every other route is closed to them. If the route takes a setRequest, it is
// open only for that set.
func (r streamingRoute[Request]) forReleasing() streamingRoute[Request] {
	releasingPaths[r.path] = true
	return r
}

func (r unaryRoute[Request, Response]) forReleasing() unaryRoute[Request, Response] {
	r.stream.forReleasing()
	return r
}

// A confinement holds the one set that a session may release. Its zero value allows everything.
type confinement struct {
	onlySet atomic.Pointer[release.Name]
}

// confine limits the session, for good, to releasing one set. The route is not
// open to a confined session, which therefore cannot choose another.
func (c *confinement) confine(_ context.Context, name release.Name) (none, error) {
	c.onlySet.Store(&name)
	return none{}, nil
}

// checkRoute returns an error if the session may not call a route.
func (c *confinement) checkRoute(path string) error {
	only := c.onlySet.Load()
	if only == nil || releasingPaths[path] {
		return nil
	}
	return fmt.Errorf("%w %s; use another key for this command", ErrConfined, *only)
}

func (r setRequest[T]) setName() release.Name { return r.Set }

// checkSet returns an error if a request names a set that the session may not touch.
func (c *confinement) checkSet(request any) error {
	only := c.onlySet.Load()
	named, namesSet := request.(interface{ setName() release.Name })
	if only == nil || !namesSet || named.setName() == *only {
		return nil
	}
	return fmt.Errorf("%w %s, and not %s", ErrConfined, *only, named.setName())
}

// filterError replaces an error that may be about any part of the node with what
// a confined session may know. That is nil if its own set is not affected.
func (c *confinement) filterError(n *node.Node, err error) error {
	only := c.onlySet.Load()
	if only == nil || err == nil {
		return err
	}
	set := n.Sets.Find(*only)
	if set == nil {
		return nil
	}
	status := set.Status()
	if reason := cmp.Or(status.Trouble, status.HookError); reason != "" {
		return fmt.Errorf("set %s: %s", *only, reason)
	}
	return nil
}
