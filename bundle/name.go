package bundle

import (
	"fmt"
	"regexp"
	"strings"
	"time"
)

const sequenceCharacters = "0123456789abcdefghijklmnopqrstuvwxyz"

// A stem should be hexadecimal, but some tossers mark a point with a "p".
var arcmailName = regexp.MustCompile(`^[0-9A-Za-z]{8}\.(?i:su|mo|tu|we|th|fr|sa)[0-9A-Za-z]$`)

// IsName reports whether name is that of an Arcmail bundle, in either case:
// eight letters or digits, a dot, two letters of a weekday, and a digit or
// letter. A name says nothing reliable about the sender.
func IsName(name string) bool {
	return len(name) == len("00000000.mo0") && arcmailName.MatchString(name)
}

// IsPacketName reports whether name ends in ".pkt", in either case. The stem
// may have any length, but a hidden file or a path is not a packet's name.
func IsPacketName(name string) bool {
	return strings.HasSuffix(strings.ToLower(name), ".pkt") && name[0] != '.' && !strings.ContainsAny(name, `/\`)
}

// Name returns an Arcmail name such as "0000ffff.mo0". The sequence is taken
// modulo 36: 0 to 9 give a digit, which every tosser accepts, and the rest a
// letter.
func Name(stem uint32, day time.Weekday, sequence int) string {
	const n = len(sequenceCharacters)
	return fmt.Sprintf("%08x.%s%c", stem, strings.ToLower(day.String()[:2]), sequenceCharacters[(sequence%n+n)%n])
}

// PacketName returns a packet name such as "0000ffff.pkt".
func PacketName(stem uint32) string { return fmt.Sprintf("%08x.pkt", stem) }
