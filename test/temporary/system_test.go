// Package temporary tests temporary groups' calls, and the non-controlling function. Clauses are those of TS 24.379.
package temporary

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/state/calls"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "6") // most tests wait for a timer; the command line still overrides this
	rig.Main(m)
}

const (
	incident = "sip:incident@mc.example"
	north    = "sip:north@mc.example"
	south    = "sip:south@mc.example"
)

type fleet struct{ fleetxml.Fleet }

// newFleet returns the temporary group incident, made of north and south. Only dora is its own member, and both is in both.
// The constituents are not marked as regrouped, so they can have calls of their own.
func newFleet() *fleet {
	f := &fleet{fleetxml.Fleet{Floor: fleetxml.Floor{T1: time.Minute, T2: time.Minute, T3: time.Minute}}}
	f.add(incident, "dora").Constituents = []ident.Group{north, south}
	f.add(north, "nia", "ned", "noor", "both")
	f.add(south, "sam", "sue", "both")
	return f
}

func (f *fleet) add(group ident.Group, names ...string) *fleetxml.Group {
	g := fleetxml.Group{ID: group, HangTimer: time.Hour, RequiredTimeout: time.Minute}
	for _, name := range names {
		g.Members = append(g.Members, fleetxml.Member{ID: rig.User(name), Priority: 1, ConferenceState: true, Emergency: true, ImminentPeril: true})
		f.user(name).Implicit = append(f.user(name).Implicit, group)
	}
	f.Groups = append(f.Groups, g)
	return f.group(group)
}

func (f *fleet) group(group ident.Group) *fleetxml.Group {
	return &f.Groups[slices.IndexFunc(f.Groups, func(g fleetxml.Group) bool { return g.ID == group })]
}

func (f *fleet) member(group ident.Group, name string) *fleetxml.Member {
	members := f.group(group).Members
	return &members[slices.IndexFunc(members, func(m fleetxml.Member) bool { return m.ID == rig.User(name) })]
}

