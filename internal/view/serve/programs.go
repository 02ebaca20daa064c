package serve

import (
	"bytes"
	"log/slog"
	"slices"
	"sync"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
)

// programCache holds the lookup programs that the topology records name. It reads
// the record on every request, so that a new topology takes effect at once, but
// parses it only when it has changed.
type programCache struct {
	records Records
	log     *slog.Logger

	mu         sync.Mutex
	scratch    []byte
	topologies map[fnsl.Network]topology
}

type topology struct {
	raw      []byte
	programs []string // as fileOf finds them in a request
}

// owner returns a network whose topology names the program, trying the preferred
// one first. If there is none, it returns errNotFound.
func (p *programCache) owner(program string, preferred fnsl.Network) (fnsl.Network, error) {
	if preferred != "" {
		if named, err := p.hasProgram(preferred, program); named || err != nil {
			return preferred, err
		}
	}
	networks, err := p.records.Networks()
	if err != nil {
		return "", err
	}
	for _, network := range networks {
		if named, err := p.hasProgram(network, program); named || err != nil {
			return network, err
		}
	}
	return "", errNotFound
}

// hasProgram reports whether the network's topology names the program.
func (p *programCache) hasProgram(network fnsl.Network, program string) (bool, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	name := fnsl.TopologyName(network)
	raw, ok, err := p.records.Served(name, p.scratch[:0])
	if !ok || err != nil {
		return false, err
	}
	p.scratch = raw
	if !bytes.Equal(raw, p.topologies[network].raw) {
		t := topology{raw: bytes.Clone(raw)}
		if record, err := fnsl.Parse(t.raw); err == nil {
			t.programs = programsOf(record.Servers)
		} else {
			p.log.Error("lookup programs are off until the topology is published again", "record", name, "error", err)
		}
		p.topologies[network] = t
	}
	return slices.Contains(p.topologies[network].programs, program), nil
}

// programsOf returns each program's name in two forms. FNSL 9 leaves open
// whether a client escapes a name such as "solve?v=1" or "a%20b", or appends it
// to the directory as it stands.
func programsOf(servers []fnsl.Server) (programs []string) {
	for _, server := range servers {
		if server.Program != "" {
			programs = append(programs, server.Program, fileOf([]byte(server.Program)))
		}
	}
	return programs
}
