// Package sample makes valid signed records for the demo, the benchmark and
// tests.
package sample

import (
	"fmt"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
)

// A Network signs the records of one made-up network. Its methods are safe for
// concurrent use. Each takes the serial of the record's UID, so a greater
// serial gives a newer record, and the same arguments give the same bytes.
// They panic if a key is faulty or an argument breaks the XML.
type Network struct {
	Name      fnsl.Network
	Root, Key *fnsl.PrivateKey
}

// NewNetwork returns a network with a new root key and a new network key.
func NewNetwork(name string) (*Network, error) {
	network, err := fnsl.ParseNetwork(name)
	if err != nil {
		return nil, err
	}
	root, err := fnsl.GenerateKey()
	if err != nil {
		return nil, err
	}
	key, err := fnsl.GenerateKey()
	if err != nil {
		return nil, err
	}
	return &Network{Name: network, Root: root, Key: key}, nil
}

const (
	edited  = "20250101"
	lastDay = "01-Jan-2099"
)

// Setup returns the network's setup record.
func (n *Network) Setup(serial int) []byte {
	return n.sign(fnsl.Setup, serial, `<SETUP WEBSITE-SETUP="https://www.example.com/setup.htm" FORWARD-ADDRESS="ON"/>`)
}

// Certificate returns a certificate that announces n.Key.
func (n *Network) Certificate(serial int) []byte {
	key := must(fnsl.NewKeyAttributes(string(n.Name), n.Key))
	return n.sign(fnsl.Certificate, serial, fmt.Sprintf(`<CERTIFICATE OPERATOR-NAME="Example Inc." OPERATOR-ADDRESS="1 Example Street, Paris"
  LICENSE-TYPE="ISP" LICENSE-DESCRIPTION="Sample network" LICENSE-REF="FNL-250101000001"
  LICENSE-VALIDITY="%s" LICENSE-PROVIDER="Example Inc." PRIVATE-NETWORK="OFF"
  WEBSITE-HELP="https://www.example.com/help" ADDRESS-COLOR="#000000" ADDRESS-BGCOLOR="#FFFFFF"
  CERTIFICATE-DIRECTORY-HTTP="http://a.example.com/fns/" CERTIFICATE-DIRECTORY-B-HTTP="http://b.example.com/fns/"
  TOPOLOGY-DIRECTORY-HTTP="http://a.example.com/fns/" TOPOLOGY-DIRECTORY-B-HTTP="http://b.example.com/fns/"
  NETWORK-KEY-LENGTH="%s" NETWORK-KEY-EXPONENT="%s"
  NETWORK-KEY-MODULUS="%s"
  NETWORK-KEY-VERIFY="%s"
  PLAYER-REFERENCE-NETWORK="%s" PRIVATE-REFERENCE="OFF"
  STATUS-DIRECTORY-HTTP="http://a.example.com/fns/" STATUS-DIRECTORY-B-HTTP="http://b.example.com/fns/"/>`,
		lastDay, key.Length, key.Exponent, key.Modulus, key.Verify, n.Name))
}

// Topology returns a topology of two servers, one with the program "solve".
func (n *Network) Topology(serial int) []byte {
	return n.sign(fnsl.Topology, serial, `<TOPOLOGY>
<SERVER LOOKUP-DIRECTORY-HTTP="http://a.example.com/fns/" LOOKUP-PROGRAM="OFF" SERVER-CAPACITY="40"/>
<SERVER LOOKUP-DIRECTORY-HTTP="http://b.example.com/fns/" LOOKUP-PROGRAM="ON" LOOKUP-PROGRAM-NAME="solve" SERVER-CAPACITY="40"/>
</TOPOLOGY>`)
}

// Lookup returns the record, of about 1 KB, for the address network*gate.
func (n *Network) Lookup(gate string, serial int) []byte {
	handOver := ""
	if n.Name == "frogans" {
		handOver = ` HAND-OVER="OFF"`
	}
	return n.sign(fnsl.Lookup, serial, fmt.Sprintf(`<LOOKUP ADDRESS="%s*%s" ON-LINE="ON" ADULT-FILTER="OFF" ADDRESS-VALIDITY="%s">
<HOST USER-AUTHENTICATION="NO-REQUEST" FROGANS-PROTOCOL="HTTP" FROGANS-DIRECTORY-HTTP="http://www.example.com/%[2]s/" FROGANS-HOME-SLIDE="/home.fsdl" FSDL-VERSION="FSDL2.1" FSDL-ENCODING="UTF-8"/>
<MENU SEND-FRIEND="ON" WEBSITE-LINK="OFF" FROGANS-FAMILY="" FROGANS-GROUP=""%[4]s/>
</LOOKUP>`, n.Name, gate, lastDay, handOver))
}

// Error returns the record for error 700, 701, 703 or 704.
func (n *Network) Error(code, serial int) []byte {
	return n.sign(fnsl.Error, serial, fmt.Sprintf(`<ERROR ERROR-CODE="%d"/>`, code))
}

// Status returns a status record that announces version.
func (n *Network) Status(platform string, version fnsl.PlayerVersion, serial int) []byte {
	return n.sign(fnsl.Status, serial, fmt.Sprintf(`<STATUS PLAYER-PLATFORM="%s" UPDATE-PLAYER-VERSION="%s"
  UPDATE-DIRECTORY-HTTP="http://a.example.com/fns/" UPDATE-DIRECTORY-B-HTTP="http://b.example.com/fns/"
  UPDATE-WEBSITE-INFO="https://www.example.com/info" UPDATE-WEBSITE-HELP="https://www.example.com/help"/>`, platform, version))
}

// Update returns an update record that carries binary. Of random bytes, a
// record is 4/3 the size.
func (n *Network) Update(platform string, version fnsl.PlayerVersion, serial int, binary []byte) []byte {
	return n.sign(fnsl.Update, serial, fmt.Sprintf(`<UPDATE PLAYER-PLATFORM="%s" PLAYER-VERSION="%s" FILE-NAME="Player-Setup.exe">
<BINARY>%s</BINARY>
</UPDATE>`, platform, version, fnsl.EncodeBinary(binary)))
}

func (n *Network) sign(kind fnsl.Kind, serial int, body string) []byte {
	key := n.Key
	if kind.RootSigned() {
		key = n.Root
	}
	ttl := 1440
	if kind == fnsl.Setup || kind == fnsl.Error || kind == fnsl.Update {
		ttl = 0
	}
	record := fmt.Sprintf(`<RECORD NETWORK="%s" TTL="%d" EXPIRATION="%s" UID="#a101-%s-%010d-0000">
%s
</RECORD>`, n.Name, ttl, lastDay, edited, serial, body)
	return must(fnsl.Sign(fnsl.Version, record, key))
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(fmt.Errorf("sample: %w", err))
	}
	return value
}
