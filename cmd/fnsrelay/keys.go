package main

import (
	"crypto/ed25519"
	"os"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/publisher"
)

// readKeyFlag reads the key file that a flag names.
func readKeyFlag[K any](flag, path string, parse func([]byte) (K, error)) (key K, err error) {
	file, err := os.ReadFile(path)
	if err != nil {
		return key, usageErrorf("%s: %w", flag, err)
	}
	if key, err = parse(file); err != nil {
		return key, usageErrorf("%s %s: %w", flag, path, err)
	}
	return key, nil
}

// readRootKeys reads every key in the files that --root-key names.
func readRootKeys(paths []string) (all []*fnsl.PublicKey, err error) {
	for _, path := range paths {
		keys, err := readKeyFlag("--root-key", path, fnsl.ParsePublicKeys)
		if err != nil {
			return nil, err
		}
		all = append(all, keys...)
	}
	return all, nil
}

// readPrivateKeyFlag is readKeyFlag for a key that may have a passphrase.
func readPrivateKeyFlag[K any](flag, path string, secrets *passphrases, parse func([]byte) (K, error)) (K, error) {
	return readKeyFlag(flag, path, func(file []byte) (key K, err error) {
		if file, err = secrets.unlock(path, file); err != nil {
			return key, err
		}
		return parse(file)
	})
}

// publisherKeyFlag adds --key, and returns a function that reads the key that it names.
func publisherKeyFlag(cmd *cobra.Command, purpose string) func() ([]ed25519.PrivateKey, error) {
	path := cmd.Flags().String("key", "", "publisher's private key `PEM`, "+purpose+" (default: the publisher_key of a source)")
	secrets := passphraseFlag(cmd)
	return func() ([]ed25519.PrivateKey, error) {
		if *path == "" {
			return nil, nil
		}
		key, err := readPrivateKeyFlag("--key", *path, secrets, publisher.ParsePrivateKey)
		if err != nil {
			return nil, err
		}
		return []ed25519.PrivateKey{key}, nil
	}
}
