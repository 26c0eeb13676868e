package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"

	"github.com/spf13/cobra"

	"fingerpost/internal/control/system"
	"fingerpost/internal/model/route"
)

func newExplainCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "explain -c FILE --client IP URL",
		Short: "Show where a client would be sent, and why",
		Long: `Shows the routing decision for one client, and why each dCDN won or lost.

It reads the files and the state directory, and takes every dCDN to be healthy. For the
decision with live health and usage, ask a running router: GET /v1/explain, or the dashboard.`,
		Example: `  fingerpost explain -c fingerpost.yaml --client 192.0.2.7 http://video.ucdn.example.com/a.m3u8
  fingerpost explain -c fingerpost.yaml --client 2001:db8::1 --dns --json video.ucdn.example.com`,
		Args: cobra.ExactArgs(1),
	}
	path := configFlag(command, true)
	client := command.Flags().String("client", "", "the viewer's `IP` address")
	dns := command.Flags().Bool("dns", false, "explain the DNS answer instead of the redirect")
	asJSON := command.Flags().Bool("json", false, "print JSON, for scripts")
	_ = command.MarkFlagRequired("client")
	command.RunE = func(command *cobra.Command, args []string) error {
		addr, err := netip.ParseAddr(*client)
		if err != nil {
			return usageError(fmt.Sprintf("--client %q is not an IP address", *client))
		}
		routing, problems := system.Check(command.Context(), *path)
		if problems.HasErrors() {
			return problems
		}
		// A skipped geofeed line or footprint is often the very reason that is being looked for.
		if len(problems) > 0 {
			fmt.Fprintln(command.ErrOrStderr(), problems.Error())
		}
		if routing == nil {
			return errors.New("the configuration has no router section")
		}
		explanation, err := routing.Explain(route.Question{Client: addr, URL: args[0], DNS: *dns})
		if err != nil {
			return err
		}
		if !*asJSON {
			_, err = fmt.Fprintln(command.OutOrStdout(), explanation)
			return err
		}
		encoder := json.NewEncoder(command.OutOrStdout())
		encoder.SetIndent("", "  ")
		encoder.SetEscapeHTML(false)
		return encoder.Encode(explanation)
	}
	return command
}
