// Command mcptt-non-controlling runs one replica of the non-controlling service.
package main

import (
	"github.com/mcptt/mcptt/internal/cli/command"
	"github.com/mcptt/mcptt/internal/cli/serve"
)

func main() { command.Main(serve.NonControllingCommand()) }
