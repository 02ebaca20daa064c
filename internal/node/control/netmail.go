package control

import (
	"context"
	"errors"

	"github.com/fnsrelay/fnsrelay/internal/view/inspect"
)

type netmailResponse struct {
	Messages []inspect.Netmail
	Failure  string // why there may be more
}

func (h *mailHandlers) netmail(context.Context, none) (response netmailResponse, err error) {
	n, release := h.useNode()
	defer release()
	mailbox := inspect.Mailbox{Dir: n.Config.Spool.Foreign, Home: n.Config.Addresses[0]}
	response.Messages, err = mailbox.Read()
	if err != nil {
		response.Failure = err.Error()
	}
	return response, nil
}

// Netmail returns the messages that people have written to the node. With an
// error, it still returns those that could be read.
func (c *Client) Netmail() ([]inspect.Netmail, error) {
	response, err := routeNetmail.call(c, none{})
	if response.Failure != "" {
		err = errors.New(response.Failure)
	}
	return response.Messages, err
}
