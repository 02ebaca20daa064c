package areafix

import (
	"regexp"
	"slices"
	"strings"
)

// The wording of answers is not standardised. These patterns match what hpt,
// CrashMail and SBBSecho write.
var (
	// requestRefused turns down the whole request. hpt says so in the subject.
	requestRefused = endsWith(`(wrong|invalid) password`, `password error`, `security violation`,
		`areafix is turned off`, `your system is unknown`, `not configured (here|for areafix.*)`)

	commandRefused = endsWith(`unknown (area|command)`, `not found`, `no access( \(full limit\))?`,
		`(access to|banned from|detach from) that area`, `not attached to this area`, `no uplinks to forward`,
		`forwarding refused`, `not subscribed`, `error line`, `report to sysop`, `invalid pattern`,
		`unlink is not possible`)

	rescanRefused = endsWith(`no rescanning allowed`, `can't rescan, .*`, `no rescan possible`,
		`no access to rescan`, `rescan is not supported`, `not linked for rescan`)

	commandDone = endsWith(`attached( as read-only)?`, `detached`, `(already|not) attached to that area`,
		`added`, `removed`, `(un|already |not )linked`, `will rescan area`, `rescanned \d+ \w+`,
		`request (forwarded|sent to \S+)`, `sending .*`, `(password|packed) changed`,
		`your system is (marked as passive|already passive|active again|not paused)`)

	alreadyAttached = endsWith(`already attached to that area`)
	readOnly        = endsWith(`attached as read-only`)

	// freeText matches the subject of help, rules or a list, whose lines say nothing
	// about the request.
	freeText = regexp.MustCompile(`(?i)\b(help|list|linked|unlinked|query|available|information|rules)\b`)
	// hptDone matches the subject with which hpt answers a command that names no area.
	hptDone = regexp.MustCompile(`(?i)^areafix reply: `)
)

// quoteHeading is the line after which hpt repeats the request.
const quoteHeading = "Following is the original message text"

func endsWith(phrases ...string) *regexp.Regexp {
	return regexp.MustCompile(`(?i)\b(` + strings.Join(phrases, "|") + `)\W*$`)
}

// Verdict is what the answers to a request say, as far as their wording is known.
type Verdict struct {
	// Refused counts what the hub turned down, and RescansRefused how many of those
	// are only rescans.
	Refused, RescansRefused int
	// Unjudged lists the commands about which the answers say nothing that is known.
	Unjudged []string
	// NotRescanned counts the areas that the hub did not resend because the node had
	// subscribed to them before.
	NotRescanned int
	// ReadOnly counts the areas in which the hub takes no mail from this node.
	ReadOnly int

	isPartial bool // only some areas have a result, so another message may follow
}

// Judge reads the answers that have come so far.
func (e *Exchange) Judge() Verdict {
	if len(e.Answers) == 0 {
		return Verdict{}
	}
	if e.Ambiguous {
		return Verdict{Unjudged: e.Commands}
	}
	j := judge{commands: e.Commands, settled: map[string]bool{}}
	for _, answer := range e.Answers {
		j.readAnswer(answer)
	}
	if j.refusedAll {
		j.Refused = max(j.Refused, 1)
		return j.Verdict
	}
	for _, command := range e.Commands {
		if !j.isSettled(command) {
			j.Unjudged = append(j.Unjudged, command)
		}
	}
	j.isPartial = len(j.Unjudged) > 0 && len(j.settled) > 0
	return j.Verdict
}

// judge works out a Verdict line by line.
type judge struct {
	Verdict
	commands []string

	current    string          // the word that the last result began with, such as "+TAG"
	settled    map[string]bool // the echo tags that have a result
	understood bool            // some of the wording is known
	refusedAll bool
}

func (j *judge) readAnswer(answer Answer) {
	if requestRefused.MatchString(answer.Subject) {
		j.refusedAll = true
	}
	if hptDone.MatchString(answer.Subject) {
		j.understood = true
	}
	if freeText.MatchString(answer.Subject) {
		return
	}
	for _, line := range answer.Lines {
		if strings.HasPrefix(line, quoteHeading) {
			return
		}
		j.readLine(line)
	}
}

func (j *judge) readLine(line string) {
	// CrashMail continues a result on further lines, which are indented deeply.
	const continuation = "        "
	words := strings.Fields(line)
	if len(words) > 0 && !strings.HasPrefix(line, continuation) {
		j.current = words[0]
	}
	// The plain tag gives the result for an area that was asked for in both forms.
	isFallback := strings.HasPrefix(j.current, "=") && j.asksInBothForms()

	switch {
	case requestRefused.MatchString(line):
		j.refusedAll = true
	case rescanRefused.MatchString(line):
		// hpt takes "=TAG" for an area of that name, to which nobody is linked.
		if isFallback && strings.Contains(line, "not linked") {
			return
		}
		j.Refused++
		j.RescansRefused++
	case commandRefused.MatchString(line):
		if isFallback {
			return
		}
		j.Refused++
	case !commandDone.MatchString(line):
		return
	}
	j.understood = true
	j.settled[tagOf(j.current)] = true

	if readOnly.MatchString(line) {
		j.ReadOnly++
	}
	if alreadyAttached.MatchString(line) && slices.Contains(j.commands, rescanCommand) && !j.asksInBothForms() {
		j.NotRescanned++
	}
}

// asksInBothForms reports whether the request names the current area both as
// "=TAG" and as "TAG".
func (j *judge) asksInBothForms() bool {
	tag := tagOf(j.current)
	return slices.Contains(j.commands, tag) && slices.Contains(j.commands, "="+tag)
}

// isSettled reports whether the answers give a result for a command. Only a command
// that names a single area has a line of its own with every robot.
func (j *judge) isSettled(command string) bool {
	if strings.ContainsAny(command, "%*?") {
		return j.understood
	}
	return j.settled[tagOf(command)]
}

// tagOf returns the echo tag in a command such as "+tag,R=10".
func tagOf(command string) string {
	tag := strings.TrimLeft(command, "+-= ")
	if end := strings.IndexAny(tag, ", :"); end >= 0 {
		tag = tag[:end]
	}
	return strings.ToUpper(strings.TrimRight(tag, "."))
}
