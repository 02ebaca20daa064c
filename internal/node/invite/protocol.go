package invite

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/binkp"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// A Request is what a new machine sends to the inviter.
type Request struct {
	Secret []byte `json:"secret"`
	// Redeem uses the token up. Without it, the request changes nothing.
	Redeem bool `json:"redeem,omitempty"`
}

// A Response has either a welcome or a refusal.
type Response struct {
	Welcome *Welcome `json:"welcome,omitempty"`
	Refusal Refusal  `json:"refusal,omitempty"`
	// Linked is set once the inviter takes calls from the new node.
	Linked bool `json:"linked,omitempty"`
}

// A Refusal is the inviter's reason not to admit a machine. The token is then as
// it was before.
type Refusal string

func (r Refusal) Error() string { return string(r) }

// A Welcome is what a new node needs for its config. All keys are public, in PEM.
type Welcome struct {
	Name           string      `json:"name"`
	Address        pkt.Address `json:"address"`
	InviterName    string      `json:"inviter_name,omitempty"`
	InviterAddress pkt.Address `json:"inviter_address"`
	RootKeys       string      `json:"root_keys,omitempty"`
	Networks       []Network   `json:"networks,omitempty"`
	Sets           []Set       `json:"sets,omitempty"`
}

// A Network is one of the inviter's [[network]] tables.
type Network struct {
	Name          string `json:"name"`
	Key           string `json:"key,omitempty"`
	PublisherKeys string `json:"publisher_keys,omitempty"`
}

// A Set is one of the inviter's [[set]] tables.
type Set struct {
	Name    string `json:"name"`
	Keys    string `json:"keys"`
	MaxSize int64  `json:"max_size,omitempty"` // zero for the default
}

// Preview returns the welcome, and leaves the token unused. A new node is set up
// from that first, so that a mistake in its options does not cost the token.
func (t Token) Preview(ctx context.Context, identity *binkp.Identity) (*Welcome, error) {
	const patience = 2 * time.Second
	response, err := t.call(ctx, identity, Request{Secret: t.Secret}, patience)
	return response.Welcome, err
}

// Redeem uses the token up, and returns once the inviter has a link to the holder
// of the identity. After any error but a [Refusal], the token may or may not be
// used, and Redeem can be called again with the same identity.
func (t Token) Redeem(ctx context.Context, identity *binkp.Identity) error {
	const patience = time.Minute
	_, err := t.call(ctx, identity, Request{Secret: t.Secret, Redeem: true}, patience)
	return err
}

// call repeats a request until it has a final response, since the inviter's
// listener closes for a moment whenever a node joins it.
func (t Token) call(ctx context.Context, identity *binkp.Identity, request Request, patience time.Duration) (Response, error) {
	const pause = 100 * time.Millisecond
	deadline := time.Now().Add(patience)
	for {
		response, err := t.callOnce(ctx, identity, request)
		isFinal := err == nil || response.Refusal != "" || errors.Is(err, binkp.ErrNotInviter)
		if isFinal || time.Now().After(deadline) {
			return response, err
		}
		select {
		case <-ctx.Done():
			return Response{}, ctx.Err()
		case <-time.After(pause):
		}
	}
}

func (t Token) callOnce(ctx context.Context, identity *binkp.Identity, request Request) (response Response, _ error) {
	body, err := json.Marshal(request)
	if err != nil {
		return response, err
	}
	body, err = binkp.CallToJoin(ctx, t.Host, t.Pin, identity, body)
	if errors.Is(err, binkp.ErrNotInviter) {
		return response, fmt.Errorf("%s: %w; check the --host of the invitation", t.Host, err)
	}
	if err == nil {
		err = json.Unmarshal(body, &response)
	}
	switch {
	case err != nil:
		return response, fmt.Errorf("no answer from the inviter at %s (%w); "+
			"check that its daemon runs, and that this machine can reach that host and port", t.Host, err)
	case response.Refusal != "":
		return response, fmt.Errorf(`%s refused: %w; get a new token there with "fnsrelay invite NAME"`, t.Host, response.Refusal)
	case response.Welcome == nil:
		return response, fmt.Errorf("%s sent neither a welcome nor a refusal; see its log", t.Host)
	case request.Redeem && !response.Linked:
		return response, fmt.Errorf("%s has taken the token, but has not opened the link; see its log", t.Host)
	}
	return response, nil
}
