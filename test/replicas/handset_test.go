package replicas

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcptt/mcptt/internal/state/store"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

// site is two participating replicas and some controlling ones, for scripted handsets.
type site struct {
	*rig.Cluster
	t     *testing.T
	redis string
	store store.Store
}

// startSite's floor is taken back only by T2.
func startSite(t *testing.T, controlling int, t2 time.Duration) site {
	t.Helper()
	fleet, redis := rig.Fleet("ann", "ben", "cleo"), testkit.Redis(t)
	fleet.Floor = fleetxml.Floor{T1: time.Minute, T2: t2}
	return site{rig.StartCluster(t, fleet, redis, 2, controlling, patient), t, redis, open(t, redis)}
}

func (s site) signOn(name, network string, replica int) *handset.Handset {
	s.t.Helper()
	return handset.Dial(s.t, network, s.Access.Servers[replica]).Handset(rig.ID(name), s.Access.Token(s.t, name)).SignOn()
}

// roamer is a UDP handset that takes requests from any address, and sends its own to the one server that it knows.
type roamer struct {
	*handset.Handset

	mu     sync.Mutex
	server netip.AddrPort
	askers map[string]netip.AddrPort // by Via
}

// roam puts an unconnected socket in the place of the agent's, which hears one address only.
func (s site) roam(name string, replica int) *roamer {
	s.t.Helper()
	inner, outer := rig.Socket(s.t, "127.0.0.1"), rig.Socket(s.t, "127.0.0.1")
	agent := handset.Dial(s.t, "udp", inner.LocalAddr().String())
	r := &roamer{Handset: agent.Handset(rig.ID(name), s.Access.Token(s.t, name)), askers: map[string]netip.AddrPort{}}
	r.aim(s.Access.Servers[replica])
	own, public := agent.Addr(), outer.LocalAddr().String()
	go r.pass(inner, outer, own, public, func(m handset.Message, _ netip.AddrPort) netip.AddrPort {
		if m.Method() == "" {
			return r.askers[m.Header("Via")]
		}
		return r.server
	})
	go r.pass(outer, inner, public, own, func(m handset.Message, from netip.AddrPort) netip.AddrPort {
		r.askers[m.Header("Via")] = from
		return netip.MustParseAddrPort(own)
	})
	r.SignOn()
	return r
}

func (r *roamer) pass(in, out *net.UDPConn, old, address string, route func(handset.Message, netip.AddrPort) netip.AddrPort) {
	buffer := make([]byte, 1<<16)
	for n, from, err := in.ReadFromUDPAddrPort(buffer); err == nil; n, from, err = in.ReadFromUDPAddrPort(buffer) {
		m := handset.Message(strings.ReplaceAll(string(buffer[:n]), old, address))
		r.mu.Lock()
		to := route(m, from)
		r.mu.Unlock()
		_, _ = out.WriteToUDPAddrPort([]byte(m), to) // the test may be over
	}
}

func (r *roamer) aim(server string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.server = netip.MustParseAddrPort(server)
}

func (r *roamer) subscribe() *handset.Dialog {
	req := r.Subscribe("presence", r.User)
	subscription := r.Dialog(req, r.Do(req, 200))
	subscription.Serve("NOTIFY")
	return subscription
}

// follow accepts the re-INVITE with which a call moves to the server at an address.
func follow(t *testing.T, d *handset.Dialog, server string) {
	t.Helper()
	invite := d.Expect("INVITE")
	if !strings.Contains(invite.Header("Contact"), server) || !strings.Contains(invite.Header("To"), ";tag=") {
		t.Fatalf("this is no re-INVITE from %s:\n%s", server, invite)
	}
	d.Media.Connect(invite)
	d.Send(d.Agent.OK(invite, d.Media))
	d.Expect("ACK")
}

// undisturbed fails the test if a handset has got a request that the test has not taken.
func undisturbed(t *testing.T, handsets ...*handset.Handset) {
	t.Helper()
	for _, h := range handsets {
		for _, m := range h.Unread() {
			if m.Method() != "" {
				t.Errorf("%s got:\n%s", h.User, m)
			}
		}
	}
}

func TestAMemberIsInvitedOnceItsDeadReplicaHasBeenReplaced(t *testing.T) {
	t.Parallel()
	s := startSite(t, 1, time.Minute)
	ann, ben, cleo := s.roam("ann", 0), s.signOn("ben", "tcp", 1), s.signOn("cleo", "tcp", 1)
	s.Participating[0].Kill()
	call := ben.Call(rig.Crew, cleo)
	call[0].Media.Press().Reach(ann.Answer().Media)
}

