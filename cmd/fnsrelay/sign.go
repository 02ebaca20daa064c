package main

import (
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/tool/sign"
)

func init() { commands = append(commands, newSignCommand) }

type signFlags struct {
	rootKey     string
	networkKey  string
	out         string
	author      string
	uid         string
	expires     string
	binary      string
	request     string
	force       bool
	passphrases *passphrases
}

func newSignCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "sign --out DIR DRAFT|DIR…",
		Short: "Turn drafts into signed records",
		Long: `Turn drafts into signed records, each under its proper name in the --out folder.

A draft is a RECORD element, alone or in a whole document, signed or not. sign
sets the next UID, a certificate's key attributes, an update's BINARY and a
missing EXPIRATION. A record that the folder already holds, under the same key,
is left as it is, unless it expires within 30 days: then it is renewed for a
year. No config is read.`,
		Example: `  fnsrelay sign --root-key root.pem --network-key network.pem --out publish drafts
  fnsrelay sign --root-key root.pem --binary Player-Setup.exe --out publish update.xml

  # Renew what is due; sign the folder again under a new network key.
  fnsrelay sign --root-key root.pem --network-key network.pem --out publish publish
  fnsrelay sign --root-key root.pem --network-key new.pem --out publish publish

  # Put an earlier content back, under the UID that the node asks for.
  fnsrelay sign --network-key network.pem --uid '#a101-20300615-1030000001-0000' --out publish publish/demo.topology.fnsl

  # Prepare the certificate for whoever holds the root key.
  fnsrelay sign --network-key network.pem --request request.xml --out publish drafts/certificate.xml`,
		Args: cobra.MinimumNArgs(1),
	}
	flags := signFlags{passphrases: passphraseFlag(cmd)}
	cmd.Flags().StringVar(&flags.rootKey, "root-key", "", "root private key, a `PEM` file: for setup, certificate, status and update records")
	cmd.Flags().StringVar(&flags.networkKey, "network-key", "", "network private key, a `PEM` file: for certificates, topology, lookup and error records")
	cmd.Flags().StringVar(&flags.out, "out", "", "`DIR` to write the records to")
	cmd.Flags().StringVar(&flags.author, "author", "", "`ID` of four letters or digits for the UIDs (default: that of the last version)")
	cmd.Flags().StringVar(&flags.expires, "expires", "", "new last valid `DAY`: 31-Dec-2030, 2030-12-31, or 90d from now")
	cmd.Flags().StringVar(&flags.binary, "binary", "", "installer `FILE` for an update (default: its FILE-NAME, beside the draft)")
	cmd.Flags().StringVar(&flags.uid, "uid", "", "sign under this `UID` or, if it is taken, a later one, even if the content is unchanged")
	cmd.Flags().StringVar(&flags.request, "request", "", "write the certificate, filled in but unsigned, to a new `FILE` for the holder of the root key")
	cmd.Flags().BoolVar(&flags.force, "force", false, "sign even if the root key and the network key look swapped")
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		signer, err := flags.signer()
		if err != nil {
			return err
		}
		drafts, err := signer.FindDrafts(args)
		if err != nil {
			return usageError{err}
		} else if len(drafts) == 0 {
			return usageErrorf("no .xml, .fnsl or .fnc files in %s", strings.Join(args, ", "))
		}
		bar := newProgress(len(drafts), "signing")
		results, err := signer.Sign(cmd.Context(), drafts, func() { _ = bar.Add(1) })
		if err != nil {
			return err
		}
		report := signReport{Records: results, Counts: map[sign.Outcome]int{}}
		for _, result := range results {
			report.Counts[result.Outcome]++
		}
		if !*asJSON {
			report.print(cmd)
		} else if err := printJSON(cmd, report); err != nil {
			return err
		}
		return failIf(report.Counts[sign.Refused] > 0 || report.Counts[sign.Skipped] == len(results))
	}
	return cmd
}

func (f signFlags) signer() (signer *sign.Signer, err error) {
	switch {
	case f.rootKey == "" && f.networkKey == "":
		return nil, usageErrorf("give --root-key, --network-key or both; fnsrelay keygen makes them")
	case f.out == "":
		return nil, usageErrorf("give --out, the folder to write the records to")
	case f.request != "" && f.rootKey != "":
		return nil, usageErrorf("--request leaves the certificate to the holder of the root key; leave out --root-key")
	case f.uid != "" && f.author != "":
		return nil, usageErrorf("a UID names its author; give --uid or --author")
	}
	signer = &sign.Signer{Out: f.out, Author: f.author, Binary: f.binary, Request: f.request, Force: f.force}
	if f.rootKey != "" {
		if signer.RootKey, err = readPrivateKeyFlag("--root-key", f.rootKey, f.passphrases, fnsl.ParsePrivateKey); err != nil {
			return nil, err
		}
	}
	if f.networkKey != "" {
		if signer.NetworkKey, err = readPrivateKeyFlag("--network-key", f.networkKey, f.passphrases, fnsl.ParsePrivateKey); err != nil {
			return nil, err
		}
	}
	signer.Now = time.Now() // after any wait for a passphrase
	if f.uid != "" {
		// A shell takes a bare # for a comment, so it may be left out.
		if signer.UID, err = fnsl.ParseUID("#" + strings.TrimPrefix(f.uid, "#")); err != nil {
			return nil, usageErrorf("--uid: %w", err)
		}
	}
	if f.expires != "" {
		if signer.Expires, err = sign.ParseExpiry(f.expires, signer.Now); err != nil {
			return nil, usageErrorf("--expires: %w", err)
		}
	}
	if f.author != "" {
		if _, err := (fnsl.UID{}).WithAuthor(f.author); err != nil {
			return nil, usageErrorf("--author: %w", err)
		}
	}
	return signer, nil
}

type signReport struct {
	Records []sign.Result        `json:"records"`
	Counts  map[sign.Outcome]int `json:"counts"`
}

func (r signReport) print(cmd *cobra.Command) {
	for _, result := range r.Records {
		warnings := result.Warnings
		if result.Outcome == sign.Skipped { // the first warning gives the reason
			printRecordFaults(cmd, result.Draft, "skipped", warnings[:1])
			warnings = warnings[1:]
		}
		printRecordFaults(cmd, result.Draft, "refused", result.Faults)
		printRecordFaults(cmd, result.Draft, "warning", warnings)
		switch result.Outcome {
		case sign.Signed, sign.Unchanged:
			printLine(cmd, "%s: %s, UID %s", result.File, result.Outcome, result.UID)
		case sign.Requested:
			printLine(cmd, "%s: unsigned certificate, with no secret in it; the holder of the root key signs it with: fnsrelay sign --root-key PEM --out DIR %[1]s", result.File)
		}
	}
	if len(r.Records) > 1 {
		printLine(cmd, "%d signed, %d unchanged, %d skipped, %d refused",
			r.Counts[sign.Signed], r.Counts[sign.Unchanged], r.Counts[sign.Skipped], r.Counts[sign.Refused])
	}
}
