// Package spool keeps the directories through which an FTN tosser and a mailer
// hand each other mail: a Binkley-style [Outbound] (FTS-5005), a watched
// [Inbound], and [Bad], a folder for what could not be used.
//
// What a call has stored when it returns nil survives a power cut. Removals
// are not synced, so after one a file may be sent or tossed a second time.
//
// Files and directories are created for owner and group, less the umask, so a
// mailer that runs as another user can share them.
package spool
