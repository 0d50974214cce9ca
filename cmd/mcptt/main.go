// Command mcptt runs a whole MCPTT system in one process, administers one, and acts as its client.
package main

import (
	"github.com/spf13/cobra"

	"github.com/mcptt/mcptt/internal/cli/admin"
	"github.com/mcptt/mcptt/internal/cli/bench"
	"github.com/mcptt/mcptt/internal/cli/bench/target"
	"github.com/mcptt/mcptt/internal/cli/command"
	"github.com/mcptt/mcptt/internal/cli/demo"
	"github.com/mcptt/mcptt/internal/cli/fleet"
	"github.com/mcptt/mcptt/internal/cli/handset"
	"github.com/mcptt/mcptt/internal/cli/radio"
	"github.com/mcptt/mcptt/internal/cli/serve"
	"github.com/mcptt/mcptt/internal/cli/up"
)

func main() {
	target.ServeProbe()
	root := &cobra.Command{Use: "mcptt", Short: "A mission-critical push-to-talk server (3GPP TS 24.379) and its client"}
	root.AddCommand(demo.Command(), up.Command(), handset.TokenCommand(), handset.ClientCommand(), radio.Command(), bench.Command(), fleet.Command(), serve.Subcommand())
	root.AddCommand(admin.Commands()...)
	command.Main(root)
}
