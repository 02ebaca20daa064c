package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/fnsrelay/fnsrelay/internal/format/keyfile"
	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
)

// passphrases opens the encrypted keys of one command.
type passphrases struct {
	cmd    *cobra.Command
	unread []string // files; each is read once, since it may be a pipe
	known  [][]byte
}

// passphraseFlag adds --passphrase-file.
func passphraseFlag(cmd *cobra.Command) *passphrases {
	p := &passphrases{cmd: cmd}
	cmd.Flags().StringArrayVar(&p.unread, "passphrase-file", nil,
		"`FILE` whose first line opens an encrypted key; may be repeated (default: ask on the terminal)")
	return p
}

// unlock returns the key file at path, decrypted if it needs to be.
func (p *passphrases) unlock(path string, file []byte) ([]byte, error) {
	if !keyfile.Encrypted(file) {
		return file, nil
	}
	if err := p.readFiles(); err != nil {
		return nil, err
	}
	if len(p.known) == 0 {
		typed, err := p.ask(path)
		if err != nil {
			return nil, err
		}
		return keyfile.Unlock(file, typed)
	}
	for _, passphrase := range p.known {
		if unlocked, err := keyfile.Unlock(file, passphrase); !errors.Is(err, keyfile.ErrPassphrase) {
			return unlocked, err
		}
	}
	return nil, fmt.Errorf("%w; the first line of a --passphrase-file must hold it", keyfile.ErrPassphrase)
}

func (p *passphrases) readFiles() error {
	for _, path := range p.unread {
		text, err := os.ReadFile(path)
		if err != nil {
			return fmt.Errorf("--passphrase-file: %w", err)
		}
		line, _, _ := bytes.Cut(text, []byte("\n"))
		// Given a file from Windows, OpenSSL takes the CR for part of the passphrase,
		// so both forms are tried.
		trimmed := bytes.TrimPrefix(line, []byte("\uFEFF"))
		trimmed = bytes.TrimSuffix(trimmed, []byte("\r"))
		p.known = append(p.known, trimmed, line)
	}
	p.unread = nil
	return nil
}

// ask reads a passphrase from the terminal, and turns the echo on again even if
// it is interrupted.
func (p *passphrases) ask(path string) ([]byte, error) {
	terminal := int(os.Stdin.Fd())
	state, err := term.GetState(terminal)
	if err != nil {
		return nil, errors.New("the key is encrypted, and there is no terminal to ask on; give its passphrase with --passphrase-file")
	}
	fmt.Fprintf(p.cmd.ErrOrStderr(), "Passphrase for %s: ", printable.Line(path))
	defer fmt.Fprintln(p.cmd.ErrOrStderr())

	var typed []byte
	done := make(chan error, 1)
	go func() {
		var err error
		typed, err = term.ReadPassword(terminal)
		done <- err
	}()
	select {
	case err := <-done:
		return typed, err
	case <-p.cmd.Context().Done():
		return nil, errors.Join(errors.New("interrupted"), term.Restore(terminal, state))
	}
}
