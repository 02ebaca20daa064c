package node

import "github.com/fnsrelay/fnsrelay/internal/format/release"

// IsSeeding reports whether the link wants only the pages of a set's first release.
func (l *Link) IsSeeding(set release.Name) bool { return l.capabilities.Load().IsSeeding(set) }
