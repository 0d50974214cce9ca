// Package partners tests two whole systems with separate stores, and one system with another vendor's. Clauses are those of TS 24.379.
package partners

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/test/rig"
)

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "4") // the command line still overrides this
	rig.Main(m)
}

// The groups of the system at home, and of the one that is far. One of those is in a domain that is neither's.
const (
	north, south, spare, flood = "sip:north@mc.example", "sip:south@mc.example", "sip:spare@mc.example", "sip:flood@mc.example"
	river, closed, lodged      = "sip:river@far.example", "sip:closed@far.example", "sip:lodged@third.example"
)

// id returns an MCPTT ID. The names from x on are far's.
func id(name string) string {
	if name >= "x" {
		return "sip:" + name + "@far.example"
	}
	return rig.ID(name)
}

// fleet returns a system's documents. Signing on affiliates its own users to its groups. ben may not make an emergency call.
func fleet(own string, groups map[ident.Group]string) fleetxml.Fleet {
	f, implicit := fleetxml.Fleet{Floor: fleetxml.Floor{T1: time.Minute, T2: time.Minute}}, map[string][]ident.Group{}
	everyone := fleetxml.Member{Emergency: true, Alert: true}
	for group, names := range groups {
		g := fleetxml.Group{ID: group, HangTimer: time.Hour, PreconfiguredOnly: names == "", Everyone: everyone}
		for name := range strings.FieldsSeq(names) {
			member := everyone
			member.ID = ident.User(id(name))
			g.Members, implicit[name] = append(g.Members, member), append(implicit[name], group)
		}
		f.Groups = append(f.Groups, g)
	}
	for name := range strings.FieldsSeq(own) {
		f.Users = append(f.Users, fleetxml.User{ID: ident.User(id(name)), Implicit: implicit[name], Rights: fleetxml.Rights{
			Regroup: name == "dispatch", EmergencyGroupCall: name != "ben", CancelGroupEmergency: true, ActivateEmergencyAlert: true, CancelEmergencyAlert: true,
			PrivateCall: true, PrivateCallParticipation: true, AutomaticCommencement: true, ManualCommencement: true, ForceAutoAnswer: true,
		}})
	}
	return f
}

func homeFleet() fleetxml.Fleet {
	return fleet("ann ben cleo dispatch", map[ident.Group]string{north: "ann ben xena yuri", south: "cleo yuri zoe", spare: ""})
}

// start leaves out the profiles of partners' users, which a fleet writes after those of its own. There are 16 floor priorities.
func start(t *testing.T, f fleetxml.Fleet, args ...string) *rig.System {
	t.Helper()
	documents := rig.Documents(t, f)
	for n := len(f.Users) + 1; os.Remove(filepath.Join(documents, "users", fmt.Sprint(n, ".xml"))) == nil; {
		n++
	}
	file := filepath.Join(documents, "service-config.xml")
	text, err := os.ReadFile(file)
	rig.Must(t, err)
	levels := strings.Replace(string(text), "<on-network>", "<on-network><num-levels-priority-hierarchy>16</num-levels-priority-hierarchy>", 1)
	rig.Must(t, os.WriteFile(file, []byte(levels), 0o600))
	return rig.Start(t, f, append(args, "--documents", documents)...)
}

// pair is two systems that are each other's partners.
type pair struct {
	t         *testing.T
	home, far *rig.System
}

// startPair runs the test in parallel. aid is what each system gives the other.
func startPair(t *testing.T, aid string) pair {
	t.Helper()
	t.Parallel()
	home := rig.Partner{Domain: "mc.example", Aid: aid, IP: rig.Loopback(t)}
	far := rig.Partner{Domain: "far.example", Aid: aid, IP: rig.Loopback(t), Groups: []string{`"` + lodged + `"`}}
	return pair{
		t, start(t, homeFleet(), "--network", home.Network(), "--partners", rig.Partners(t, far)),
		start(t, fleet("xena yuri zoe", map[ident.Group]string{river: "xena yuri ann ben", closed: "zoe", lodged: "zoe cleo"}),
			"--domain", far.Domain, "--network", far.Network(), "--partners", rig.Partners(t, home)),
	}
}

func (p pair) signOn(name string) *rig.Member {
	p.t.Helper()
	system := p.home
	if name >= "x" {
		system = p.far
	}
	token, err := system.Issuer.Issue(ident.User(id(name)), time.Hour)
	rig.Must(p.t, err)
	return system.Access.SignOn(p.t, name, func(c *client.Config) { c.Token = token })
}

// each takes an event of the type from every member.
func each[E client.Event](t *testing.T, members ...*rig.Member) {
	t.Helper()
	for _, m := range members {
		rig.Next[E](t, m)
	}
}
