package main

import (
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/node/control"
	"github.com/fnsrelay/fnsrelay/pkt"
)

func init() { commands = append(commands, newInviteCommand) }

type inviteResult struct {
	Name    string      `json:"name"`
	Address pkt.Address `json:"address"`
	Host    string      `json:"host"`
	Expires time.Time   `json:"expires"`
	Token   string      `json:"token"`
}

func newInviteCommand() *cobra.Command {
	var request node.InviteRequest
	var address string
	cmd := &cobra.Command{
		Use:   "invite NAME",
		Short: "Print a token by which a new machine joins this node",
		Long: `Invite prints a token for "fnsrelay join" on the new machine. It works once, and
whoever uses it first becomes the node NAME, so send it privately. This node must
listen, and needs no reload.

Inviting a name again voids its earlier token. A reinstalled machine thus gets its
old address back, and takes over the link when it joins.`,
		Example: `  sudo fnsrelay invite paris
  sudo fnsrelay invite paris --expires 10m | ssh paris sudo fnsrelay join - --system --set shop=/var/www/shop`,
		Args: cobra.ExactArgs(1),
	}
	cmd.Flags().DurationVar(&request.Lifetime, "expires", 24*time.Hour, "how long the token can be used")
	cmd.Flags().StringVar(&address, "address", "", "give the new node this `ADDRESS` (default: a free one)")
	hostFlag(cmd, &request.Host)
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		request.Name = args[0]
		if err := checkInviteRequest(request); err != nil {
			return err
		}
		if address != "" {
			if request.Address, err = parseAddress(address); err != nil {
				return err
			}
		}
		return withNode(cmd, func(client *control.Client) error {
			invitation, err := client.Invite(request)
			if err != nil {
				return err
			}
			return printInvitation(cmd, request, invitation, *asJSON)
		})
	}
	return cmd
}

func checkInviteRequest(request node.InviteRequest) error {
	if _, err := config.ParseName(request.Name); err != nil {
		return usageError{err}
	}
	if strings.TrimSpace(request.Name) == "" {
		return usageErrorf("the name is empty; give one, such as the new machine's")
	}
	if request.Lifetime <= 0 {
		return usageErrorf(`--expires must be a length of time above zero, such as "10m" or "48h"`)
	}
	return nil
}

func printInvitation(cmd *cobra.Command, request node.InviteRequest, invitation control.Invitation, asJSON bool) error {
	if invitation.Replaces {
		warn(cmd, request.Name+" is linked already; the machine that uses this token takes its place")
	}
	if invitation.HostIsGuess {
		warnOfGuessedHost(cmd, invitation.Token.Host)
	}
	if !invitation.DaemonRuns {
		warn(cmd, "no daemon is running here; start it before the token is used")
	}
	token := invitation.Token.Encode()
	if asJSON {
		return printJSON(cmd, inviteResult{
			Name:    request.Name,
			Address: invitation.Address,
			Host:    invitation.Token.Host,
			Expires: invitation.Expires,
			Token:   token,
		})
	}
	cmd.PrintErrf("%s will be %s, and will call %s. The token works once, until %s.\n"+
		"Give it to \"fnsrelay join\" there.\n",
		request.Name, invitation.Address, invitation.Token.Host, invitation.Expires.Format("2006-01-02 15:04 MST"))
	printLine(cmd, "%s", token)
	return nil
}
