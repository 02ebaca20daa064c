package fsdl

import (
	"bytes"
	"iter"
	"regexp"
	"slices"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/grammar"
	"github.com/fnsrelay/fnsrelay/internal/format/strictxml"
	"github.com/fnsrelay/fnsrelay/internal/sys/fileio"
)

// A site that was made for a web server may hold the PHP source of its slides. A
// mirror runs no programs, so it would publish that source, passwords and all.

// phpTag matches the tags that open PHP code: the full one, the one that prints a
// value, and the short one. None of them matches an XML declaration.
var phpTag = regexp.MustCompile(`(?i)<\?(php\b|=|\s)`)

func phpFault(tag string) grammar.Fault {
	return grammar.Fault{
		Problem: tag + " is program source, which a mirror would serve as it is",
		Allowed: "the slide that the program writes",
	}
}

// refusePHP finds PHP in a well-formed slide, where it passes for a harmless
// processing instruction.
func (c *slide) refusePHP() {
	c.refusePHPAmong(slices.Values(c.Doc.Outside))
	c.refusePHPAmong(c.Doc.Root.Children())
}

func (c *slide) refusePHPAmong(items iter.Seq[*strictxml.Node]) {
	for item := range items {
		if item.Kind == strictxml.Instruction && strings.EqualFold(item.Name, "php") {
			c.Refuse(item.Start, phpFault("<?php"))
		}
		c.refusePHPAmong(item.Children())
	}
}

// findPHP looks for PHP in a file that is not well-formed XML. If there is some, it
// explains the failure better than the parser can.
func findPHP(raw []byte) (fault grammar.Fault, found bool) {
	text, err := fileio.DecodeText(raw)
	if err != nil {
		text = raw // a code page spells the tags as ASCII does
	}
	at := phpTag.FindIndex(text)
	if at == nil {
		return grammar.Fault{}, false
	}
	tag := bytes.TrimSpace(text[at[0]:at[1]])
	fault = phpFault(string(tag))
	fault.Line = 1 + bytes.Count(text[:at[0]], []byte("\n"))
	return fault, true
}
