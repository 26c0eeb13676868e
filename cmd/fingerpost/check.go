package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/textfile"
	"fingerpost/internal/control/system"
	"fingerpost/internal/model/cdni"
)

func newCheckCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "check {-c FILE | DOC...}",
		Short: "Check a configuration, or loose CDNI documents",
		Long: `With -c, loads all that the configuration names on disk, and exits 0 if serve would accept it.
It opens no port, fetches no URL and writes nothing.

With documents (an advertisement, a HostIndex, or one object of either), judges each as a cache node would.`,
		Example: "  fingerpost check -c fingerpost.yaml\n  fingerpost check hosts.json east.json",
	}
	path := configFlag(command, false)
	command.RunE = func(command *cobra.Command, documents []string) error {
		if *path == "" && len(documents) == 0 {
			return usageError("give -c FILE, or one or more documents")
		}
		var refused diag.List
		report := func(file, kind string, problems diag.List) {
			if problems.HasErrors() {
				refused = append(refused, problems...)
				return
			} else if len(problems) > 0 {
				fmt.Fprintln(command.ErrOrStderr(), problems.Error())
			}
			fmt.Fprintf(command.OutOrStdout(), "%s: %s is valid\n", file, kind)
		}
		if *path != "" {
			routing, problems := system.Check(command.Context(), *path)
			if routing != nil {
				problems.Add(routing.Overlaps()...)
			}
			report(*path, "the configuration", problems)
		}
		for _, file := range documents {
			kind, problems := checkDocument(file)
			report(file, "the "+kind, problems)
		}
		return refused.Err()
	}
	return command
}

func checkDocument(file string) (kind string, problems diag.List) {
	text, err := textfile.ReadBytes(file, cdni.MaxDocumentSize)
	if err != nil {
		problems.AddError(diag.Position{}, "", err)
		return "", problems
	}
	offline := func(_, _ string) ([]byte, error) { return nil, cdni.ErrNotFetched }
	return cdni.CheckDocument(text, cdni.Options{Name: file, File: file, Fetch: offline})
}
