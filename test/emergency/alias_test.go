package emergency

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

const chief, medic = "sip:chief@mc.example", "sip:medic@mc.example"

// withAliases has one chief, whom ben and dev may displace, and two medics, whom nobody may. dev may be neither.
func withAliases() fleetxml.Fleet {
	fleet := entitled("ann", "ben", "cleo", "dev")
	fleet.Aliases = []fleetxml.Alias{{ID: chief, MaxActivations: 1, TakeOver: true}, {ID: medic, MaxActivations: 2}}
	for i := range 3 {
		fleet.Users[i].Aliases = []string{chief, medic}
	}
	fleet.Users[1].Rights.TakeOverFunctionalAlias, fleet.Users[3].Rights.TakeOverFunctionalAlias = true, true
	return fleet
}

func leftOut(t *testing.T, err error, alias string, possible bool) {
	t.Helper()
	if e, ok := errors.AsType[*client.NotActivatedError](err); !ok || !slices.Equal(e.Aliases, []string{alias}) || slices.Contains(e.TakeOverPossible, alias) != possible {
		t.Errorf("got %v, want %s left out, and a take-over possible: %v", err, alias, possible)
	}
}

func holding(t *testing.T, m *rig.Member, aliases ...string) {
	t.Helper()
	rig.Eventually(t, func() error {
		if got := m.Aliases(); !slices.Equal(got, aliases) {
			return fmt.Errorf("%s has %v, want %v", m.User(), got, aliases)
		}
		return nil
	})
}

func TestAliasHasALimitAndEndsWithLogOff_9A_2_2_3_3(t *testing.T) {
	s, ctx := start(t, withAliases()), rig.Context(t)
	ann, ben, cleo, dev := s.client("ann"), s.client("ben"), s.client("cleo"), s.client("dev")
	leftOut(t, dev.TakeOverAliases(ctx, chief), chief, false)
	leftOut(t, ann.ActivateAliases(ctx, medic, rig.ID("unknown")), rig.ID("unknown"), false)
	rig.Must(t, cleo.ActivateAliases(ctx, chief, medic))
	holding(t, cleo, chief, medic)
	leftOut(t, ben.TakeOverAliases(ctx, medic), medic, false)
	rig.Must(t, cleo.ActivateAliases(ctx, chief))
	holding(t, cleo, chief)
	rig.Must(t, ben.ActivateAliases(ctx, medic))
	rig.Must(t, cleo.Close(ctx))
	rig.Must(t, ann.ActivateAliases(ctx, chief, medic))
	rig.Must(t, ann.ActivateAliases(ctx))
	holding(t, ann)
}

func TestTakeOverNeedsTheRight_9A_2_2_3_3(t *testing.T) {
	s, ctx := start(t, withAliases()), rig.Context(t)
	ann, ben, cleo := s.client("ann"), s.client("ben"), s.client("cleo")
	rig.Must(t, ann.ActivateAliases(ctx, chief, medic))
	leftOut(t, cleo.TakeOverAliases(ctx, chief), chief, false)
	leftOut(t, ben.ActivateAliases(ctx, chief), chief, true)
	holding(t, ann, chief, medic)
	rig.Must(t, ben.TakeOverAliases(ctx, chief))
	for !slices.Equal(rig.Next[client.AliasesChanged](t, ann).Aliases, []string{medic}) {
		continue
	}
	leftOut(t, ann.ActivateAliases(ctx, chief), chief, false)
}

func TestOneOfTwoUsersAtOnceGetsTheLastPlace_9A_2_2_3_3(t *testing.T) {
	s := start(t, withAliases())
	members := []*rig.Member{s.client("ann"), s.client("cleo")}
	for range 5 {
		results, ctx := make(chan error), rig.Context(t)
		for _, m := range members {
			go func() { results <- m.ActivateAliases(ctx, chief) }()
		}
		first, second := <-results, <-results
		if (first == nil) == (second == nil) {
			t.Fatalf("got %v and %v", first, second)
		}
		leftOut(t, errors.Join(first, second), chief, false)
		for _, m := range members {
			rig.Must(t, m.ActivateAliases(ctx))
		}
	}
}

