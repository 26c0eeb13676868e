package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"fingerpost/internal/control/config"
	"fingerpost/internal/control/inputs"
)

func newDSCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "ds -c FILE [ZONE...]",
		Short: "Print the DS records of signed zones",
		Long: `Prints the DS record that the parent of each signed zone must publish, as a line of a zone file.

A zone with dnssec: true and no keys of its own gets its key when serve first loads it, so run serve first.`,
		Example:           "  fingerpost ds -c fingerpost.yaml\n  fingerpost ds -c fingerpost.yaml ucdn.example.com",
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	path := configFlag(command, true)
	command.RunE = func(command *cobra.Command, origins []string) error {
		c, problems := config.Load(*path)
		if c == nil {
			return problems
		}
		records, err := inputs.DS(c, origins)
		if err != nil {
			return err
		}
		_, err = fmt.Fprintln(command.OutOrStdout(), strings.Join(records, "\n"))
		return err
	}
	return command
}
