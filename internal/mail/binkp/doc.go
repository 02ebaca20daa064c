// Package binkp is the built-in mailer. It carries files between the outbound
// and the inbounds of linked nodes by binkp/1.0 (FTS-1026), with CRAM-MD5, NR
// mode and resume. Between two fnsrelay nodes it adds TLS with pinned keys and
// sessions that stay open; docs/internals/binkp.md specifies both.
//
// A Mailer has one link for each neighbour's address. A connection is dialled
// (call.go) or accepted (answer.go), logs in, and becomes the link's session
// (admit.go). A session runs a sender, which offers the files of its queue, and a
// receiver, which stores files in the link's inbox.
package binkp
