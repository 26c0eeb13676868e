// Fingerpost routes viewers between CDNs by the IETF's CDNI standards, and caches for them.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"fingerpost/internal/base/buildinfo"
	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/gcpace"
)

const (
	exitFailure = 1
	exitUsage   = 2
)

func main() {
	go gcpace.Run(context.Background())
	os.Exit(run())
}

// usageError is wrong usage that only a command itself can see.
type usageError string

func (e usageError) Error() string { return string(e) }

func run() int {
	root := newRootCommand()
	// Any error before a command starts comes from its flags or arguments.
	started := false
	root.PersistentPreRunE = func(command *cobra.Command, _ []string) error {
		err := errors.Join(command.ValidateRequiredFlags(), command.ValidateFlagGroups())
		started = err == nil
		return err
	}
	command, err := root.ExecuteC()
	_, misused := errors.AsType[usageError](err)
	_, placed := errors.AsType[diag.List](err)
	switch {
	case err == nil:
		return 0
	case misused || !started:
		fmt.Fprintf(os.Stderr, "fingerpost: %v\nRun '%s --help' for usage.\n", err, command.CommandPath())
		return exitUsage
	case placed:
		fmt.Fprintln(os.Stderr, err)
	default:
		fmt.Fprintln(os.Stderr, "fingerpost:", err)
	}
	return exitFailure
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "fingerpost",
		Short: "A CDNI request router and cache node",
		Long: `Fingerpost hands viewers from one CDN (the uCDN) to others (dCDNs), by the IETF's CDNI standards.

As a router it is an authoritative DNS server and an HTTP redirector that pick a dCDN by the viewer's
address and the dCDN's free capacity. As a cache node it serves content as the uCDN's metadata says.

New here? Run "fingerpost demo": it needs no files, and prints what to try.`,
		Example: `  fingerpost demo
  fingerpost check -c fingerpost.yaml
  fingerpost explain -c fingerpost.yaml --client 192.0.2.7 http://video.ucdn.example.com/a.m3u8
  fingerpost serve -c fingerpost.yaml`,
		Version:       versionText(),
		SilenceUsage:  true,
		SilenceErrors: true,
		RunE: func(command *cobra.Command, _ []string) error {
			return usageError("name a command\n\n" + command.UsageString())
		},
	}
	root.SetVersionTemplate("fingerpost {{.Version}}\n")
	root.AddCommand(newDemoCommand(), newServeCommand(), newCheckCommand(), newExplainCommand(), newDSCommand(), newPurgeCommand(), newMELCommand(), &cobra.Command{
		Use:   "version",
		Short: "Print the version and commit",
		Args:  cobra.NoArgs,
		Run: func(command *cobra.Command, _ []string) {
			fmt.Fprintln(command.OutOrStdout(), "fingerpost", versionText())
		},
	})
	return root
}

func versionText() string { return buildinfo.Version() + " (commit " + buildinfo.Commit() + ")" }

// configFlag adds -c to a command.
func configFlag(command *cobra.Command, required bool) *string {
	path := command.Flags().StringP("config", "c", "", "the configuration `FILE`")
	_ = command.MarkFlagFilename("config", "yaml", "yml")
	if required {
		_ = command.MarkFlagRequired("config")
	}
	return path
}
