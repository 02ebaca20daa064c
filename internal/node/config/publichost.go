package config

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
)

// CalledAt is PublicHost for a node, whose config may name the host. It also reports
// whether the result is only a guess from the machine's name.
func (c *Config) CalledAt(given string) (hostPort string, isGuess bool, err error) {
	if c.BinkpListen != "" {
		given = cmp.Or(given, c.BinkpHost)
	}
	hostPort, err = PublicHost(c.BinkpListen, given)
	listenHost, _, _ := net.SplitHostPort(c.BinkpListen)
	isGuess = hostPort != "" && given == "" && isWildcard(listenHost)
	return hostPort, isGuess, err
}

// PublicHost returns where others call a node that listens on listen, or "" if
// it does not listen. If the user has given a host, that is used.
func PublicHost(listen, given string) (string, error) {
	if listen == "" && given == "" {
		return "", nil
	}
	if listen == "" {
		return "", errors.New("--host tells the other side where to call, but this node has no binkp listener; " +
			"add one, or leave --host out")
	}
	host, port, err := net.SplitHostPort(listen)
	if err != nil {
		return "", fmt.Errorf(`%q is not host:port; write such as ":%s" to listen on every interface`, listen, BinkpPort)
	}
	switch {
	case given != "":
		host = given
	case isWildcard(host):
		if host, err = os.Hostname(); err != nil {
			return "", fmt.Errorf("%w; name this machine with --host", err)
		}
	}
	if _, _, err := net.SplitHostPort(host); err != nil {
		host = net.JoinHostPort(strings.Trim(host, "[]"), port)
	}
	if host, err = ParseHost(host); err != nil {
		return "", fmt.Errorf("--host: %w", err)
	}
	return host, nil
}
