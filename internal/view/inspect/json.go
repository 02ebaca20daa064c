package inspect

import (
	"bufio"
	"encoding/json"
	"io"
	"strings"
)

// jsonPrinter writes {"packets":[{…,"messages":[…]}],"errors":[…]} piece by
// piece, with a line for each packet and message.
type jsonPrinter struct {
	out *bufio.Writer
	// What goes before the next packet, and before the next message.
	beforePacket, beforeMessage string
}

const endOfPacket = "\n  ]}"

func newJSONPrinter(out io.Writer) *jsonPrinter {
	p := &jsonPrinter{out: bufio.NewWriter(out)}
	p.write(`{"packets":[`)
	return p
}

func (p *jsonPrinter) packet(v packetView) {
	openObject := strings.TrimSuffix(encode(v), "}")
	p.write(p.beforePacket, "\n  ", openObject, `,"messages":[`)
	p.beforePacket = endOfPacket + ","
	p.beforeMessage = ""
}

func (p *jsonPrinter) message(v messageView) {
	p.write(p.beforeMessage, "\n    ", strings.TrimSuffix(encode(v), "}"), `,"text":"`)
	for piece := range v.Text {
		quoted := encode(piece)
		p.write(quoted[1 : len(quoted)-1])
	}
	p.write(`"}`)
	p.beforeMessage = ","
}

func (p *jsonPrinter) finish(faults []fault) error {
	p.write(strings.TrimSuffix(p.beforePacket, ","), "\n]")
	if len(faults) > 0 {
		p.write(`,"errors":`, encode(faults))
	}
	p.write("}\n")
	return p.out.Flush()
}

func (p *jsonPrinter) write(pieces ...string) {
	for _, piece := range pieces {
		_, _ = p.out.WriteString(piece) // Flush reports it
	}
}

func encode[T packetView | messageView | []fault | string](view T) string {
	var b strings.Builder
	encoder := json.NewEncoder(&b)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(view) // strings and numbers always encode
	return strings.TrimSuffix(b.String(), "\n")
}
