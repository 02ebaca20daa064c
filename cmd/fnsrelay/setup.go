package main

import (
	"cmp"
	"errors"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
	"github.com/fnsrelay/fnsrelay/internal/tool/initnode"
)

// setupFlags are the flags that init and join share, which say where things go.
type setupFlags struct {
	initnode.Options
	system bool
}

func (f *setupFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringArrayVar(&f.Sources, "source", nil, "publish the records put in `DIR` (may be repeated)")
	flags.StringVar(&f.SourceKey, "source-key", "", "withdraw what is deleted from a source, with this private publisher key, a `PEM` file")
	flags.StringArrayVar(&f.Mirrors, "mirror", nil, "keep every record in `DIR` (may be repeated)")
	flags.StringArrayVar(&f.Sets, "set", nil, "carry a set and, given a path, show it there: `NAME[=PATH]` (may be repeated)")
	flags.BoolVar(&f.InPlace, "in-place", false, "show the sets in plain directories, and not behind a symbolic link")
	flags.StringVar(&f.BinkpListen, "listen", "", "answer other nodes on `HOST:PORT`, such as :24554")
	flags.StringVar(&f.HTTPListen, "http", "", "serve records on `HOST:PORT`")
	flags.StringVar(&f.AdminListen, "admin", "", "serve metrics and the status page on `HOST:PORT`")
	flags.StringVar(&f.StateDir, "state-dir", "", "keep the store, spool and node key in `DIR` (default: state, beside the config)")
	flags.BoolVar(&f.system, "system", false,
		"set up the packaged service: config and keys in /etc/fnsrelay, --source, --mirror and --set relative to "+config.ServiceDataDir)
	hostFlag(cmd, &f.Host)
}

// complete fills in the options that no flag gives directly.
func (f *setupFlags) complete(cmd *cobra.Command) (err error) {
	f.ConfigPath = cmp.Or(namedConfig(cmd), localConfig)
	if f.system {
		f.ConfigPath = cmp.Or(cmd.Flag("config").Value.String(), config.ServiceConfig)
	}
	if f.system || f.ConfigPath == config.ServiceConfig {
		if f.Service, err = initnode.PackagedService(); err != nil {
			return usageError{err}
		}
	}
	return nil
}

func (f *setupFlags) printHowToStart(cmd *cobra.Command) {
	if f.Service != nil {
		cmd.PrintErrln("\nStart this node with: sudo systemctl enable --now fnsrelay")
	} else {
		cmd.PrintErrf("\nStart this node with: %s run\n", f.program())
	}
}

// program returns how a command for the new node begins.
func (f *setupFlags) program() string {
	if f.Service != nil {
		return "sudo fnsrelay"
	}
	return "fnsrelay --config " + f.ConfigPath
}

func printCreated(cmd *cobra.Command, created *initnode.Created) {
	for _, note := range created.Notes {
		cmd.PrintErrln(printable.Line(note))
	}
	printWarnings(cmd.ErrOrStderr(), created.Config)
}

func asUsage(err error) error {
	if _, ok := errors.AsType[initnode.OptionsError](err); ok {
		return usageError{err}
	}
	return err
}

func hostFlag(cmd *cobra.Command, host *string) {
	cmd.Flags().StringVar(host, "host", "", "`NAME` by which other nodes call this one (default: the config's, the listener's, or the machine's)")
}

func warnOfGuessedHost(cmd *cobra.Command, host string) {
	warn(cmd, host+" is a guess from the machine's name; if other machines cannot call that, give --host")
}