func TestAliasStatusOfAnotherNeedsTheRight_9A_2_2_2_4(t *testing.T) {
	fleet := withAliases()
	fleet.Users[1].Rights.QueryFunctionalAlias = true
	s := start(t, fleet)
	ann, own, ben, cleo := s.client("ann"), s.handset("ann"), s.handset("ben"), s.handset("cleo")
	rig.Must(t, ann.ActivateAliases(rig.Context(t), chief))
	status := func(h *handset.Handset) handset.Message {
		return h.Subscribe("presence", rig.ID("ann")).Adding("<anyExt><request-type>functional-alias-status-determination</request-type></anyExt>")
	}
	cleo.Do(status(cleo), 403)
	for _, h := range []*handset.Handset{own, ben} {
		h.Do(status(h), 200)
		if text := h.Serve("NOTIFY").Body(); !strings.Contains(text, `functionalAliasID="`+chief+`" status="activated"`) || !strings.Contains(text, "urn:3gpp:ns:mcpttPresInfoFA:1.0") {
			t.Errorf("%s got:\n%s", h.User, text)
		}
	}
	rig.Must(t, ann.Close(rig.Context(t)))
	for strings.Contains(ben.Serve("NOTIFY").Body(), chief) {
		continue
	}
}

func TestAliasIsPassedOnOnlyWhileActive_10_1_1_3_1_1_Step13a(t *testing.T) {
	s, ctx := start(t, withAliases(), "--floor-details"), rig.Context(t)
	ann, ben := s.client("ann"), s.client("ben")
	talksAs := func(c *client.Call) string {
		rig.Taken[client.FloorTaken](ben)
		rig.Turn(t, c, 'a', ben)
		return rig.Next[client.FloorTaken](t, ben).Alias
	}
	inactive := rig.Call(t, ann, crew, client.CallOptions{Alias: chief})
	rig.Equal(t, "an inactive alias", rig.Connected(t, ben).CallerAlias()+talksAs(inactive), "")
	rig.Must(t, inactive.Hangup(ctx))
	rig.Next[client.Ended](t, ben)

	rig.Must(t, ann.ActivateAliases(ctx, chief))
	active := rig.Call(t, ann, crew, client.CallOptions{Alias: chief})
	answered := rig.Connected(t, ben)
	rig.Equal(t, "the caller's alias", answered.CallerAlias(), chief)
	rig.Equal(t, "the talker's alias", talksAs(active), chief)
	rig.Equal(t, "the alias for a late entrant", rig.Connected(t, s.client("cleo")).CallerAlias(), chief)

	rig.Must(t, ben.TakeOverAliases(ctx, chief))
	rig.Equal(t, "a lost alias for a late entrant", rig.Connected(t, s.client("dev")).CallerAlias(), "")
	rig.Equal(t, "a lost alias of the talker", talksAs(active), "")
	rig.Taken[client.FloorTaken](ann)
	rig.Must(t, answered.Upgrade(ctx, client.CallOptions{Priority: client.Emergency, Alias: chief, RequestFloor: true}))
	rig.Equal(t, "the alias of an upgrade", rig.Next[client.FloorTaken](t, ann).Alias, chief)
}

func TestOthersSeeATalkersLocationOnlyWithTheRight_10_1_1_4_2_Step13(t *testing.T) {
	t.Parallel()
	const mark = 0x123456
	for _, c := range []struct{ right, details bool }{{true, true}, {true, false}, {false, true}} {
		t.Run(fmt.Sprintf("%+v", c), func(t *testing.T) {
			fleet := entitled("ann", "ben")
			fleet.Users[0].Rights.LocationInfoWhenTalking, fleet.Users[1].Rights.LocationInfoWhenTalking = c.right, c.right
			s := start(t, fleet, fmt.Sprint("--floor-details=", c.details), "--media-buffer=0")
			ann, ben, media := s.handset("ann"), s.handset("ben"), handset.NewMedia(t)
			invite := ann.Send(attaching(talking(ann.Invite(crew, media)), report(mark)))
			callee, calling := ben.Answer(), ann.Establish(invite, media)
			shows := func(d *handset.Dialog) bool {
				return bytes.Contains(d.Media.AwaitFloor(handset.FloorTaken), []byte{0x12, 0x34, 0x56})
			}
			rig.Equal(t, "a location in the INVITE", callee.First.Part(locationType) != "", c.right)
			rig.Equal(t, "a location in Floor Taken", shows(callee), c.right && c.details)
			callee.Do(attaching(talking(reinvite(callee, emergencyCall(), urgent)), report(mark)), 200)
			callee.Send(callee.Request("ACK"))
			rig.Equal(t, "a location in the re-INVITE", calling.AcceptReinvite().Part(locationType), "")
			rig.Equal(t, "the location of an upgrade in Floor Taken", shows(calling), c.right && c.details)
		})
	}
}

// talking gives an offer an implicit floor request.
func talking(m handset.Message) handset.Message {
	return m.Replace("a=fmtp:MCPTT ", "a=fmtp:MCPTT mc_implicit_request;")
}