func (f *fleet) user(name string) *fleetxml.User {
	i := slices.IndexFunc(f.Users, func(u fleetxml.User) bool { return u.ID == rig.User(name) })
	if i < 0 {
		i, f.Users = len(f.Users), append(f.Users, fleetxml.User{ID: rig.User(name)})
	}
	return &f.Users[i]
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

func (s system) handset(name string) *handset.Handset {
	s.t.Helper()
	return s.Access.Handset(s.t, "tcp", name).SignOn()
}

// awaitIdle waits until nothing of any call is left, in memory or in the store.
func (s system) awaitIdle() {
	s.t.Helper()
	for _, name := range []string{"mcptt_calls", "mcptt_relays", "mcptt_media_legs", "mcptt_call_participants"} {
		s.AwaitMetric(s.t, name, 0)
	}
	for _, service := range []string{"controlling", "non-controlling"} {
		s.AwaitMetric(s.t, "mcptt_sip_dialogs", 0, `service="`+service+`"`)
	}
	rig.Eventually(s.t, func() error {
		claims, err := calls.Records{Store: s.Store}.All(s.t.Context())
		if err == nil && len(claims) > 0 {
			err = fmt.Errorf("the store still has %v", claims)
		}
		return err
	})
}

// person is a client, and the call that it is in.
type person struct {
	*rig.Member
	t    *testing.T
	call *client.Call
}

func signOn(t *testing.T, access rig.Access, name string, adjust ...func(*client.Config)) *person {
	t.Helper()
	return &person{Member: access.SignOn(t, name, adjust...), t: t}
}

func (s system) person(name string, adjust ...func(*client.Config)) *person {
	s.t.Helper()
	return signOn(s.t, s.Access, name, adjust...)
}

// calls returns once the person and the invited are connected.
func (p *person) calls(group string, options client.CallOptions, invited ...*person) {
	p.t.Helper()
	_, err := p.Call(rig.Context(p.t), group, options)
	rig.Must(p.t, err)
	connected(p)
	connected(invited...)
}

func connected(people ...*person) {
	for _, p := range people {
		p.t.Helper()
		p.call = rig.Connected(p.t, p.Member)
	}
}

func merged(people ...*person) {
	for _, p := range people {
		p.t.Helper()
		rig.Equal(p.t, "the temporary group", rig.Next[client.Merged](p.t, p.Member).TemporaryGroup, incident)
	}
}

func (p *person) press() {
	p.t.Helper()
	rig.Must(p.t, p.call.Press(rig.Context(p.t)))
}

// pressLater asks for the floor, and returns a function that waits until it is granted.
func (p *person) pressLater() (granted func()) {
	ctx, outcome := rig.Context(p.t), make(chan error, 1)
	go func() { outcome <- p.call.Press(ctx) }()
	return func() {
		p.t.Helper()
		rig.Must(p.t, <-outcome)
	}
}

func (p *person) queuedAt(position int) {
	p.t.Helper()
	for rig.Next[client.FloorQueued](p.t, p.Member).Position != position {
		continue
	}
}

func (p *person) hangUp() {
	p.t.Helper()
	rig.Must(p.t, p.call.Hangup(rig.Context(p.t)))
}

// sees waits until the person is told that just these are in the call.
func (p *person) sees(names string) {
	p.t.Helper()
	for got := ""; got != names; {
		var users []string
		for _, participant := range rig.Next[client.Participants](p.t, p.Member).List {
			users = append(users, handset.Between(participant.User, "sip:", "@"))
		}
		got = strings.Join(users, " ")
		p.t.Logf("%s sees %s", p.User(), got)
	}
}

func (p *person) watch() {
	p.t.Helper()
	rig.Must(p.t, p.call.WatchParticipants(rig.Context(p.t)))
}

// crowd is those who should be in one call.
type crowd []*person

func (c crowd) but(p *person) (others []*rig.Member) {
	for _, other := range c {
		if other != p {
			others = append(others, other.Member)
		}
	}
	return others
}

// hears wants all others to be told who talks, and then to get each frame once. A copy or an echo fails this turn or the next.
func (c crowd) hears(talker *person, mark byte) {
	t := talker.t
	t.Helper()
	for _, m := range c.but(talker) {
		for rig.Next[client.FloorTaken](t, m).Talker != talker.User() {
			continue
		}
	}
	c.stillHears(talker, mark)
}

func (c crowd) stillHears(talker *person, mark byte) {
	t := talker.t
	t.Helper()
	rig.Say(t, talker.call, rig.Frames(mark, 10))
	rig.Hear(t, rig.Frames(mark, 10), c.but(talker)...)
	for _, p := range c {
		if more := rig.Taken[client.Voice](p.Member); len(more) > 0 {
			t.Fatalf("%s got %d frames too many", p.User(), len(more))
		}
	}
}

// takeTurns has each talk to all the others.
func (c crowd) takeTurns() {
	for i, p := range c {
		p.t.Helper()
		for _, m := range c.but(nil) {
			rig.Taken[client.FloorTaken](m)
		}
		p.press()
		c.hears(p, 'A'+byte(i))
		p.call.Release()
		rig.AwaitFloor(p.t, false, c.but(p)...)
	}
}

// stayed wants nobody to have lost the call, or to have been given another.
func (c crowd) stayed() {
	for _, p := range c {
		p.t.Helper()
		if ended, more := rig.Taken[client.Ended](p.Member), rig.Taken[client.Connected](p.Member); len(ended)+len(more) > 0 {
			p.t.Errorf("%s got %+v %+v", p.User(), ended, more)
		}
	}
}

// reaches has the talker speak until each of the others has heard it, as after a change that may cost frames.
func (c crowd) reaches(talker *person, mark byte) {
	t := talker.t
	t.Helper()
	ctx, n := rig.Context(t), 0
	for _, m := range c.but(talker) {
		rig.Eventually(t, func() error {
			n++
			rig.Must(t, errors.Join(talker.call.Send(rig.Frames(mark, n)[n-1]), context.Cause(ctx)))
			if !slices.ContainsFunc(rig.Taken[client.Voice](m), func(v client.Voice) bool { return v.Frame[1] == mark }) {
				return fmt.Errorf("%s does not hear %s", m.User(), talker.User())
			}
			return nil
		})
	}
	rig.Say(t, talker.call, rig.Frames('.', 1))
	for _, m := range c.but(talker) {
		for rig.Next[client.Voice](t, m).Frame[1] != '.' {
			continue
		}
	}
}

func (p *person) denied(cause int) {
	p.t.Helper()
	rig.Denied(p.t, p.call, cause)
}
