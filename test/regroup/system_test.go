// Package regroup tests regrouping with a preconfigured group within one system. Clauses are those of TS 24.379.
package regroup

import (
	"flag"
	"strings"
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/test/rig"
)

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "6") // several tests wait for a timer; the command line still overrides this
	rig.Main(m)
}

const (
	north, south, east = "sip:north@mc.example", "sip:south@mc.example", "sip:east@mc.example"
	spare, flood       = "sip:spare@mc.example", "sip:flood@mc.example"
)

// fleet has dispatch, who may regroup and is in no group. Signing on affiliates everybody but late.
func fleet() fleetxml.Fleet {
	f := fleetxml.Fleet{Floor: fleetxml.Floor{T1: time.Minute, T2: time.Minute}}
	everyone := fleetxml.Member{Emergency: true, Alert: true}
	f.Groups = []fleetxml.Group{{ID: spare, PreconfiguredOnly: true, HangTimer: time.Hour, Everyone: everyone}}
	implicit := map[string][]ident.Group{}
	for group, names := range map[ident.Group]string{north: "ann ben both late", south: "cleo dev both", east: "eve fay"} {
		g := fleetxml.Group{ID: group, HangTimer: time.Hour}
		for name := range strings.FieldsSeq(names) {
			member := everyone
			member.ID = rig.User(name)
			g.Members, implicit[name] = append(g.Members, member), append(implicit[name], group)
		}
		f.Groups = append(f.Groups, g)
	}
	implicit["late"], implicit["dispatch"] = nil, nil
	for name, groups := range implicit {
		f.Users = append(f.Users, fleetxml.User{ID: rig.User(name), Implicit: groups, Rights: fleetxml.Rights{
			Regroup: name == "dispatch", EmergencyGroupCall: true, CancelGroupEmergency: true, ActivateEmergencyAlert: true, CancelEmergencyAlert: true,
		}})
	}
	return f
}

type system struct {
	*rig.System
	dispatch *rig.Member
}

// start runs the test in parallel, on a system of its own.
func start(t *testing.T, args ...string) system {
	t.Helper()
	t.Parallel()
	s := rig.Start(t, fleet(), args...)
	return system{s, s.Access.SignOn(t, "dispatch")}
}

func ofGroups(id string, groups ...string) client.Regroup {
	return client.Regroup{ID: id, Preconfigured: spare, Groups: groups}
}

func ofUsers(regroup string, names ...string) client.Regroup {
	r := client.Regroup{ID: regroup, Preconfigured: spare}
	for _, name := range names {
		r.Users = append(r.Users, rig.ID(name))
	}
	return r
}

// create wants the members to be told.
func create(t *testing.T, by *rig.Member, r client.Regroup, members ...*rig.Member) {
	t.Helper()
	rig.Must(t, by.CreateRegroup(rig.Context(t), r))
	toldOf(t, r.ID, members...)
}

func toldOf(t *testing.T, regroup string, members ...*rig.Member) {
	t.Helper()
	for _, m := range members {
		e := rig.Next[client.RegroupCreated](t, m)
		rig.Equal(t, "the notice for "+m.User(), e.ID+" "+e.Preconfigured+" "+e.By, regroup+" "+spare+" "+rig.ID("dispatch"))
	}
}

// remove wants the members to be told, and to have had no further notice of the creation before that.
func remove(t *testing.T, by *rig.Member, regroup string, members ...*rig.Member) {
	t.Helper()
	rig.Must(t, by.RemoveRegroup(rig.Context(t), regroup))
	for _, m := range members {
		rig.Equal(t, "what is removed", rig.Next[client.RegroupRemoved](t, m).ID, regroup)
		rig.Equal(t, "further notices for "+m.User(), len(rig.Taken[client.RegroupCreated](m)), 0)
	}
}

func ended(t *testing.T, members ...*rig.Member) {
	t.Helper()
	for _, m := range members {
		rig.Next[client.Ended](t, m)
	}
}
