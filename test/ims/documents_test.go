package ims

import (
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/test/rig"
)

func TestDocumentChangesThroughKamailio(t *testing.T) {
	t.Parallel()
	f := rig.Fleet("ann")
	dir := rig.Documents(t, f)
	s, access := behindKamailio(t, f, "--documents", dir)
	ann := access.SignOn(t, "ann", func(c *client.Config) { c.XCAPRoot = "http://" + s.Addresses.HTTP + "/xcap-root/" })
	rig.Next[client.ProfileChanged](t, ann)
	s.AwaitMetric(t, "mcptt_document_subscriptions", 1)
	f.Groups[0].DisplayName = "Renamed"
	text, err := fs.ReadFile(f.FS(), "groups/1.xml")
	rig.Must(t, err)
	rig.Must(t, os.WriteFile(filepath.Join(dir, "groups", "1.xml"), text, 0o600))
	rig.Equal(t, "the group's name", rig.Next[client.ProfileChanged](t, ann).Profile.Groups[0].DisplayName, "Renamed")
}
