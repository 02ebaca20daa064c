package sets

import (
	"fmt"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
)

// checkLinksStayInside returns an error if a whole tree has symbolic links that can
// lead out of it. Each mirror checks this itself, whatever the publisher allowed.
func checkLinksStayInside(source tree.Source, root tree.Ref) error {
	links, err := tree.ReadLinks(source, root)
	if err != nil {
		return err
	}
	outside := links.Outside()
	if len(outside) == 0 {
		return nil
	}
	first := outside[0]
	return fmt.Errorf("the symbolic link %.200q leads out of the mirror, to %.200q (%d such in all); "+
		"set outside_links = true in this node's [[set]], or release with --links follow", first, links[first], len(outside))
}
