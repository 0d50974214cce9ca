// Package examples embeds the example fleet.
package examples

import (
	"embed"
	"io/fs"
)

//go:embed fleet
var files embed.FS

// Fleet returns the documents of a small fire brigade in the domain mc.example:
// the users ann, ben, cleo, dev, eva and dispatch, the prearranged groups
// north, south, command and all-stations, the chat group fireground, and the
// preconfigured group spare.
func Fleet() fs.FS {
	fleet, _ := fs.Sub(files, "fleet") // Sub fails only for a malformed path.
	return fleet
}
