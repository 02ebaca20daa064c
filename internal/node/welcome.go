package node

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/fnsrelay/fnsrelay/internal/format/keyfile"
	"github.com/fnsrelay/fnsrelay/internal/mail/binkp"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/node/invite"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
)

// AnswerJoins has the mailer admit machines that show a token. It calls joined, which
// must not block, when one has joined that this node has no link to. Call it before
// the node runs.
func (i *Inviter) AnswerJoins(joined func()) {
	i.mailer.AnswerJoins(func(key binkp.Fingerprint, request []byte) ([]byte, error) {
		response, failure := i.admit(key, request, joined)
		if refusal, isRefusal := errors.AsType[invite.Refusal](failure); isRefusal {
			response.Refusal = refusal
		} else if failure != nil {
			i.log.Error("cannot admit an invited node", "error", failure)
			return []byte("{}"), nil
		}
		body, err := json.Marshal(response)
		return body, errors.Join(failure, err)
	})
}

// admit answers one request from the holder of a key.
func (i *Inviter) admit(key binkp.Fingerprint, body []byte, joined func()) (response invite.Response, _ error) {
	var request invite.Request
	if json.Unmarshal(body, &request) != nil {
		return response, invite.Refusal("the request cannot be read")
	}
	i.mu.Lock()
	defer i.mu.Unlock()
	registry, err := invite.Load(i.config.InvitedPath())
	if err != nil {
		return response, err
	}
	invitee, err := registry.Check(request.Secret, key, i.now())
	if err != nil {
		return response, err
	}
	if request.Redeem && !invitee.Token.Used {
		invitee.Redeem(key, i.now())
		if err := registry.Save(i.config.InvitedPath()); err != nil {
			return response, fmt.Errorf("saving the link to %s: %w", invitee.Name, err)
		}
		i.log.Info("a node has joined", "name", invitee.Name, "address", invitee.Address, "pin", key)
	}
	link := i.config.Link(invitee.Address)
	response.Linked = link != nil && link.Pin == key
	response.Welcome = welcome(i.config, invitee)
	if request.Redeem && !response.Linked {
		joined()
	}
	return response, nil
}

// welcome encodes the keys anew and copies no file, so that it can hold nothing private.
func welcome(cfg *config.Config, invitee *invite.Invitee) *invite.Welcome {
	w := &invite.Welcome{
		Name:           invitee.Name,
		Address:        invitee.Address,
		InviterName:    cfg.Name,
		InviterAddress: cfg.RouteTable().Local(invitee.Address),
	}
	for _, key := range cfg.RootKeys {
		w.RootKeys += string(key.PEM())
	}
	for _, network := range cfg.Networks {
		offered := invite.Network{Name: string(network.Name), PublisherKeys: encodeKeys(network.PublisherKeys)}
		if network.Key != nil {
			offered.Key = string(network.Key.PEM())
		}
		w.Networks = append(w.Networks, offered)
	}
	for _, set := range cfg.Sets {
		offered := invite.Set{Name: set.Pattern, Keys: encodeKeys(set.Keys)}
		if set.MaxSize != sets.DefaultMaxSize {
			offered.MaxSize = set.MaxSize
		}
		w.Sets = append(w.Sets, offered)
	}
	return w
}

func encodeKeys(keys []ed25519.PublicKey) (text string) {
	for _, key := range keys {
		der, _ := x509.MarshalPKIXPublicKey(key) // never fails for an Ed25519 key
		text += string(keyfile.EncodePublic(der))
	}
	return text
}
