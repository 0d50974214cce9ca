// Package groups tests the kinds of group call, who gets into one, and who may talk. Clauses are those of TS 24.379.
package groups

import (
	"flag"
	"slices"
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "6") // most tests wait for a timer; the command line still overrides this
	rig.Main(m)
}

const crew = rig.Crew

// fleet is rig.Fleet with a floor that is never taken back, and with the parts that tests change at hand.
type fleet struct {
	fleetxml.Fleet
	group *fleetxml.Group
}

func crewOf(names ...string) *fleet {
	f := &fleet{Fleet: rig.Fleet(names...)}
	f.Floor, f.group = fleetxml.Floor{T1: time.Minute, T2: time.Minute}, &f.Groups[0]
	return f
}

// chatOf returns a chat group to which nobody is affiliated.
func chatOf(names ...string) *fleet {
	f := crewOf(names...)
	f.group.Chat = true
	for i := range f.Users {
		f.Users[i].Implicit = nil
	}
	return f
}

func (f *fleet) index(name string) int {
	return slices.IndexFunc(f.Users, func(u fleetxml.User) bool { return u.ID == rig.User(name) })
}

func (f *fleet) member(name string) *fleetxml.Member { return &f.group.Members[f.index(name)] }

func (f *fleet) user(name string) *fleetxml.User { return &f.Users[f.index(name)] }

// addChat adds a chat group with the same members.
func (f *fleet) addChat(name string) string {
	f.Groups = append(f.Groups, fleetxml.Group{ID: rig.Group(name), Chat: true, Members: slices.Clone(f.group.Members)})
	f.group = &f.Groups[0]
	return string(rig.Group(name))
}

type system struct {
	*rig.System
	t *testing.T
}

// start runs the test in parallel, on a system of its own.
func (f *fleet) start(t *testing.T, args ...string) system {
	t.Helper()
	t.Parallel()
	return system{rig.Start(t, f.Fleet, args...), t}
}

// over returns a handset on a new flow, which has not signed on.
func (s system) over(network, name string) *handset.Handset {
	s.t.Helper()
	return s.Access.Handset(s.t, network, name)
}

func (s system) handset(name string) *handset.Handset {
	s.t.Helper()
	return s.over("tcp", name).SignOn()
}

func (s system) client(name string, adjust ...func(*client.Config)) *rig.Member {
	s.t.Helper()
	return s.Access.SignOn(s.t, name, adjust...)
}

// invite sends the INVITE for a call to the crew.
func (s system) invite(h *handset.Handset) (handset.Message, *handset.Media) {
	s.t.Helper()
	media := handset.NewMedia(s.t)
	return h.Send(h.Invite(crew, media)), media
}

func (s system) chat(h *handset.Handset) *handset.Dialog {
	s.t.Helper()
	media := handset.NewMedia(s.t)
	return h.Establish(h.Send(h.Chat(crew, media)), media)
}

func (s system) answer(h *handset.Handset, invite handset.Message) *handset.Dialog {
	s.t.Helper()
	media := handset.NewMedia(s.t)
	return h.Accept(invite, h.OK(invite, media), media)
}

func (s system) call(m *rig.Member, options client.CallOptions) *client.Call {
	s.t.Helper()
	call, err := m.Call(rig.Context(s.t), crew, options)
	rig.Must(s.t, err)
	return call
}

// refuses wants a call to be refused so.
func (s system) refuses(m *rig.Member, group string, options client.CallOptions, status, warning int) {
	s.t.Helper()
	_, err := m.Call(rig.Context(s.t), group, options)
	rig.Refused(s.t, err, status, warning)
}

func (s system) hangUp(calls ...*client.Call) {
	s.t.Helper()
	for _, call := range calls {
		rig.Must(s.t, call.Hangup(rig.Context(s.t)))
	}
}

func unanswered(t *testing.T, h *handset.Handset) {
	t.Helper()
	for _, m := range h.Unread() {
		if m.Status() >= 200 {
			t.Fatalf("%s is answered too soon:\n%s", h.User, m)
		}
	}
}
