package tls

import (
	"crypto/rand"
	"fmt"
	"net/netip"
	"path/filepath"
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/up"
	"github.com/mcptt/mcptt/internal/runtime/certs"
	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/test/rig"
)

// party is one of two systems that are each other's partners.
type party struct {
	domain, ip string
	files      certs.Files
}

func newParty(t *testing.T, domain string) party {
	return party{domain, rig.Loopback(t), must(newAuthority(t).Issue("own", "sip."+domain))}
}

// table returns p's file of partners.
func (p party) table(t *testing.T, other party, spk string) string {
	return write(t, filepath.Join(t.TempDir(), "partners.yaml"), fmt.Appendf(nil,
		"cert: %q\nkey: %q\npartners:\n- {domain: %s, name: sip.%[3]s, ca: %q, spk: %q, participating: '%s:15070', controlling: '%[6]s:15071', non-controlling: '%[6]s:15072'}\n",
		p.files.Cert, p.files.Key, other.domain, other.files.CA, spk, other.ip))
}

const xena = "sip:xena@far.example"

// pair is home, which has a group with a member at far, and the settings with which far is its partner.
type pair struct {
	home, far party
	ours      *rig.System
	farArgs   []string
}

func startHome(t *testing.T) pair {
	t.Helper()
	p, spk := pair{home: newParty(t, "mc.example"), far: newParty(t, "far.example")}, write(t, filepath.Join(t.TempDir(), "spk"), []byte(rand.Text()+rand.Text()))
	fleet := rig.Fleet("ann")
	fleet.Groups[0].Members = append(fleet.Groups[0].Members, fleetxml.Member{ID: xena})
	p.ours = rig.Start(t, fleet, "--network", p.home.ip+":15070", "--partners", p.home.table(t, p.far, spk), "--mutual-tls")
	p.farArgs = []string{
		"--domain", p.far.domain, "--network", p.far.ip + ":15070", "--partners", p.far.table(t, p.home, spk),
		"--documents", rig.Documents(t, fleetxml.Fleet{Users: []fleetxml.User{{ID: xena}}}),
	}
	return p
}

// talk has ann and far's user call each other.
func (p pair) talk(t *testing.T, far rig.Access) {
	t.Helper()
	ann := p.ours.Access.SignOn(t, "ann")
	visitor := far.SignOn(t, "xena", func(c *client.Config) { c.Token = must(far.Issuer.Issue(ident.User(xena), time.Hour)) })
	rig.Must(t, visitor.Affiliate(rig.Context(t), rig.Crew))
	for _, members := range [][]*rig.Member{{ann, visitor}, {visitor, ann}} {
		calls := rig.Connect(t, members...)
		rig.Turn(t, calls[0], 1, members[1])
		rig.Turn(t, calls[1], 2, members[0])
		rig.Must(t, calls[0].Hangup(rig.Context(t)))
		rig.Ends(t, "", members...)
	}
}

// Home knows only far's first replica, which passes the invitation on to the one that has the client.
func TestAPartnerStaysKnownWhenItsRequestIsPassedOn(t *testing.T) {
	t.Parallel()
	p, data := startHome(t), testkit.MemoryDir(t)
	far := rig.Serve(t, "mcptt", append([]string{
		"up", "--data", data, "--sip", rig.FreePort, "--grpc", rig.FreePort, "--replicas", "2", "--failover-time", "2s", "--mutual-tls", "--redis", testkit.Redis(t),
	}, p.farArgs...)...)
	t.Cleanup(func() { far.Terminate(t) })
	far.AwaitReady(t)
	p.talk(t, rig.Access{Servers: up.ReadAddresses(data).Servers()[1:], Issuer: must(token.LoadIssuer(data))})
}

// Only home has mutual TLS within, so it shows two certificates on one port, and far takes TCP and TLS on one.
func TestAPartnerIsKnownByItsCertificate(t *testing.T) {
	t.Parallel()
	p := startHome(t)
	home, far, ours := p.home, p.far, p.ours
	p.talk(t, rig.Start(t, fleetxml.Fleet{}, p.farArgs...).Access)

	controlling, name := netip.AddrPortFrom(netip.MustParseAddr(home.ip), 15071).String(), "sip."+home.domain
	rig.Holds(t, ask(t, "tcp", controlling, showing(home.files.CA, far.files, name)), "SIP/2.0 200")
	rig.Holds(t, ask(t, "tcp", controlling, nil), "SIP/2.0 403")
	for _, impostor := range []certs.Files{
		must(newAuthority(t).Issue("stranger", "sip."+far.domain)),
		must(must(certs.OpenAuthority(filepath.Dir(far.files.CA))).Issue("sibling", "www."+far.domain)),
	} {
		rig.Holds(t, ask(t, "tcp", controlling, showing(home.files.CA, impostor, name)), "no response")
	}
	rig.Holds(t, ours.Logs.Await(t, "msg", "a TLS handshake failed")["error"], "not far.example", "unknown authority")

	t.Log("the partner's authority does not make a service of this system")
	forged := must(must(certs.OpenAuthority(filepath.Dir(far.files.CA))).Issue("forged", ours.Mutual().Name()))
	rig.Holds(t, ask(t, "tcp", controlling, showing(home.files.CA, forged, name)), "no response")
}
