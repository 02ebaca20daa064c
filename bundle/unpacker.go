package bundle

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

const (
	// outputCheckInterval is how often a running unpacker's files are measured.
	outputCheckInterval = 10 * time.Millisecond
	maxTranscript       = 400
)

// walkUnpacked has another program unpack the archive, and visits what it left.
// The archive is known to be whole, and to hold that many packets.
func walkUnpacked(
	ctx context.Context, file *io.SectionReader, format Format, packets int, opts Options, visit visitFunc,
) error {
	if len(opts.Unpackers[format]) == 0 {
		return &NoUnpackerError{format}
	}
	work, err := os.MkdirTemp(opts.TempDir, "unpack-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(work)
	if work, err = filepath.Abs(work); err != nil {
		return err
	}
	// Some unpackers add their own suffix to a name that has none.
	archive := filepath.Join(work, "bundle."+strings.ToLower(format.String()))
	if err := copyToFile(archive, file); err != nil {
		return err
	}
	dir := filepath.Join(work, "out")
	if err := os.Mkdir(dir, 0o700); err != nil {
		return err
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	defer root.Close()

	if err := runUnpacker(ctx, opts.Unpackers[format], archive, root, opts); err != nil {
		return fmt.Errorf("the %s unpacker: %w", format, err)
	}
	names, err := listOutput(root, opts)
	if err != nil {
		return err
	}
	if len(names) == 0 {
		return fmt.Errorf("the %s unpacker left no files; "+
			"it must unpack {archive} into {dir}, its working directory", format)
	}
	for _, name := range names {
		if err := visitFile(root, name, visit); err != nil {
			return err
		}
	}
	if len(names) < packets {
		return fmt.Errorf("the %s unpacker left %d of the bundle's %d files; "+
			"if some have the same name, unpack those by hand", format, len(names), packets)
	}
	return nil
}

// runUnpacker runs the command until it ends, its time is up or its output
// passes a limit.
func runUnpacker(ctx context.Context, command []string, archive string, root *os.Root, opts Options) error {
	errTimeout := fmt.Errorf("it did not finish within %v", opts.UnpackTimeout)
	ctx, stop := context.WithTimeoutCause(ctx, opts.UnpackTimeout, errTimeout)
	defer stop()
	ctx, abort := context.WithCancelCause(ctx)
	defer abort(nil)

	placeholders := strings.NewReplacer("{archive}", archive, "{dir}", root.Name())
	var args []string
	for _, arg := range command[1:] {
		args = append(args, placeholders.Replace(arg))
	}
	var output transcript
	cmd := exec.CommandContext(ctx, command[0], args...)
	cmd.Dir = root.Name()
	cmd.Stdout = &output
	cmd.Stderr = &output
	cmd.Env = []string{"PATH=" + os.Getenv("PATH")}
	cmd.WaitDelay = time.Second
	killAsGroup(cmd)
	if err := cmd.Start(); err != nil {
		return err
	}
	ended := make(chan error, 1)
	go func() { ended <- cmd.Wait() }()

	check := time.NewTicker(outputCheckInterval)
	defer check.Stop()
	for {
		select {
		case <-check.C:
			// Other errors may be no more than a file that was just renamed.
			if _, err := listOutput(root, opts); isOverLimit(err) {
				abort(err)
			}
		case err := <-ended:
			if ctx.Err() != nil {
				return context.Cause(ctx)
			}
			if err != nil {
				return fmt.Errorf("%w: %q", err, strings.Join(strings.Fields(string(output)), " "))
			}
			return nil
		}
	}
}

// listOutput returns the files under root if all are plain and within limits.
func listOutput(root *os.Root, opts Options) ([]string, error) {
	var names []string
	var faults error
	spent := budget{limits: opts}
	// A fault does not end the walk, or it could hide a growing file behind it.
	err := filepath.WalkDir(root.Name(), func(path string, entry fs.DirEntry, err error) error {
		if path == root.Name() {
			return err
		}
		name := path[len(root.Name())+1:]
		var info fs.FileInfo
		if err == nil {
			info, err = entry.Info()
		}
		switch {
		case err != nil:
			faults = err
		case info.Mode().IsRegular():
			names = append(names, name)
			if err := spent.addBytes(uint64(info.Size())); err != nil {
				return err
			}
		case !info.IsDir():
			faults = fmt.Errorf("the bundle holds %q, a link or special file; the sender must pack only packets", name)
		}
		return spent.addEntry()
	})
	if err != nil {
		return nil, err
	}
	return names, faults
}

func visitFile(root *os.Root, name string, visit visitFunc) error {
	file, err := root.Open(name)
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	return visit(name, info.Size(), io.LimitReader(file, info.Size()))
}

func copyToFile(path string, content io.Reader) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	_, err = io.Copy(file, content)
	return errors.Join(err, file.Close())
}

// transcript keeps the end of what a program prints, where its complaint is.
type transcript []byte

func (t *transcript) Write(p []byte) (int, error) {
	*t = append(*t, p...)
	*t = (*t)[max(0, len(*t)-maxTranscript):]
	return len(p), nil
}
