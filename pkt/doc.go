// Package pkt reads and writes FidoNet mail packets as streams.
//
// A [Reader] accepts type 2 (FTS-0001), type 2+ (FSC-0039 and FSC-0048) and
// type 2.2 (FSC-0045). A [Writer] produces type 2+.
//
// The text of a [Message] is kept verbatim, so unknown control lines, line
// feeds and soft returns survive a round trip. Methods of Message read and
// edit the control lines that addressing and echomail depend on.
package pkt
