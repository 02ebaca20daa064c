package s3

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
	"gopkg.in/ini.v1"
)

// An accessKey signs requests. Only a temporary one has a token.
type accessKey struct{ id, secret, token string }

func (k accessKey) isComplete() bool { return k.id != "" && k.secret != "" }

// redact takes the key's secrets out of a text that a service sent.
func (k accessKey) redact(text string) string {
	// A shorter secret is a placeholder, and would match parts of ordinary words.
	const minLength = 8
	for _, secret := range []string{k.secret, k.token} {
		if len(secret) >= minLength {
			text = strings.ReplaceAll(text, secret, "[secret]")
		}
	}
	return text
}

// keySource looks for the key in AWS's environment variables, and then in its
// credentials file. The library's providers are not used because they also call
// other hosts, run programs, and fall back on unsigned requests.
type keySource struct {
	profile string // if set, the variables for a key and a profile are ignored
	// last is used while the file is unusable, as it is half-way through a renewal.
	last atomic.Pointer[accessKey]
}

// current reads the key anew, so that a renewed one is used at once.
func (s *keySource) current() (accessKey, error) {
	key, err := s.read()
	if err == nil {
		s.last.Store(&key)
		return key, nil
	}
	if last := s.last.Load(); last != nil {
		return *last, nil
	}
	return key, err
}

// wasReplaced is called after a request was refused. It reports whether the key
// that signed it is no longer the one on offer.
func (s *keySource) wasReplaced(used accessKey) bool {
	key, err := s.read()
	if err != nil {
		s.last.Store(nil) // From now on, the error says what is wrong with the file.
	}
	return key != used
}

func (s *keySource) read() (accessKey, error) {
	key := accessKey{
		id:     os.Getenv("AWS_ACCESS_KEY_ID"),
		secret: os.Getenv("AWS_SECRET_ACCESS_KEY"),
		token:  os.Getenv("AWS_SESSION_TOKEN"),
	}
	remedy := "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or provide a credentials file"
	switch {
	case s.profile != "":
		remedy = "provide a credentials file with [" + s.profile + "]"
	case key.isComplete():
		return key, nil
	case key.id != "" || key.secret != "":
		return accessKey{}, errors.New("only one of AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY is set; set both")
	}
	home, _ := os.UserHomeDir()
	defaultPath := filepath.Join("/", home, ".aws", "credentials")
	path := cmp.Or(os.Getenv("AWS_SHARED_CREDENTIALS_FILE"), defaultPath)
	content, err := os.ReadFile(path)
	if err != nil {
		return accessKey{}, fmt.Errorf("no access key: %s (%w)", remedy, err)
	}
	return parseKeyFile(path, content, cmp.Or(s.profile, os.Getenv("AWS_PROFILE"), "default"))
}

func parseKeyFile(path string, content []byte, profile string) (accessKey, error) {
	// Windows PowerShell writes UTF-16, with a byte order mark.
	content, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), content)
	if err != nil {
		return accessKey{}, fmt.Errorf("%s is not text: %w", path, err)
	}
	file, err := ini.LoadSources(ini.LoadOptions{SpaceBeforeInlineComment: true, InsensitiveKeys: true}, content)
	if err != nil {
		// The parser's error would quote the line, which may be the secret.
		return accessKey{}, fmt.Errorf(`%s has a line that is neither "[profile]" nor "name = value"`, path)
	}
	section := file.Section(profile)
	key := accessKey{
		id:     section.Key("aws_access_key_id").Value(),
		secret: section.Key("aws_secret_access_key").Value(),
		token:  section.Key("aws_session_token").Value(),
	}
	if !key.isComplete() {
		return accessKey{}, fmt.Errorf("no access key: %s needs aws_access_key_id and aws_secret_access_key under [%s]", path, profile)
	}
	return key, nil
}
