package config

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/keyfile"
)

// A keyFile is a key file that the config names.
type keyFile struct {
	keyPath keyPath
	path    string
	private bool
}

// readKey reads the key file whose path is under key.
func readKey[K any](t *table, key string, parse func([]byte) (K, error)) K {
	return readValue(t, key, keyLoader(t.reader, t.keyPath.key(key), parse))
}

// readKeys reads all the keys in each file in the list under key.
func readKeys[K any](t *table, key string, parse func([]byte) ([]K, error)) []K {
	return slices.Concat(readList(t, key, keyLoader(t.reader, t.keyPath.key(key), parse))...)
}

// keyLoader returns a parse function that takes a path and reads the key there.
func keyLoader[K any](r *reader, p keyPath, parse func([]byte) (K, error)) func(string) (K, error) {
	return func(text string) (key K, err error) {
		// Catch a pasted key here, since an error about the path would print it.
		if strings.Contains(text, "-----BEGIN") {
			return key, errors.New("found a key; save it to a file, and write the file's path here")
		}
		path, err := r.parsePath(text)
		if err != nil {
			return key, err
		}
		file, err := readKeyFile(path)
		if err != nil {
			return key, err
		}
		r.keyFiles = append(r.keyFiles, keyFile{keyPath: p, path: path, private: keyfile.HoldsPrivate(file)})
		if key, err = parse(file); err != nil {
			return key, fmt.Errorf("%s: %w", path, err)
		}
		return key, nil
	}
}

func readKeyFile(path string) ([]byte, error) {
	raw, err := os.ReadFile(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("%s does not exist; put the key there, or correct the path", path)
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("%s may not be read; %s", path, accessHint)
	case err != nil:
		return nil, fmt.Errorf("%w; name a PEM file", err)
	}
	return raw, nil
}
