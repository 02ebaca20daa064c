// Package rsh builds the command line of a remote shell, such as ssh.
package rsh

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// ssh is the default remote shell. It asks for no terminal, which would alter the
// data, and gives up on a host that has been silent for a minute.
var ssh = []string{"ssh", "-T", "-o", "ServerAliveInterval=15", "-o", "ServerAliveCountMax=4"}

// destinationPattern admits nothing that ssh could take for an option, or that a
// shell would interpret if a ProxyCommand passed it on.
var destinationPattern = regexp.MustCompile(`^(\w[\w.@-]*@)?(\w[\w.-]*|[[:xdigit:].]*:[[:xdigit:].]*:[[:xdigit:]:.]*(%\w+)?)$`)

// CommandLine returns the arguments that run a command at [USER@]HOST. The shell is
// a program with its options, as in RSYNC_RSH, or empty for ssh. The words of the
// command are read by a shell on the host, and so must not come from outside.
func CommandLine(shell, destination string, command ...string) ([]string, error) {
	if !destinationPattern.MatchString(destination) {
		return nil, fmt.Errorf("%q is not of the form HOST or USER@HOST", destination)
	}
	program, err := split(shell)
	if err != nil {
		return nil, err
	}
	if len(program) == 0 {
		program = ssh
	}
	return slices.Concat(program, []string{destination}, command), nil
}

// split cuts a text into words at spaces, except inside quotes. As in rsync, a
// doubled quote inside quotes stands for itself, and a backslash is not special.
func split(text string) (words []string, err error) {
	for text = strings.TrimLeft(text, " "); text != ""; text = strings.TrimLeft(text, " ") {
		var word string
		word, text, err = cutWord(text)
		if err != nil {
			return nil, err
		}
		words = append(words, word)
	}
	return words, nil
}

func cutWord(text string) (word, rest string, err error) {
	for {
		i := strings.IndexAny(text, ` '"`)
		if i < 0 {
			return word + text, "", nil
		}
		word += text[:i]
		if text[i] == ' ' {
			return word, text[i:], nil
		}
		quote := text[i : i+1]
		quoted, after, isClosed := strings.Cut(text[i+1:], quote)
		if !isClosed {
			return "", "", errors.New("the remote shell's command has a quote that is not closed")
		}
		word += quoted
		if strings.HasPrefix(after, quote) {
			word += quote
		}
		text = after
	}
}
