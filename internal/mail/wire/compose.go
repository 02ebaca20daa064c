package wire

import (
	"bytes"
	"fmt"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// maxPartText leaves room in 60,000 bytes for the longest SEEN-BY and PATH.
const maxPartText = 43000

// Composer writes the messages of one packet. It reuses its memory, so a
// message is valid only during the call that receives it.
type Composer struct {
	from, to pkt.Address
	date     string

	area     change.Area
	areaLine string

	// These are reused from one message to the next.
	body, text, objectBatch []byte
	message                 pkt.Message
}

// NewComposer returns a Composer for mail from one address to another.
func NewComposer(from, to pkt.Address, now time.Time) *Composer {
	return &Composer{from: from, to: to, date: pkt.FormatDate(now.UTC())}
}

// Echomail emits the messages that carry a change. It gives a change without a
// MSGID a fresh one.
func (c *Composer) Echomail(
	name change.Name, ch change.Change, seenBy, path []pkt.NetNode, emit func(*pkt.Message) error,
) error {
	return c.echo(name, topicOfForm[ch.Form], ch, seenBy, path, emit)
}

func (c *Composer) echo(
	name change.Name, topic Topic, ch change.Change, seenBy, path []pkt.NetNode, emit func(*pkt.Message) error,
) error {
	if a := name.Area(); a != c.area {
		c.area = a
		c.areaLine = "AREA:" + a.String() + "\r"
	}
	author, ok := authorOf(ch.MsgID)
	if !ok {
		author = c.from.String()
	}
	const maxSubject = 71
	subject := string(name[:min(len(name), maxSubject)])
	return c.split(c.areaLine, ch.MsgID, topic, ch.Body, func(text []byte) error {
		text = append(text, "--- "+Program+"\r * Origin: "+Program+" ("...)
		text = append(text, author...)
		text = append(text, ")\r"...)
		text = pkt.AppendSeenBy(text, seenBy)
		c.text = pkt.AppendPath(text, path)
		return emit(c.fill("All", subject, 0))
	})
}

var netmailAttributes = map[Topic]pkt.Attribute{
	Request: pkt.ReturnReceiptRequest,
	Receipt: pkt.IsReturnReceipt,
	Trace:   pkt.AuditRequest,
}

// Netmail emits the messages that carry control mail.
func (c *Composer) Netmail(topic Topic, body []byte, emit func(*pkt.Message) error) error {
	return c.split("", "", topic, body, func(text []byte) error {
		c.text = text
		m := c.fill(Program, string(topic), pkt.Private|netmailAttributes[topic])
		m.SetAddresses(c.from, c.to)
		return emit(m)
	})
}

func (c *Composer) fill(toName, subject string, attributes pkt.Attribute) *pkt.Message {
	c.message = pkt.Message{
		From:       c.from.NetNode(),
		To:         c.to.NetNode(),
		Attributes: attributes,
		Date:       c.date,
		ToName:     toName,
		FromName:   Program,
		Subject:    subject,
		Text:       c.text,
	}
	return &c.message
}

// split encodes a body into as many messages as it needs. It calls finish with the
// text of each, which runs up to the end of that message's part of the body.
func (c *Composer) split(heading, msgID string, topic Topic, body []byte, finish func(text []byte) error) error {
	c.body = appendBody(c.body[:0], body)
	parts := cutAtLineEnds(c.body)
	var hash Hash
	if len(parts) > 1 {
		hash = HashOf(body)
	}
	for i, part := range parts {
		// Parts that shared a MSGID would be dropped as duplicates.
		if msgID == "" || len(parts) > 1 {
			msgID = NewMsgID(c.from)
		}
		text := c.text[:0]
		text = append(text, heading...)
		text = append(text, "\x01MSGID: "...)
		text = append(text, msgID...)
		text = append(text, "\r\x01TZUTC: 0000\r\x01"+topicKludge+": "+version+" "...)
		text = append(text, topic...)
		text = append(text, '\r')
		if len(parts) > 1 {
			text = fmt.Appendf(text, "\x01%s: %x %d/%d\r", partKludge, hash, i+1, len(parts))
		}
		if err := finish(append(text, part...)); err != nil {
			return err
		}
	}
	return nil
}

func cutAtLineEnds(text []byte) (parts [][]byte) {
	for len(text) > maxPartText {
		end := bytes.LastIndexByte(text[:maxPartText], '\r') + 1
		parts = append(parts, text[:end])
		text = text[end:]
	}
	return append(parts, text)
}
