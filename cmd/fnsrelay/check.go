package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/recordfile"
	"github.com/fnsrelay/fnsrelay/internal/tool/check"
)

func init() { commands = append(commands, newCheckCommand) }

// A checkOutcome is the report on files of one format.
type checkOutcome interface {
	print(*cobra.Command)
	failed() bool
}

func newCheckCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check FILE|DIR…",
		Short: "Validate records, Frogans sites or phone books",
		Long: `Validate records against FNSL 3.0 and, given keys, verify their signatures.
A certificate among the files vouches for the others once a root key verifies
it. With --format fsdl, validate the root directory of a Frogans site: its
slides, what they refer to, and their weight. With --format phonebook, validate
roaming phone books against RFC 3017. No config is read. The exit status is 1
if anything is invalid.`,
		Example: `  fnsrelay check demo.lookup.shop.fnsl
  fnsrelay check --root-key root.pub.pem www
  fnsrelay check --root-key root.pub.pem --certificate demo.certificate.fnc demo.topology.fnsl
  fnsrelay check --format fsdl --lookup demo.lookup.shop.fnsl shop
  fnsrelay check --format phonebook book.xml`,
		Args: cobra.MinimumNArgs(1),
	}
	format := cmd.Flags().String("format", "fnsl", "the `FORMAT` of the files: fnsl (records), fsdl (a site) or phonebook")
	formats := []string{"fnsl", "fsdl", "phonebook"}
	_ = cmd.RegisterFlagCompletionFunc("format", cobra.FixedCompletions(formats, cobra.ShellCompDirectiveNoFileComp))
	rootKeys := cmd.Flags().StringArray("root-key", nil, "root public key, a `PEM` file; may be repeated")
	certificates := cmd.Flags().StringArray("certificate", nil, "certificate, an `FNC` file, that gives a network's key; may be repeated")
	site := addSiteFlags(cmd)
	asJSON := jsonFlag(cmd)
	checks := map[string]func([]string) (checkOutcome, error){
		"fnsl":      func(paths []string) (checkOutcome, error) { return checkRecords(paths, *rootKeys, *certificates) },
		"fsdl":      func(dirs []string) (checkOutcome, error) { return checkSites(dirs, site) },
		"phonebook": checkBooks,
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if checks[*format] == nil {
			return usageErrorf("--format %q is not known; give fnsl, fsdl or phonebook", *format)
		}
		if err := onlyWithFormat(cmd, "fnsl", "root-key", "certificate"); err != nil {
			return err
		}
		if err := onlyWithFormat(cmd, "fsdl", "home", "lookup"); err != nil {
			return err
		}
		report, err := checks[*format](args)
		if err != nil {
			return err
		}
		if !*asJSON {
			report.print(cmd)
		} else if err := printJSON(cmd, report); err != nil {
			return err
		}
		return failIf(report.failed())
	}
	return cmd
}

// onlyWithFormat refuses flags that the --format given would ignore.
func onlyWithFormat(cmd *cobra.Command, format string, flags ...string) error {
	for _, flag := range flags {
		if cmd.Flags().Changed(flag) && cmd.Flag("format").Value.String() != format {
			return usageErrorf("--%s goes only with --format %s", flag, format)
		}
	}
	return nil
}

func checkRecords(paths, rootKeys, certificates []string) (checkOutcome, error) {
	checker, err := newRecordChecker(rootKeys, certificates)
	if err != nil {
		return nil, err
	}
	files, err := recordfile.Records.Find(paths...)
	if err != nil {
		return nil, usageError{err}
	} else if len(files) == 0 {
		return nil, usageErrorf("no .fnsl or .fnc files in %s; a site or a phone book needs --format", strings.Join(paths, ", "))
	}
	bar := newProgress(len(files), "checking")
	report := checkReport{Records: checker.Files(files, func() { _ = bar.Add(1) })}
	for _, result := range report.Records {
		if !result.Valid {
			report.Invalid++
		}
	}
	return report, nil
}

func newRecordChecker(rootKeys, certificates []string) (*check.Checker, error) {
	keys, err := readRootKeys(rootKeys)
	if err != nil {
		return nil, err
	}
	checker := &check.Checker{RootKeys: keys, Now: time.Now()}
	for _, path := range certificates {
		if _, err := os.Stat(path); err != nil {
			return nil, usageErrorf("--certificate: %w", err)
		}
		if err := checker.Trust(path); err != nil {
			return nil, fmt.Errorf("--certificate %s: %w", path, err)
		}
	}
	return checker, nil
}

type checkReport struct {
	Records []check.Result `json:"records"`
	Invalid int            `json:"invalid"`
}

// formatOfRoot maps the root element of an XML file to the --format that it needs.
var formatOfRoot = map[string]string{"FROGANS": "fsdl", "frogans-fsdl": "fsdl", "phoneBook": "phonebook"}

func (r checkReport) failed() bool { return r.Invalid > 0 }

func (r checkReport) print(cmd *cobra.Command) {
	for _, result := range r.Records {
		printFaults(cmd, result.File, result.Faults, result.Warnings)
		switch {
		case len(result.Faults) == 1 && formatOfRoot[result.Faults[0].Element] != "":
			printLine(cmd, "%s: this is no record; try --format %s", result.File, formatOfRoot[result.Faults[0].Element])
		case !result.Valid:
		case result.Signature == check.Verified:
			printLine(cmd, "%s: valid %s record, signed by key %s", result.File, result.Kind, result.KeyID)
		case result.Kind.RootSigned():
			printLine(cmd, "%s: valid %s record; the signature was not checked: give --root-key", result.File, result.Kind)
		default:
			printLine(cmd, "%s: valid %s record; the signature was not checked: give --certificate", result.File, result.Kind)
		}
	}
	printCounts(cmd, len(r.Records), r.Invalid)
}

func printCounts(cmd *cobra.Command, total, invalid int) {
	if total > 1 {
		printLine(cmd, "%d valid, %d invalid", total-invalid, invalid)
	}
}

// printFaults writes what a check found in path: a file, or the root directory
// of the files that the faults name.
func printFaults(cmd *cobra.Command, path string, faults, warnings fnsl.Faults) {
	printRecordFaults(cmd, path, "invalid", faults)
	printRecordFaults(cmd, path, "warning", warnings)
}

// printRecordFaults writes FILE:LINE: first, which editors can jump to.
func printRecordFaults(cmd *cobra.Command, path, label string, faults fnsl.Faults) {
	for _, fault := range faults {
		place := path
		if fault.File != "" {
			place = filepath.Join(path, fault.File)
		}
		if fault.Line > 0 {
			place += fmt.Sprintf(":%d", fault.Line)
		}
		printLine(cmd, "%s: %s: %s", place, label, fault.Message())
	}
}
