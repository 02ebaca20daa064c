package s3

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/minio/minio-go/v7/pkg/credentials"
	"gopkg.in/ini.v1"
)

// localKey is a credentials provider that looks in AWS's environment variables,
// and then in its credentials file. The library's own providers are not used
// because they also call other hosts, run programs, and fall back on unsigned requests.
type localKey struct{}

// IsExpired is always false. The Client expires the key itself after a failure.
func (localKey) IsExpired() bool { return false }

func (k localKey) RetrieveWithCredContext(*credentials.CredContext) (credentials.Value, error) {
	return k.Retrieve()
}

func (localKey) Retrieve() (credentials.Value, error) {
	id := os.Getenv("AWS_ACCESS_KEY_ID")
	secret := os.Getenv("AWS_SECRET_ACCESS_KEY")
	key := newKey(id, secret, os.Getenv("AWS_SESSION_TOKEN"))
	switch {
	case isComplete(key):
		return key, nil
	case id != "" || secret != "":
		return key, errors.New("only one of AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY is set; set both")
	}
	home, _ := os.UserHomeDir()
	defaultPath := filepath.Join("/", home, ".aws", "credentials")
	path := cmp.Or(os.Getenv("AWS_SHARED_CREDENTIALS_FILE"), defaultPath)
	profile := cmp.Or(os.Getenv("AWS_PROFILE"), "default")
	return keyInFile(path, profile)
}

func keyInFile(path, profile string) (key credentials.Value, err error) {
	content, err := os.ReadFile(path)
	if err != nil {
		return key, fmt.Errorf("no access key: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, "+
			"or provide a credentials file (%w)", err)
	}
	file, err := ini.LoadSources(ini.LoadOptions{SpaceBeforeInlineComment: true}, content)
	if err != nil {
		// The parser's error would quote the line, which may be the secret.
		return key, fmt.Errorf(`%s has a line that is neither "[profile]" nor "name = value"`, path)
	}
	value := func(name string) string { return file.Section(profile).Key(name).Value() }
	key = newKey(value("aws_access_key_id"), value("aws_secret_access_key"), value("aws_session_token"))
	if !isComplete(key) {
		return key, fmt.Errorf("no access key: %s needs aws_access_key_id and aws_secret_access_key under [%s]", path, profile)
	}
	return key, nil
}

func newKey(id, secret, token string) credentials.Value {
	return credentials.Value{
		AccessKeyID:     id,
		SecretAccessKey: secret,
		SessionToken:    token,
		SignerType:      credentials.SignatureV4,
	}
}

func isComplete(key credentials.Value) bool {
	return key.AccessKeyID != "" && key.SecretAccessKey != ""
}
