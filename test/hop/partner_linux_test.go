package hop

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/test/rig"
)

// partnerFile returns a table with one partner, and the SPK that is agreed with it.
func partnerFile(t *testing.T, partner rig.Partner, spk string) string {
	path := rig.Partners(t, partner)
	text, err := os.ReadFile(path)
	rig.Must(t, err)
	rig.Must(t, os.WriteFile(path, []byte(strings.Replace(string(text), "{", "{spk: "+spk+", ", 1)), 0o600))
	return path
}

func TestPartnersUnderTheirSPK(t *testing.T) {
	t.Parallel()
	const xena = "sip:xena@far.example"
	wire, spk := startCapture(t), spkFile(t)
	home, far := rig.Partner{Domain: "mc.example", Aid: "none", IP: wire.ip}, rig.Partner{Domain: "far.example", Aid: "none", IP: rig.Loopback(t)}
	fleet := watching("ann")
	fleet.Groups[0].Members = append(fleet.Groups[0].Members, fleetxml.Member{ID: xena})
	ours := rig.Start(t, fleet, "--network", home.Network(), "--spk", spkFile(t), "--partners", partnerFile(t, far, spk))
	theirs := rig.Start(t, fleetxml.Fleet{Users: []fleetxml.User{{ID: xena}}}, "--domain", far.Domain, "--network", far.Network(), "--partners", partnerFile(t, home, spk))
	token, err := theirs.Issuer.Issue(xena, time.Hour)
	rig.Must(t, err)
	ann, guest := ours.Access.SignOn(t, "ann"), theirs.Access.SignOn(t, "xena", func(c *client.Config) { c.Token = token })
	rig.Must(t, guest.Affiliate(rig.Context(t), rig.Crew))
	calls := rig.Connect(t, ann, guest)
	rig.Equal(t, "the caller", calls[1].Caller(), ann.User())
	rig.Turn(t, calls[0], 1, guest)
	rig.Turn(t, calls[1], 2, ann)

	seen := wire.sorted(t)
	rig.Equal(t, "readable", strings.Join(seen.readable(), " "), "")
	if under := seen.nonces(t); under[keys.SPK] != len(seen.control) || len(seen.control) < 5 {
		t.Errorf("of %d control packets %v are under a key", len(seen.control), under)
	}
}
