package invite

import (
	"bytes"
	"encoding/base64"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/binkp"
	"github.com/fnsrelay/fnsrelay/pkt"
)

func TestTokenRefusesEveryTypo(t *testing.T) {
	token := Token{Host: "[2001:db8::2]:24554", Pin: binkp.Fingerprint{1}, Secret: bytes.Repeat([]byte{7}, secretSize)}
	text := token.Encode()
	if got, err := ParseToken(" " + text + "\r\n"); err != nil || !reflect.DeepEqual(got, token) {
		t.Fatalf("got %v, %v", got, err)
	}
	for i := range text {
		changed := text[:i] + string(text[i]^1) + text[i+1:]
		for _, typo := range []string{changed, text[:i], text[:i] + text[i+1:]} {
			if _, err := ParseToken(typo); err == nil {
				t.Errorf("%s was taken", typo)
			}
		}
	}
}

func TestCheck(t *testing.T) {
	now := time.Unix(1e9, 0)
	first := binkp.Fingerprint{1}
	second := binkp.Fingerprint{2}
	invitee := &Invitee{Name: "b"}
	registry := &Registry{Invitees: []*Invitee{{Name: "retired"}, invitee}}
	expect := func(secret []byte, key binkp.Fingerprint, at time.Time, refusal string) {
		t.Helper()
		got, err := registry.Check(secret, key, at)
		if refusal == "" && got != invitee {
			t.Errorf("refused: %v", err)
		}
		if refusal != "" && (err == nil || !strings.Contains(err.Error(), refusal)) {
			t.Errorf("got %v, want %q", err, refusal)
		}
	}

	replaced := invitee.Issue(now.Add(time.Hour))
	secret := invitee.Issue(now.Add(time.Hour))
	expect(secret, first, now, "")
	expect(replaced, first, now, "not known")
	expect(nil, first, now, "not known")
	expect(invitee.Token.SecretHash, first, now, "not known")
	expect(secret, first, now.Add(time.Hour), "expired")

	invitee.Token.Used = true
	invitee.Pin = first
	expect(secret, first, now.Add(time.Hour), "")
	expect(secret, second, now, "has been used")

	invitee.Retire(time.Now())
	expect(secret, first, now, "not known")
}

func TestRegistryKeepsNoSecret(t *testing.T) {
	path := filepath.Join(t.TempDir(), FileName)
	invitee := &Invitee{Name: "b", Address: FirstAddress}
	secret := invitee.Issue(time.Unix(1e9, 0).UTC())
	saved := &Registry{Invitees: []*Invitee{invitee}}
	if err := saved.Save(path); err != nil {
		t.Fatal(err)
	}
	if loaded, err := Load(path); err != nil || !reflect.DeepEqual(loaded, saved) {
		t.Errorf("got %v, %v", loaded, err)
	}
	text, _ := os.ReadFile(path)
	if strings.Contains(string(text), base64.RawStdEncoding.EncodeToString(secret)) {
		t.Errorf("the secret is in %s", text)
	}
	for _, damaged := range []string{"", "{", `{"invitees":[null]}`} {
		if err := os.WriteFile(path, []byte(damaged), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := Load(path); err == nil {
			t.Errorf("%q was taken", damaged)
		}
	}
}

func TestInvitersGiveDifferentAddresses(t *testing.T) {
	all := map[pkt.Address]bool{FirstAddress: true}
	inviters := []pkt.Address{FirstAddress}
	for range 3 {
		var invited []pkt.Address
		for _, inviter := range inviters {
			registry := new(Registry)
			for range 3 {
				address, err := registry.FreeAddress(inviter, nil)
				if err != nil || all[address] {
					t.Fatalf("%s gave %s, %v", inviter, address, err)
				}
				all[address] = true
				registry.Invitees = append(registry.Invitees, &Invitee{Address: address})
				invited = append(invited, address)
			}
		}
		inviters = invited
	}
	byHand := pkt.Address{Zone: 1, Net: 100, Node: 2}
	if address, _ := new(Registry).FreeAddress(FirstAddress, []pkt.Address{byHand}); address.Node != 3 {
		t.Errorf("beside %s it gave %s", byHand, address)
	}
}
