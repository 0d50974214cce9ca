// Command mcptt-participating runs one replica of the participating service.
package main

import (
	"github.com/mcptt/mcptt/internal/cli/command"
	"github.com/mcptt/mcptt/internal/cli/serve"
)

func main() { command.Main(serve.ParticipatingCommand()) }
