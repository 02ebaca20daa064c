package control

import (
	"context"
	"crypto"
	"crypto/ed25519"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/publisher"
	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
)

// A signingRoute is a call for which the node may need a publisher's signatures.
// Private keys stay with the command: the node sends each text as a signingStep,
// and the command writes the signature to the request body.
type signingRoute[Request any] struct {
	stream streamingRoute[signingRequest[Request]]
}

type signingRequest[Request any] struct {
	Signers []ed25519.PublicKey // if empty, the keys of the node's sources are used
	Value   Request
}

// A signingStep is a text to sign or, if it has none, the result of the call.
type signingStep struct {
	Signer  int // an index into the request's Signers
	Text    []byte
	Summary intake.Summary
}

// signing adds a signing route to the API.
func signing[Request any](
	name string,
	serve func(*recordHandlers, context.Context, Request, []crypto.Signer) (intake.Summary, error),
) signingRoute[Request] {
	respond := func(h *recordHandlers, ctx context.Context, request signingRequest[Request], e *exchange) error {
		command := &signingCommand{exchange: e, decoder: gob.NewDecoder(e.Reader)}
		var keys []crypto.Signer
		for i, public := range request.Signers {
			if len(public) != ed25519.PublicKeySize {
				return errors.New("the publisher key is not an Ed25519 key")
			}
			keys = append(keys, commandKey{command: command, index: i, public: public})
		}
		summary, err := serve(h, ctx, request.Value, keys)
		if err != nil {
			return err
		}
		return e.send(signingStep{Summary: summary})
	}
	return signingRoute[Request]{streaming(name, ofRecords, respond)}
}

// signingKeys returns the given keys or, if there are none, those of the sources.
func signingKeys(n *node.Node, keys []crypto.Signer) []crypto.Signer {
	if len(keys) > 0 {
		return keys
	}
	for _, source := range n.Config.Sources {
		if source.PublisherKey != nil {
			keys = append(keys, source.PublisherKey)
		}
	}
	return keys
}

// signatureTimeout bounds the wait for a signature, during which the node may be
// unable to write to its store.
const signatureTimeout = 10 * time.Second

// signingCommand is the node's view of a command that holds keys. It is not safe
// for concurrent use.
type signingCommand struct {
	exchange *exchange
	decoder  *gob.Decoder
	failure  error // once it is set, the command is not asked again
}

func (c *signingCommand) ask(step signingStep) (signature []byte, err error) {
	if c.failure == nil {
		c.failure = c.exchange.send(step)
	}
	if c.failure == nil {
		signature, c.failure = c.receive()
	}
	if c.failure != nil {
		return nil, fmt.Errorf("the command did not sign (%w); run it again", c.failure)
	}
	return signature, nil
}

func (c *signingCommand) receive() ([]byte, error) {
	var signature []byte
	received := make(chan error, 1)
	// After a timeout, the end of the call ends this read.
	go func() { received <- c.decoder.Decode(&signature) }()
	select {
	case err := <-received:
		return signature, err
	case <-time.After(signatureTimeout):
		return nil, fmt.Errorf("no answer for %s", signatureTimeout)
	}
}

// commandKey is a crypto.Signer whose private key is with the command.
type commandKey struct {
	command *signingCommand
	index   int
	public  ed25519.PublicKey
}

func (k commandKey) Public() crypto.PublicKey { return k.public }

// Sign checks the signature, since the caller stores its own statements unchecked.
func (k commandKey) Sign(_ io.Reader, text []byte, _ crypto.SignerOpts) ([]byte, error) {
	signature, err := k.command.ask(signingStep{Signer: k.index, Text: text})
	if err != nil {
		return nil, err
	}
	if !ed25519.Verify(k.public, text, signature) {
		return nil, errors.New("the command's signature is wrong")
	}
	return signature, nil
}

// A consent reports whether the operator has asked for an effect.
type consent func(publisher.Effect) bool

// call makes the call, and signs what the node asks for. It ends the call if the
// node asks for anything that the operator has not.
func (r signingRoute[Request]) call(c *Client, request Request, keys []ed25519.PrivateKey, isWanted consent) (intake.Summary, error) {
	arguments := signingRequest[Request]{Value: request}
	for _, key := range keys {
		arguments.Signers = append(arguments.Signers, key.Public().(ed25519.PublicKey))
	}
	body, signatures := io.Pipe()
	response, err := r.stream.open(c, arguments, body)
	if err != nil {
		return intake.Summary{}, err
	}
	defer response.close()
	defer signatures.Close()
	encoder := gob.NewEncoder(signatures)
	for {
		var step signingStep
		if err := response.receive(&step); err != nil {
			return intake.Summary{}, err
		}
		if len(step.Text) == 0 {
			return step.Summary, nil
		}
		signature, err := step.sign(keys, isWanted)
		if err != nil {
			return intake.Summary{}, fmt.Errorf("refused to sign for the node: %w; find out who controls that node", err)
		}
		_ = encoder.Encode(signature) // If the call has failed, the next receive says why.
	}
}

func (step *signingStep) sign(keys []ed25519.PrivateKey, isWanted consent) ([]byte, error) {
	if step.Signer < 0 || step.Signer >= len(keys) {
		return nil, errors.New("it asks for a key that was not offered")
	}
	effect, err := publisher.EffectOf(step.Text)
	if err != nil {
		return nil, err
	}
	if !isWanted(effect) {
		return nil, fmt.Errorf("it wants to %s %s in a way that this command did not ask for", effect.Action, effect.Name)
	}
	return ed25519.Sign(keys[step.Signer], step.Text), nil
}

// consentTo returns a consent to each of the actions on each of the names.
func consentTo(names []fnsl.Name, actions ...publisher.Action) consent {
	wanted := map[publisher.Effect]bool{}
	for _, name := range names {
		for _, action := range actions {
			wanted[publisher.Effect{Action: action, Name: name}] = true
		}
	}
	return func(effect publisher.Effect) bool { return wanted[effect] }
}
