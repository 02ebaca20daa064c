package main

import (
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/recordfile"
	"github.com/fnsrelay/fnsrelay/internal/node/control"
	"github.com/fnsrelay/fnsrelay/internal/view/audit"
)

func init() { commands = append(commands, newAuditCommand) }

type auditFlags struct {
	certificate string
	rootKeys    []string
	platforms   []string
	sample      int
}

func newAuditCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "audit [ADDRESS…]",
		Short: "Check a network's servers from outside, as the Frogans Player sees them",
		Long: `Fetch the primary and B copies of the certificate, topology, status and update
records, ask every lookup server for some addresses, and print a row for each
server. A server must also deny what is withdrawn, and an address that does not
exist. The exit status is 1 if any server is not in step, or a record has expired.

Each network that this node holds is compared with the node's own records. With
both --certificate and --root-key no config is read, and the reference is the
newest valid copy seen.`,
		Example: `  fnsrelay audit
  fnsrelay audit --sample 500 'demo*shop'
  fnsrelay audit --certificate demo.certificate.fnc --root-key root.pub.pem --platform device1-os4 'demo*shop'`,
	}
	var flags auditFlags
	cmd.Flags().StringVar(&flags.certificate, "certificate", "", "audit only the network of this certificate, an `FNC` file")
	cmd.Flags().StringArrayVar(&flags.rootKeys, "root-key", nil, "root public key, a `PEM` file; may be repeated")
	cmd.Flags().StringArrayVar(&flags.platforms, "platform", nil, "also check the status and update records of platform `P`; may be repeated")
	cmd.Flags().IntVar(&flags.sample, "sample", 20, "check `N` random addresses of each network held, and as many withdrawn ones; with an ADDRESS, none unless set")
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, addresses []string) error {
		auditor, err := flags.auditor(addresses)
		if err != nil {
			return err
		}
		certificates, err := flags.certificates(cmd, auditor)
		if err != nil {
			return err
		}
		for i, name := range auditor.Lookups {
			if !slices.ContainsFunc(certificates, func(c *fnsl.Record) bool { return c.Network == name.Network() }) {
				return usageErrorf("%s is not in a network being audited; give its certificate with --certificate", addresses[i])
			}
		}
		bar := newProgress(-1, "fetching")
		auditor.Progress = func() { _ = bar.Add(1) }
		result := auditResult{InStep: true}
		for _, certificate := range certificates {
			report, err := auditor.Network(cmd.Context(), certificate)
			if err != nil {
				return err
			}
			result.InStep = result.InStep && report.InStep
			result.Networks = append(result.Networks, report)
		}
		_ = bar.Finish()
		if err := result.print(cmd, *asJSON); err != nil {
			return err
		}
		return failIf(!result.InStep)
	}
	return cmd
}

func (f *auditFlags) auditor(addresses []string) (*audit.Auditor, error) {
	rootKeys, err := readRootKeys(f.rootKeys)
	if err != nil {
		return nil, err
	}
	auditor := &audit.Auditor{RootKeys: rootKeys, Platforms: f.platforms}
	for _, address := range addresses {
		name, err := fnsl.LookupName(address)
		if err != nil {
			return nil, usageError{err}
		}
		auditor.Lookups = append(auditor.Lookups, name)
	}
	for _, platform := range f.platforms {
		// A platform is valid if it survives being part of a record's name.
		name, _ := fnsl.ParseName(string(fnsl.StatusName("any", platform)))
		if platform == "" || name.Platform() != platform {
			return nil, usageErrorf("--platform %q is not a platform; allowed: 5 to 16 of a-z, 0-9 and dash", platform)
		}
	}
	if f.sample < 0 {
		return nil, usageErrorf("--sample must be 0 or more, not %d", f.sample)
	}
	return auditor, nil
}

// certificates returns the certificate of each network to audit. Unless both
// --certificate and --root-key are set, it also gives the auditor the node's
// keys and records.
func (f *auditFlags) certificates(cmd *cobra.Command, auditor *audit.Auditor) ([]*fnsl.Record, error) {
	if f.certificate == "" || len(f.rootKeys) == 0 {
		if err := f.consultNode(cmd, auditor); err != nil {
			return nil, err
		}
	} else if cmd.Flags().Changed("sample") {
		return nil, usageErrorf("--sample draws on a node's records, which --certificate with --root-key leaves unread; name addresses instead")
	}
	if f.certificate == "" {
		if held := auditor.HeldCertificates(); len(held) > 0 {
			return held, nil
		}
		return nil, errors.New("this node holds no certificate; publish one, or give --certificate")
	}
	raw, err := recordfile.Read(f.certificate, fnsl.MaxSize)
	if err != nil {
		return nil, usageErrorf("--certificate: %w", err)
	}
	certificate, err := fnsl.Parse(raw)
	if err != nil {
		return nil, fmt.Errorf("--certificate %s: %w", f.certificate, err)
	}
	return []*fnsl.Record{certificate}, nil
}

func (f *auditFlags) consultNode(cmd *cobra.Command, auditor *audit.Auditor) error {
	sample := f.sample
	if len(auditor.Lookups) > 0 && !cmd.Flags().Changed("sample") {
		sample = 0
	}
	var held control.HeldResponse
	err := withNode(cmd, func(node *control.Client) (err error) {
		for _, pem := range node.Settings.RootKeys {
			key, err := fnsl.ParsePublicKey(pem)
			if err != nil {
				return err
			}
			auditor.RootKeys = append(auditor.RootKeys, key)
		}
		held, err = node.Held(control.HeldRequest{Sample: sample, Names: auditor.Lookups})
		return err
	})
	if errors.Is(err, errNoConfig) {
		return fmt.Errorf("%w; or give both --certificate and --root-key", err)
	} else if err != nil {
		return err
	}
	auditor.Withdrawn = held.Withdrawn
	return auditor.Hold(held.Records)
}

type auditResult struct {
	InStep   bool           `json:"in_step"`
	Networks []audit.Report `json:"networks"`
}

func (r auditResult) print(cmd *cobra.Command, asJSON bool) error {
	if asJSON {
		return printJSON(cmd, r)
	}
	for i, report := range r.Networks {
		if i > 0 {
			printLine(cmd, "")
		}
		if err := report.WriteText(cmd.OutOrStdout()); err != nil {
			return err
		}
	}
	return nil
}
