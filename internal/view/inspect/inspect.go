// Package inspect shows what is in packets and bundles, whoever made them.
//
// It prints as it reads, so a large bundle takes little memory and a damaged
// one shows all that comes before the fault.
package inspect

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/fnsrelay/fnsrelay/bundle"
	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Options says how to read and show files.
type Options struct {
	JSON      bool
	Unpackers map[bundle.Format][]string
}

// printer lays out a report. Each message belongs to the packet before it.
type printer interface {
	packet(packetView)
	message(messageView)
	// finish returns the first error in writing the report.
	finish([]fault) error
}

// Files writes the content of each file to out. It carries on past whatever it
// cannot read, and returns those faults together.
func Files(ctx context.Context, out io.Writer, paths []string, opts Options) error {
	in := inspection{printer: newTextPrinter(out), limits: bundle.Options{Unpackers: opts.Unpackers}}
	if opts.JSON {
		in.printer = newJSONPrinter(out)
	}
	for _, path := range paths {
		err := in.showFile(ctx, path)
		in.note(source{File: printable.Line(path)}, err)
	}
	errs := []error{in.printer.finish(in.faults)}
	for _, f := range in.faults {
		errs = append(errs, fmt.Errorf("%s: %s", f.source, f.Message))
	}
	return errors.Join(errs...)
}

type inspection struct {
	printer printer
	limits  bundle.Options
	faults  []fault
}

func (in *inspection) showFile(ctx context.Context, path string) error {
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	if !info.Mode().IsRegular() {
		return errors.New("not a plain file; name a packet or a bundle")
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	visit := func(name string, size int64, packet io.Reader) error {
		from := source{File: printable.Line(path), Entry: printable.Line(name)}
		err := in.showPacket(from, size, packet)
		in.note(from, err)
		return nil
	}
	return bundle.Walk(ctx, file, info.Size(), in.limits, visit)
}

func (in *inspection) showPacket(from source, size int64, packet io.Reader) error {
	reader, err := pkt.NewReader(packet)
	if err != nil {
		return err
	}
	in.printer.packet(viewPacket(from, size, reader.Header()))
	for {
		m, err := reader.Next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		in.printer.message(viewMessage(m, reader.Header()))
	}
}

// note records err, if it is not nil, as a fault.
func (in *inspection) note(from source, err error) {
	if err == nil {
		return
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok && pathErr.Path == from.File {
		err = pathErr.Err
	}
	f := fault{source: from, Message: printable.Line(err.Error())}
	if readErr, ok := errors.AsType[*pkt.ReadError](err); ok {
		f.Offset = &readErr.Offset
	}
	if missing, ok := errors.AsType[*bundle.NoUnpackerError](err); ok {
		key, _ := missing.Format.MarshalText()
		f.Message += fmt.Sprintf("; add %s under [spool.unpackers] in the config", key)
	}
	in.faults = append(in.faults, f)
}
