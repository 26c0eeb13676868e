package main

import (
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"fingerpost/internal/app/demo"
)

func newDemoCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "demo",
		Short: "Run a whole deployment on loopback, and print what to try",
		Long: `Starts an origin, three cache nodes and a router on 127.0.0.1, and prints dig and curl lines
to try and the dashboard's address. It needs no files and no root, and leaves nothing behind.`,
		Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			ctx, stop := signal.NotifyContext(command.Context(), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
			defer stop()
			return demo.Run(ctx, command.OutOrStdout(), command.ErrOrStderr())
		},
	}
}