func TestAHandsetThatKnowsOneServerIsAdoptedAndGivenBack(t *testing.T) {
	t.Parallel()
	s := startSite(t, 1, time.Minute)
	ann, ben := s.roam("ann", 0), s.signOn("ben", "tcp", 1)
	subscription, call := ann.subscribe(), ann.Call(rig.Crew, ben)
	call[0].Media.Press().Reach(call[1].Media)
	s.awaitRelays("participating-0")

	s.Participating[0].Kill()
	follow(t, call[0], s.Access.Servers[1])
	call[0].Media.Reach(call[1].Media)
	undisturbed(t, ben)
	bye := call[1].Send(call[1].Request("BYE"))
	call[0].Serve("BYE")
	ben.Want(bye, 200)

	// She is called while idle, and her subscription has moved with her.
	call = ben.Call(rig.Crew, ann.Handset)
	call[0].Media.Press().Reach(call[1].Media)
	second := s.signOn("ann", "tcp", 1)
	for notified := false; !notified; {
		notified = strings.Contains(subscription.Serve("NOTIFY").Body(), second.Client)
	}
	s.awaitRelays("participating-1")

	s.StartParticipating(t, 0)
	follow(t, call[1], s.Access.Servers[0])
	call[0].Media.Reach(call[1].Media)
	subscription.Do(subscription.Request("SUBSCRIBE").With("Event", "presence").With("Expires", "600"), 200)
	call[1].Hangup()
	call[0].Serve("BYE")
	awaitNoRecord(t, s.store)
}

func TestAHandsetsRequestsAreServedWhicheverReplicaTheyLandOn(t *testing.T) {
	t.Parallel()
	s := startSite(t, 1, time.Minute)
	ann, ben := s.roam("ann", 0), s.signOn("ben", "tcp", 1)
	subscription, call := ann.subscribe(), ann.Call(rig.Crew, ben)
	ann.aim(s.Access.Servers[1])

	subscription.Do(subscription.Request("SUBSCRIBE").With("Event", "presence").With("Expires", "600"), 200)
	subscription.Serve("NOTIFY")
	moved := modify(t, call[0])
	call[1].Media.Press().Reach(moved)

	stranger := handset.Dial(t, "udp", s.Access.Servers[1])
	stranger.Do(call[0].Request("BYE").With("Via", stranger.Request("BYE", rig.Crew, ann.Identity).Header("Via")), 403)
	ann.Do(call[0].Request("BYE").With("Call-ID", "unknown"), 481)
	call[0].Hangup()
	call[1].Serve("BYE")
	awaitNoRecord(t, s.store)
}

// modify moves a call to new media by re-INVITE.
func modify(t *testing.T, d *handset.Dialog) *handset.Media {
	t.Helper()
	d.Media = handset.NewMedia(t)
	d.Media.Connect(d.Do(d.Request("INVITE").WithBody(d.Media.SDP()), 200))
	d.Send(d.Request("ACK"))
	return d.Media
}

func TestAMemberWhoNeverComesBackIsDropped(t *testing.T) {
	t.Parallel()
	s := startSite(t, 1, time.Minute)
	call := s.signOn("ann", "tcp", 0).Call(rig.Crew, s.signOn("ben", "tcp", 1))
	s.awaitRelays("participating-0")
	s.Participating[0].Kill()
	call[1].Serve("BYE")
	awaitNoRecord(t, s.store)
}

// Without NATS the first replica does not hear that the handset has left, and still has its old relay.
func TestAHandsetKeepsItsCallWhenItReturnsToAReplicaThatMissedItsLeaving(t *testing.T) {
	t.Parallel()
	s := startSite(t, 1, time.Minute)
	ann, ben := s.roam("ann", 0), s.signOn("ben", "tcp", 1)
	call := ann.Call(rig.Crew, ben)
	s.Bus.Cut()
	for _, from := range []int{0, 1} {
		call[0].Media.Press().Reach(call[1].Media)
		s.awaitRelays(store.Key(fmt.Sprint("participating-", from)))
		ann.aim(s.Access.Servers[1-from])
		ann.Do(ann.Register(), 200)
		follow(t, call[0], s.Access.Servers[1-from])
	}
	s.Bus.Mend()
	awaitMetric(t, s.Participating[1], "mcptt_relays", 1)
	call[0].Media.Reach(call[1].Media)
}
