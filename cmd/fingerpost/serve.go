package main

import (
	"github.com/spf13/cobra"

	"fingerpost/internal/app/daemon"
)

func newServeCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "serve -c FILE",
		Short: "Run the router, the cache node, or both",
		Long: `Runs the roles that FILE configures. The smallest router is:

  router:
    metadata: hosts.json
    http: {listen: 127.0.0.1:8080}
    dcdns: [{name: east, advertisement: east.json}]

The files that it names are read again when they change. Signals:

  SIGHUP   read FILE again and reopen the logs; on an error the old state keeps serving
  SIGUSR2  hand the sockets to a new process of the binary now on disk, losing no request
  SIGTERM  drain, then exit 0`,
		Args: cobra.NoArgs,
	}
	path := configFlag(command, true)
	command.RunE = func(command *cobra.Command, _ []string) error {
		return daemon.Run(command.Context(), *path, command.ErrOrStderr())
	}
	return command
}
