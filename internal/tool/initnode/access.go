package initnode

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"

	"github.com/fnsrelay/fnsrelay/internal/node/config"
)

// Rights to a file, with the letters that chmod, setfacl and test have for them.
const (
	mayRead  = "r"
	mayWrite = "w"
	mayEnter = "x"
)

// may reports whether the service has all the rights to a path. It tries them as
// the service's user, so that groups and access control lists count.
func (s *Service) may(rights, path string) bool {
	for _, right := range rights {
		test := exec.Command("test", "-"+string(right), path)
		test.Dir = "/"
		test.SysProcAttr = &syscall.SysProcAttr{
			Credential: &syscall.Credential{Uid: uint32(s.UID), Gid: uint32(s.GID), Groups: s.Groups},
		}
		if test.Run() != nil {
			return false
		}
	}
	return true
}

// checkUsable refuses an existing path that the service could not use in the
// way that a describes. For the zero access, it need only be able to enter it.
func (s *Service) checkUsable(path string, a access) error {
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	if parent := filepath.Dir(path); parent != path {
		if err := s.checkUsable(parent, access{}); err != nil {
			return err
		}
	}
	rights := a.rights(info.IsDir())
	if s.may(rights, path) {
		return nil
	}
	return fmt.Errorf(`the service's user cannot use %s; choose another place, or run "%s"`, path, grant(rights, path, info, a))
}

// rights returns what the service needs of a file or directory.
func (a access) rights(isDir bool) (rights string) {
	if a != (access{}) {
		rights += mayRead
	}
	if a.daemonOwns {
		rights += mayWrite
	}
	if isDir {
		rights += mayEnter
	}
	return rights
}

// grant returns a command that gives the service the rights, and takes none from anyone.
// An owner or a group is replaced only if it is root, which needs neither.
func grant(rights, path string, info fs.FileInfo, a access) string {
	stat := info.Sys().(*syscall.Stat_t)
	path = shellQuote(path)
	user := config.ServiceUser
	switch {
	case a.wholeTree && stat.Uid == 0:
		return fmt.Sprintf("chown -R --from=root %s %s", user, path)
	case a.wholeTree:
		return fmt.Sprintf("setfacl -R -m u:%s:rwX %s", user, path)
	case a.daemonOwns && stat.Uid == 0:
		return fmt.Sprintf("chown %s %s", user, path)
	case stat.Gid == 0:
		return fmt.Sprintf("chgrp %[1]s %[2]s && chmod g+%[3]s %[2]s", user, path, rights)
	}
	return fmt.Sprintf("setfacl -m u:%s:%s %s", user, rights, path)
}

var plainWord = regexp.MustCompile(`^[\w/.-]+$`)

func shellQuote(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
