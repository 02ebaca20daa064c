// Package areafix subscribes a node to its areas at a hub that runs other
// software. The request is netmail to the hub's robot (FSC-0057), and the
// answer is netmail written for people, which is kept to be shown.
package areafix

import (
	"fmt"
	"hash/crc32"
	"slices"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// rescanCommand asks for the old messages of the areas in the lines below it.
const rescanCommand = "%RESCAN"

// Rescan says for which areas the hub should resend its old messages.
type Rescan uint8

// The kinds of rescan.
const (
	RescanNew   Rescan = iota // those that the request subscribes to
	RescanNone                // none
	RescanAgain               // also those that the node has subscribed to before
)

// Commands returns the lines that subscribe to areas. The hub takes mail only
// from subscribers, so areas that the node only sends are among them.
func Commands(sendOnly, accepted []change.Area, rescan Rescan) (commands []string) {
	add := func(prefix string, areas []change.Area) {
		for _, a := range areas {
			commands = append(commands, prefix+a.String())
		}
	}
	add("+", sendOnly)
	if rescan == RescanNone || len(accepted) == 0 {
		add("+", accepted)
		return commands
	}
	commands = append(commands, rescanCommand)
	if rescan == RescanAgain {
		// CrashMail resends an area that the node already has only in this form, which
		// hpt does not know. It comes first, so that a new area is not resent twice.
		add("=", accepted)
	}
	// hpt resends nothing for a tag that is written with a plus sign.
	add("", accepted)
	return commands
}

// CheckCommand refuses what would not reach a robot as one line.
func CheckCommand(command string) error {
	const maxLength = 79
	isUnprintable := func(r rune) bool { return r < ' ' || r > '~' }
	if command == "" || len(command) > maxLength || strings.ContainsFunc(command, isUnprintable) {
		return fmt.Errorf(`%.100q is not a command; `+
			`write one line of at most %d ASCII characters, such as "%%LIST"`, command, maxLength)
	}
	return nil
}

// compose builds a request. It has no tear line, which some robots would read as a
// command.
func (c *Client) compose(msgID string, commands []string) *pkt.Message {
	m := &pkt.Message{
		Attributes: pkt.Private,
		Date:       pkt.FormatDate(c.Now().UTC()),
		FromName:   senderName(msgID),
		ToName:     "AreaFix",
		Subject:    c.Password,
		Text:       fmt.Appendf(nil, "\x01MSGID: %s\r%s\r", msgID, strings.Join(commands, "\r")),
	}
	m.SetAddresses(c.Local, c.Link)
	return m
}

// senderName returns the name that a request comes from. Each request has its own,
// so that the name on an answer tells which one is meant.
func senderName(msgID string) string {
	return fmt.Sprintf("%s %08x", wire.Program, crc32.ChecksumIEEE([]byte(msgID)))
}

// withoutSecrets cuts the new password off a command that sets one.
func withoutSecrets(commands []string) []string {
	commands = slices.Clone(commands)
	for i, command := range commands {
		verb, _, _ := strings.Cut(strings.TrimSpace(command), " ")
		if strings.HasSuffix(strings.ToUpper(verb), "PWD") {
			commands[i] = verb
		}
	}
	return commands
}
