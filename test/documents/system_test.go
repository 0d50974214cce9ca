// Package documents tests how documents come in, change, and reach handsets.
package documents

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/test/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

const (
	groups   = "org.openmobilealliance.groups/global/byGroupID/"
	crewPath = groups + rig.Crew
	crewFile = "groups/1.xml"
)

func profilePath(name string) string {
	return "org.3gpp.mcptt.user-profile/users/" + rig.ID(name) + "/mcptt-user-profile"
}

func text(t *testing.T, fleet fleetxml.Fleet, name string) []byte {
	t.Helper()
	data, err := fs.ReadFile(fleet.FS(), name)
	rig.Must(t, err)
	return data
}

// save writes a file as an editor does.
func save(t *testing.T, dir, name string, data []byte) {
	t.Helper()
	file, draft := filepath.Join(dir, name), filepath.Join(dir, ".draft")
	rig.Must(t, errors.Join(os.MkdirAll(filepath.Dir(file), 0o755), os.WriteFile(draft, data, 0o644), os.Rename(draft, file)))
}

// start returns a system and its folder.
func start(t *testing.T, fleet fleetxml.Fleet, args ...string) (*rig.System, string) {
	t.Helper()
	dir := rig.Documents(t, fleet)
	return rig.Start(t, fleet, append(args, "--documents", dir)...), dir
}

func root(address string) string { return "http://" + address + "/xcap-root/" }

type response struct {
	status int
	header http.Header
	body   []byte
}

func get(t *testing.T, url, token, etag string) response {
	t.Helper()
	req, err := http.NewRequestWithContext(rig.Context(t), http.MethodGet, url, nil)
	rig.Must(t, err)
	if token != "" {
		req.Header.Set("Authorization", "Bearer "+token)
	}
	req.Header.Set("If-None-Match", etag)
	res, err := http.DefaultClient.Do(req)
	rig.Must(t, err)
	defer res.Body.Close()
	body, err := io.ReadAll(res.Body)
	rig.Must(t, err)
	return response{res.StatusCode, res.Header, body}
}

// expectRemoved waits until a member is out of the call and the group, and logs how long that took.
func expectRemoved(t *testing.T, m *rig.Member) {
	t.Helper()
	written := time.Now()
	rig.Next[client.Ended](t, m)
	rig.Eventually(t, func() error {
		if slices.Contains(m.Affiliations(), rig.Crew) {
			return fmt.Errorf("%s is still affiliated", m.User())
		}
		return nil
	})
	t.Logf("%s was removed after %v", m.User(), time.Since(written))
}

func expectWarning(t *testing.T, m *rig.Member, group string, warning int) {
	t.Helper()
	_, err := m.Call(rig.Context(t), group, client.CallOptions{})
	if refused, ok := errors.AsType[*client.RefusedError](err); !ok || refused.Warning != warning {
		t.Fatalf("calling %s: %v; want warning %d", group, err, warning)
	}
}
