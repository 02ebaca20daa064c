package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/mail/areafix"
	"github.com/fnsrelay/fnsrelay/internal/node/control"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

func init() { commands = append(commands, newAreaFixCommand) }

var rescans = map[string]areafix.Rescan{"new": areafix.RescanNew, "again": areafix.RescanAgain, "none": areafix.RescanNone}

func newAreaFixCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "areafix LINK [COMMAND...]",
		Short: "Subscribe to the node's areas at a hub that runs other software",
		Long: `Areafix asks the hub's robot, AreaFix, for every area that crosses the link and for the
messages that the hub has kept of each (a rescan), and shows the answer. Given commands, it
sends those instead. The password is the link's areafix_password, or else its packet_password.

It exits with 1 if the hub turns something down, if the answer is in words that fnsrelay does
not know, or if none has come in time. A request without an answer still stands, and --show
shows the answer once it has come. For a link that is carried by hand, it only queues the request.`,
		Example: `  fnsrelay areafix 1:100/10
  fnsrelay areafix 1:100/10 --show
  fnsrelay areafix 1:100/10 -- %QUERY -FNS.DEMO.UPDATE`,
		Args: cobra.MinimumNArgs(1),
	}
	show := cmd.Flags().Bool("show", false, "ask nothing, and show the answer to the last request")
	rescan := cmd.Flags().String("rescan", "new", "`WHICH` areas to get old messages of: new (to this node), again (all) or none")
	timeout := cmd.Flags().Duration("timeout", 90*time.Second, "how long to wait for the answer; 0 only queues the request")
	asJSON := jsonFlag(cmd)
	cmd.MarkFlagsMutuallyExclusive("show", "rescan")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return withNode(cmd, func(node *control.Client) error {
			request, err := parseHubRequest(cmd, &node.Settings, args, *rescan, *show)
			if err != nil {
				return err
			}
			if node.Settings.Link(request.Link).IsCarriedByHand {
				*timeout = 0
			}
			if !*show {
				if err := node.AskHub(request); err != nil {
					return err
				}
			}
			exchange, err := node.AwaitHub(request.Link, *timeout)
			if err != nil {
				return err
			}
			settled := settle(cmd, node)
			verdict := exchange.Judge()
			result := areaFixResult{
				HubProgress: exchange,
				Answered:    len(exchange.Answers) > 0,
				Refused:     verdict.Refused,
				Unjudged:    verdict.Unjudged,
			}
			if !*asJSON {
				printExchange(cmd, &exchange)
				printHubVerdict(cmd, verdict)
			} else if err := printJSON(cmd, result); err != nil {
				return err
			}
			onlyQueued := !*show && *timeout <= 0
			timedOut := !result.Answered && !onlyQueued
			isInDoubt := timedOut || len(result.Unjudged) > 0
			return failIf(!settled || result.Refused > 0 || isInDoubt)
		})
	}
	return cmd
}

type areaFixResult struct {
	control.HubProgress
	Answered bool     `json:"answered"`
	Refused  int      `json:"refused"`
	Unjudged []string `json:"unjudged,omitempty"`
}

func parseHubRequest(cmd *cobra.Command, settings *control.Settings, args []string, rescan string, show bool) (request control.HubRequest, err error) {
	if request.Link, err = parseLink(settings, args[0]); err != nil {
		return request, err
	}
	request.Commands = args[1:]
	for _, command := range request.Commands {
		if err := areafix.CheckCommand(command); err != nil {
			return request, usageError{err}
		}
	}
	var known bool
	request.Rescan, known = rescans[rescan]
	link := settings.Link(request.Link)
	switch {
	case !known:
		return request, usageErrorf("--rescan %q is not known; write new, again or none", rescan)
	case len(request.Commands) > 0 && (show || cmd.Flags().Changed("rescan")):
		return request, usageErrorf("commands are sent as they are; leave out --show and --rescan")
	case show:
	case !link.HasAreaFixPassword:
		return request, usageErrorf("link %s has no areafix_password or packet_password; add the one that the hub's operator gave you", link.Address)
	case link.RunsFnsrelay:
		warn(cmd, fmt.Sprintf("warning: the config takes %s for fnsrelay, which has no AreaFix and needs none; "+
			"if it runs other software, give the link reconcile_with or reconcile = false", link.Address))
	}
	return request, nil
}

func printExchange(cmd *cobra.Command, e *control.HubProgress) {
	switch {
	case len(e.Answers) > 0:
	case e.Asked.IsZero():
		printLine(cmd, `%s has not been asked; run "fnsrelay areafix %[1]s"`, e.Link)
	default:
		printLine(cmd, "asked %s at %s: %s", e.Link, e.Asked.Format(time.DateTime), strings.Join(e.Commands, " "))
		printLine(cmd, `no answer yet; the request travels with the link's mail, and "fnsrelay areafix %s --show" shows the answer`, e.Link)
		if e.CallError != "" {
			printLine(cmd, "the last call to %s failed: %s", e.Link, e.CallError)
		}
	}
	for _, answer := range e.Answers {
		printLine(cmd, "%s answers: %s", e.Link, answer.Subject)
		for _, line := range answer.Lines {
			printLine(cmd, "%s", strings.TrimRight("  "+strings.ReplaceAll(line, "\t", " "), " "))
		}
	}
	if e.Ambiguous {
		warn(cmd, "an earlier request was still open, and this robot does not say which one it answers; "+
			"to be sure, ask again")
	}
	if len(e.Earlier) > 0 {
		warn(cmd, "an answer to an earlier request came meanwhile, and does not count; --json shows it")
	}
}

func printHubVerdict(cmd *cobra.Command, v areafix.Verdict) {
	switch {
	case v.Refused > v.RescansRefused:
		warn(cmd, fmt.Sprintf("the answer has %s; the hub's operator can tell you the password, "+
			"create areas and let this node have them", status.Plural(v.Refused, "refusal")))
	case v.RescansRefused > 0:
		warn(cmd, "the hub has refused a rescan; it may keep no messages (a passthrough area); "+
			`a node in reconcile_with can send the old ones, and "--rescan none" asks the hub for none`)
	case v.NotRescanned > 0:
		warn(cmd, `the hub has not resent the areas that this node had already; "--rescan again" asks for those`)
	}
	if v.ReadOnly > 0 {
		warn(cmd, fmt.Sprintf("this node may only read %s, so the hub drops what it sends there",
			status.Plural(v.ReadOnly, "area")))
	}
	if len(v.Unjudged) > 0 {
		warn(cmd, fmt.Sprintf("the answer is unjudged: fnsrelay cannot tell what it says of %s, so read it yourself",
			strings.Join(v.Unjudged, " ")))
	}
}
