package wire

import "strings"

// FewLinks is the most links that a node can have without being treated as a hub.
// A hub pays for each file once for every link, so it makes fewer and larger files.
const FewLinks = 4

// urgentStem starts the name of a file that has priority, so that the receiver
// handles it first too. Other software may use such a name by chance, which only
// changes the order in which its files are handled.
const urgentStem = 0xFFF00000

// UrgentStem turns the stem of a file name into one that marks the file as urgent.
func UrgentStem(stem uint32) uint32 { return stem | urgentStem }

// OrdinaryStem changes a stem, if necessary, so that it does not look urgent.
func OrdinaryStem(stem uint32) uint32 {
	if stem&urgentStem == urgentStem {
		return stem &^ (1 << 31)
	}
	return stem
}

// IsUrgent reports whether a file's name has an UrgentStem.
func IsUrgent(name string) bool {
	return len(name) == len("fff00000.pkt") && strings.HasPrefix(name, "fff")
}
