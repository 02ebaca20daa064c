package inspect

import (
	"bufio"
	"fmt"
	"io"
	"strings"
)

// textPrinter writes the report for a person. Each line of message text is prefixed
// with a bar, so that it cannot be mistaken for a line of the report.
type textPrinter struct {
	out               *bufio.Writer
	packets, messages int
	inPacket          int // messages shown of the current packet
}

func newTextPrinter(out io.Writer) *textPrinter { return &textPrinter{out: bufio.NewWriter(out)} }

func (p *textPrinter) packet(v packetView) {
	p.packets++
	p.inPacket = 0
	password := "none"
	if v.HasPassword {
		password = "present"
	}
	fmt.Fprintf(p.out, "Packet %s\n", v.source)
	p.field("From", v.From)
	p.field("To", v.To)
	p.field("Created", v.Created)
	p.field("Format", fmt.Sprintf("type %s, product %04X, %d bytes", v.Type, v.Product, v.Size))
	p.field("Password", password)
	fmt.Fprintln(p.out)
}

func (p *textPrinter) message(v messageView) {
	p.messages++
	p.inPacket++
	fmt.Fprintf(p.out, "Message %d, %s\n", p.inPacket, v.Kind)
	p.field("Area", v.Area)
	p.field("From", strings.TrimSpace(v.FromName+" ("+v.From+")"))
	p.field("To", strings.TrimSpace(v.ToName+" ("+v.To+")"))
	p.field("Gate", v.Gate)
	p.field("Subject", v.Subject)
	p.field("Date", v.Date)
	p.field("Flags", strings.Join(v.Attributes, " "))
	inLine := false
	for piece := range v.Text {
		if !inLine {
			_, _ = p.out.WriteString("  | ") // Flush reports it
		}
		_, _ = p.out.WriteString(piece)
		inLine = piece != "\n"
	}
	if inLine {
		fmt.Fprintln(p.out)
	}
	fmt.Fprintln(p.out)
}

func (p *textPrinter) field(label, value string) {
	if value != "" {
		fmt.Fprintf(p.out, "  %-9s %s\n", label, value)
	}
}

// finish leaves the faults to the caller, which prints them as its error.
func (p *textPrinter) finish(faults []fault) error {
	if p.packets > 0 || len(faults) == 0 {
		fmt.Fprintf(p.out, "%s, %s\n", count(p.packets, "packet"), count(p.messages, "message"))
	}
	return p.out.Flush()
}

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
