package checkout

import (
	"io"
	"iter"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/treedir"
)

// Files yields the regular files at the mirror's path that can be opened, whoever
// put them there. It follows no link below the top.
func (m Mirror) Files() iter.Seq[io.Reader] {
	return func(yield func(io.Reader) bool) {
		if top, err := m.OpenTop(); err == nil {
			yieldFiles(top, tree.MaxDepth, yield)
		}
	}
}

// yieldFiles closes dir, and reports whether to go on.
func yieldFiles(dir *treedir.Dir, depthLeft int, yield func(io.Reader) bool) bool {
	defer dir.Close()
	if depthLeft == 0 {
		return true
	}
	names, _ := dir.Names()
	for _, name := range names {
		goOn := true
		if file, err := dir.OpenRegular(name); err == nil {
			goOn = yield(file)
			_ = file.Close()
		} else if inner, err := dir.Open(name); err == nil {
			goOn = yieldFiles(inner, depthLeft-1, yield)
		}
		if !goOn {
			return false
		}
	}
	return true
}
