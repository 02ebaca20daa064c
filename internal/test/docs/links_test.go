// Package docs checks the README and the manual as text.
package docs

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

const projectRoot = "../../.."

var (
	codeBlock   = regexp.MustCompile("(?ms)^ *```.*?^ *```")
	link        = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	heading     = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInAnchor = regexp.MustCompile(`[^\pL\pN_ -]`)
)

func TestEveryRelativeLinkResolves(t *testing.T) {
	for _, page := range pages(t) {
		for _, target := range targets(t, page) {
			if _, err := os.Stat(target.path); err != nil {
				t.Errorf("%s links to %s, which does not exist", page, target.path)
				continue
			}
			if target.anchor != "" && !slices.Contains(anchors(t, target.path), target.anchor) {
				t.Errorf("%s links to #%s, which %s does not have", page, target.anchor, target.path)
			}
		}
	}
}

func TestTheIndexListsEveryPage(t *testing.T) {
	index := filepath.Join(projectRoot, "docs/README.md")
	listed := targets(t, index)
	for _, page := range pages(t) {
		if filepath.Base(page) != "README.md" && !slices.Contains(listed, target{path: page}) {
			t.Errorf("%s does not link to %s", index, page)
		}
	}
}

// pages returns the paths of the README and of every page of the manual.
func pages(t *testing.T) []string {
	t.Helper()
	paths := []string{filepath.Join(projectRoot, "README.md")}
	err := filepath.WalkDir(filepath.Join(projectRoot, "docs"), func(path string, _ fs.DirEntry, err error) error {
		if filepath.Ext(path) == ".md" {
			paths = append(paths, path)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return paths
}

// target is where a link leads.
type target struct {
	path   string
	anchor string
}

// targets returns where the relative links of a page lead.
func targets(t *testing.T, page string) []target {
	t.Helper()
	var found []target
	for _, match := range link.FindAllStringSubmatch(prose(t, page), -1) {
		path, anchor, _ := strings.Cut(match[1], "#")
		if strings.Contains(path, "://") {
			continue
		}
		if path == "" {
			path = filepath.Base(page)
		}
		found = append(found, target{path: filepath.Join(filepath.Dir(page), path), anchor: anchor})
	}
	return found
}

// anchors returns the anchors that GitHub makes of the headings of a page.
func anchors(t *testing.T, page string) []string {
	t.Helper()
	var found []string
	for _, match := range heading.FindAllStringSubmatch(prose(t, page), -1) {
		words := notInAnchor.ReplaceAllString(strings.ToLower(match[1]), "")
		found = append(found, strings.ReplaceAll(words, " ", "-"))
	}
	return found
}

// prose returns the text of a page without its code blocks.
func prose(t *testing.T, page string) string {
	t.Helper()
	text, err := os.ReadFile(page)
	if err != nil {
		t.Fatal(err)
	}
	return codeBlock.ReplaceAllString(string(text), "")
}
