// Command mcptt-gms-adapter runs one replica of the gms-adapter service.
package main

import (
	"github.com/mcptt/mcptt/internal/cli/command"
	"github.com/mcptt/mcptt/internal/cli/serve"
)

func main() { command.Main(serve.GMSAdapterCommand()) }
