package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/user"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/bundle"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/node/control"
	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
)

const localConfig = "fnsrelay.toml"

var errNoConfig = fmt.Errorf(`there is no ./%s and no %s; name a config with --config, or make one with "fnsrelay init" or "fnsrelay join"`,
	localConfig, config.ServiceConfig)

// namedConfig returns the path that the user gave, if any.
func namedConfig(cmd *cobra.Command) string {
	return cmp.Or(cmd.Flag("config").Value.String(), os.Getenv("FNSRELAY_CONFIG"))
}

func findConfig(cmd *cobra.Command) (string, error) {
	if path := namedConfig(cmd); path != "" {
		return path, nil
	}
	// A directory that may not be entered, such as another user's home, has no config for us.
	if _, err := os.Lstat(localConfig); err == nil {
		return localConfig, nil
	}
	if _, err := os.Lstat(config.ServiceConfig); !errors.Is(err, fs.ErrNotExist) {
		return config.ServiceConfig, nil
	}
	return "", errNoConfig
}

// loadConfig reads the config that the command is to use.
func loadConfig(cmd *cobra.Command) (*config.Config, error) {
	path, err := findConfig(cmd)
	if err != nil {
		return nil, usageError{err}
	}
	cfg, err := config.Load(path)
	if err != nil {
		return nil, usageError{err}
	}
	return cfg, nil
}

// loadConfigAsDaemon is like loadConfig, but reads with the rights of the daemon's
// user. The process gives up root for good.
func loadConfigAsDaemon(cmd *cobra.Command) (*config.Config, error) {
	cfg, err := loadConfig(cmd)
	if err != nil {
		return nil, err
	}
	became, err := control.BecomeOwner(cfg)
	if err != nil || !became {
		return cfg, err
	}
	if _, err = config.Load(cfg.Path); err == nil {
		return cfg, nil
	}
	faults, ok := errors.AsType[config.Faults](err)
	if !ok {
		faults = config.Faults{{File: cfg.Path, Line: 1, Message: cfg.Path + " may not be read"}}
	}
	name := strconv.Itoa(os.Getuid())
	if owner, err := user.LookupId(name); err == nil {
		name = owner.Username
	}
	for i, fault := range faults {
		// Replace the usual advice, to use sudo, which would not help the daemon.
		if file, _, denied := strings.Cut(fault.Message, " may not be read"); denied {
			faults[i].Message = fmt.Sprintf("the daemon's user, %s, may not read %s; give the file to that user's group, "+
				"with mode 0640, in a directory that the user can enter", name, file)
		}
	}
	return nil, usageError{faults}
}

// configuredUnpackers returns the config's unpackers, for commands that must also
// work with no config or an invalid one.
func configuredUnpackers(cmd *cobra.Command) map[bundle.Format][]string {
	cfg, err := loadConfig(cmd)
	if err == nil {
		return cfg.Spool.Unpackers
	}
	if !errors.Is(err, errNoConfig) {
		cmd.PrintErrln("fnsrelay: going on without the config's unpackers:", printable.Lines(err.Error()))
	}
	return nil
}
