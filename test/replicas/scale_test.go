package replicas

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

// steady is for a test in which no replica dies.
const steady = "--failover-time=20s"

func TestCallsSpreadOverTheControllingReplicas(t *testing.T) {
	t.Parallel()
	fleet := rig.Fleet("ann", "ben")
	for i := range 12 {
		group := rig.Group(fmt.Sprint("group", i))
		fleet.Groups = append(fleet.Groups, fleetxml.Group{ID: group, Members: fleet.Groups[0].Members, HangTimer: time.Hour})
		for u := range fleet.Users {
			fleet.Users[u].Implicit = append(fleet.Users[u].Implicit, group)
		}
	}
	redis := testkit.Redis(t)
	c := rig.StartCluster(t, fleet, redis, 2, 3, steady)
	c.Participating[0].Terminate(t)
	c.StartParticipating(t, 0) // so that it knows of all three
	ann := c.At(0).SignOn(t, "ann")
	c.At(1).SignOn(t, "ben", rig.OverTCP)
	for _, group := range fleet.Groups {
		_, err := ann.Call(rig.Context(t), string(group.ID), client.CallOptions{})
		rig.Must(t, err)
	}
	var total float64
	for i, p := range c.Controlling {
		calls := metric(t, p, "mcptt_calls")
		if total += calls; calls == 0 {
			t.Errorf("replica %d has no call", i)
		}
	}
	if int(total) != len(fleet.Groups) {
		t.Errorf("%v calls for %d groups", total, len(fleet.Groups))
	}
}

// Each participating replica asks a different controlling one, so the two race for the claim and the loser redirects.
func TestFiftyCallersAtOnceEndInOneCallWithOneTalker(t *testing.T) {
	t.Parallel()
	var names []string
	for i := range 50 {
		names = append(names, fmt.Sprint("member", i))
	}
	fleet := rig.Fleet(names...)
	fleet.Floor = fleetxml.Floor{T1: time.Minute, T2: time.Minute}
	c := rig.StartCluster(t, fleet, testkit.Redis(t), 2, 2, steady)
	for i := range 2 {
		c.Participating[i].Terminate(t)
		c.StartParticipating(t, i, "--controlling", c.Controlling[i].Address(t, "network"))
	}
	members, calls, errs := make([]*rig.Member, len(names)), make([]*client.Call, len(names)), make([]error, len(names))
	for i, name := range names {
		members[i] = c.At(i%2).SignOn(t, name)
	}
	ctx := rig.Context(t)
	var all sync.WaitGroup
	for i, m := range members {
		all.Go(func() { calls[i], errs[i] = m.Call(ctx, rig.Crew, client.CallOptions{RequestFloor: true}) })
	}
	all.Wait()
	rig.Must(t, errors.Join(errs...))
	for i, call := range calls {
		all.Go(func() { errs[i] = call.Press(ctx) })
	}
	all.Wait()
	var talkers []*client.Call
	var listeners []*rig.Member
	for i, err := range errs {
		if err == nil {
			talkers = append(talkers, calls[i])
		} else {
			listeners = append(listeners, members[i])
		}
	}
	begun := len(c.Controlling[0].Logs.Records("msg", "call begins")) + len(c.Controlling[1].Logs.Records("msg", "call begins"))
	if len(talkers) != 1 || begun != 1 {
		t.Fatalf("%d talkers in %d calls", len(talkers), begun)
	}
	rig.Say(t, talkers[0], rig.Frames('a', 5))
	rig.Hear(t, rig.Frames('a', 5), listeners...)
}

func TestRedirectionsAreFollowedUpToALimit(t *testing.T) {
	t.Parallel()
	s := site{Cluster: rig.StartCluster(t, rig.Fleet("ann", "ben"), testkit.Redis(t), 1, 1, steady), t: t}
	redirector := handset.Listen(t)
	s.Participating[0].Terminate(t)
	s.StartParticipating(t, 0, "--controlling", redirector.Addr())
	ann, ben := s.signOn("ann", "udp", 0), s.signOn("ben", "tcp", 0)
	redirect := func(to string) {
		redirector.Send(redirector.Expect("INVITE").Reply(302, "moved").With("Contact", "<sip:controlling@"+to+";transport=tcp>"))
		redirector.Expect("ACK")
	}

	invite := ann.Send(ann.Invite(rig.Crew, handset.NewMedia(t)))
	for range 5 {
		redirect(redirector.Addr())
	}
	if res := ann.Want(invite, 500); res.Header("Retry-After") == "" {
		t.Errorf("no Retry-After in:\n%s", res)
	}

	media := handset.NewMedia(t)
	invite = ann.Send(ann.Invite(rig.Crew, media))
	redirect(s.Controlling[0].Address(t, "network"))
	callee := ben.Answer()
	ann.Establish(invite, media)
	media.Press().Reach(callee.Media)
}

func TestAForeignFunctionsRequestsAreForwardedToTheOwner(t *testing.T) {
	t.Parallel()
	s := startSite(t, 2, time.Minute)
	call := s.signOn("ann", "udp", 0).Call(rig.Crew, s.signOn("ben", "tcp", 1))
	cleo, owner := s.signOn("cleo", "tcp", 1), s.Owner(t)
	partner, media := handset.Dial(t, "tcp", s.Controlling[1-owner].Address(t, "network")), handset.NewMedia(t)

	leg := partner.Establish(partner.Send(partner.Originate(cleo.User, rig.Crew, media)), media)
	if !strings.Contains(leg.OK.Header("Contact"), s.Controlling[owner].Address(t, "network")) {
		t.Errorf("the owner is not the Contact of:\n%s", leg.OK)
	}
	media.Press().Reach(call[0].Media, call[1].Media)
	media.SendFloor(handset.FloorRelease)
	call[0].Media.Press().Reach(modify(t, leg))
	leg.Hangup()
	call[0].Hangup()
	call[1].Serve("BYE")
	awaitNoRecord(t, s.store)
}

func TestACallAndItsAdoptionOnARedisClusterOverTLS(t *testing.T) {
	t.Parallel()
	s := start(t, testkit.StartRedisCluster(t, testkit.RedisTLS).URL)
	s.Controlling[s.Owner(t)].Kill()
	s.everyoneIsHeard(t)
	s.leavesNoRecord(t)
}
