package ims

import (
	"fmt"
	"net"
	"strings"
	"sync"
	"testing"

	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

const edge = "<sip:pcscf.ims.example;lr>"

func TestRoutesAreKeptInBothDirections_RFC3261_12(t *testing.T) {
	t.Parallel()
	s, core := behindCore(t, fleet("ann", "ben"))
	ann, ben := newSubscriber(t, core, s.Access, "ann").signOn(), newSubscriber(t, core, s.Access, "ben").signOn()
	near := "<sip:" + core.Addr() + ";lr;state=7>"
	routes := near + ", " + edge
	core.Do(core.Request("OPTIONS", "sip:"+s.Addresses.SIP, "sip:scscf.ims.example"), 200)

	ours, theirs := handset.NewMedia(t), handset.NewMedia(t)
	invite := ann.Send(ann.asserted(ann.Invite(rig.Crew, ours)).With("Record-Route", near, edge).With("Route", "<sip:"+s.Addresses.SIP+";lr>", near))
	incoming := ben.invited(core)
	rig.Equal(t, "the terminating Route", incoming.Header("Route"), "<sip:"+core.Addr()+";lr>")
	theirs.Connect(incoming)
	core.Send(core.OK(incoming, theirs).With("Record-Route", edge+", "+near))
	rig.Equal(t, "the ACK's Route", core.Expect("ACK").Header("Route"), routes)
	calling := ann.Establish(invite, ours)
	rig.Equal(t, "the 200's Record-Route", calling.OK.Header("Record-Route"), routes)
	ours.Press().Reach(theirs)

	for event, req := range map[string]handset.Message{"presence": ann.Subscribe("presence", ann.User), "conference": ann.Watch(calling.OK.Contact(), rig.Crew)} {
		req = ann.asserted(req).With("Record-Route", near, edge)
		subscription := ann.Dialog(req, ann.Do(req, 200))
		rig.Equal(t, event+": Record-Route", subscription.OK.Header("Record-Route"), routes)
		notify := subscription.Serve("NOTIFY")
		rig.Equal(t, event+": the first NOTIFY's way", notify.URI()+notify.Header("Route"), req.Contact()+routes)
		// Within a dialog a core neither asserts nor records anything.
		for _, refresh := range [][2]string{{subscription.OK.Contact(), "600"}, {notify.Contact(), "0"}} {
			ann.Do(subscription.Request("SUBSCRIBE").To(refresh[0]).With("Route").With("Event", event).With("Expires", refresh[1]), 200)
			later := subscription.Serve("NOTIFY")
			rig.Equal(t, event+": a later NOTIFY's way", later.URI()+later.Header("Route"), req.Contact()+routes)
		}
	}

	ann.Do(ann.thirdParty("0"), 200)
	for range 2 { // the call ends for both
		bye := core.Serve("BYE")
		rig.Equal(t, "the BYE's way", bye.URI()+bye.Header("Route"), invite.Contact()+routes)
	}
}

func TestRequestsFailOverToTheCoresNextAddress_RFC3263_4_3(t *testing.T) {
	t.Parallel()
	silent := func(first *handset.Core, _ handset.Message) { first.SetHealth(0) }
	unavailable := func(first *handset.Core, invite handset.Message) {
		first.Reply(invite, 503)
		first.Expect("ACK")
	}
	for name, fail := range map[string]func(*handset.Core, handset.Message){
		"udp silent": silent, "tcp silent": silent, "udp 503": unavailable, "tcp 503": unavailable,
		"tcp closed": func(first *handset.Core, _ handset.Message) { first.Close() },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			network, _, _ := strings.Cut(name, " ")
			first, second := handset.NewCore(t, network), handset.NewCore(t, "udp")
			s := rig.Start(t, fleet("ann", "ben"), "--ims-core", first.Addr()+";transport="+network+","+second.Addr())
			first.Aim(s.Addresses.SIP)
			second.Aim(s.Addresses.SIP)
			s.AwaitMetric(t, "mcptt_ims_core_up", 2)
			ann, ben := newSubscriber(t, second, s.Access, "ann").signOn(), newSubscriber(t, first, s.Access, "ben").signOn()

			ours, theirs := handset.NewMedia(t), handset.NewMedia(t)
			invite := ann.Send(ann.asserted(ann.Invite(rig.Crew, ours)))
			fail(first, ben.invited(first))
			again := ben.invited(second)
			rig.Equal(t, "Route", again.Header("Route"), "<sip:"+second.Addr()+";lr>")
			rig.Equal(t, "Via fields", len(again.Headers("Via")), 1)
			called := second.Accept(again, second.OK(again, theirs).With("Record-Route", again.Header("Route")), theirs)
			calling := ann.Establish(invite, ours)
			ours.Press().Reach(theirs)
			calling.Hangup()
			called.Serve("BYE")
		})
	}
}

func TestOptionsTellWhichAddressOfTheCoreToUse(t *testing.T) {
	t.Parallel()
	closed, err := net.Listen("tcp", rig.Loopback(t)+":0")
	rig.Must(t, err)
	closed.Close()
	first, second := handset.NewCore(t, "udp"), handset.NewCore(t, "udp")
	s := rig.Start(t, fleet("ann"), "--ims-core", closed.Addr().String()+";transport=tcp,"+first.Addr()+","+second.Addr())
	first.Aim(s.Addresses.SIP)
	ann := newSubscriber(t, first, s.Access, "ann").signOn()
	req := ann.asserted(ann.Subscribe("presence", ann.User)).With("Record-Route", "<sip:"+first.Addr()+";lr>", edge)
	s.AwaitMetric(t, "mcptt_ims_core_up", 2)
	ann.Do(req, 200)
	first.Serve("NOTIFY")

	for _, step := range []struct {
		health int32
		up     float64
		at     *handset.Core
		groups []string
	}{{503, 1, second, nil}, {404, 2, first, []string{spare}}} {
		first.SetHealth(step.health)
		s.AwaitMetric(t, "mcptt_ims_core_up", step.up)
		ann.Do(ann.asserted(ann.Affiliate("p", step.groups...)), 200)
		rig.Equal(t, "Route", step.at.Serve("NOTIFY").Header("Route"), "<sip:"+step.at.Addr()+";lr>, "+edge)
	}
}

// follow accepts the re-INVITE by which a replica takes a call over, and returns the dialog's new target.
func follow(t *testing.T, core *handset.Core, d *handset.Dialog, replica string) string {
	t.Helper()
	req := d.Expect("INVITE")
	begins(t, "the re-INVITE's Via", req.Header("Via"), "SIP/2.0/UDP "+replica)
	rig.Equal(t, "the re-INVITE's Route", req.Header("Route"), "<sip:"+core.Addr()+";lr>")
	core.Accept(req, core.OK(req, d.Media), d.Media)
	return req.Contact()
}

func TestCoreMayChooseAnyReplica(t *testing.T) {
	t.Parallel()
	core, c := handset.NewCore(t, "udp"), rig.StartCluster(t, fleet("ann", "ben"), testkit.Redis(t), 0, 1)
	c.Participating, c.Access.Servers = make([]*rig.Process, 2), []string{rig.Loopback(t) + ":15060", rig.Loopback(t) + ":15060"}
	for i := range c.Participating {
		c.StartParticipating(t, i, "--ims-core", core.Addr())
	}
	replicas := c.Access.Servers
	core.Aim(replicas[0])
	ann, ben := newSubscriber(t, core, c.Access, "ann").signOn(), newSubscriber(t, core, c.Access, "ben").signOn()

	core.Aim(replicas[1])
	calling, called := call(t, ann, ben, core, "<sip:"+core.Addr()+";lr>")
	calling.Media.Press().Reach(called.Media)
	core.Do(called.Request("UPDATE"), 200) // passed on to the replica that has the dialog

	ben.Do(ben.settings(), 200) // this moves the client, with its call
	follow(t, core, called, replicas[1])
	calling.Media.Press().Reach(called.Media)

	c.Participating[1].Kill()
	core.Aim(replicas[0])
	target := follow(t, core, calling, replicas[0])
	follow(t, core, called, replicas[0])
	calling.Media.Press().Reach(called.Media)
	core.Do(calling.Request("BYE").To(target), 200)
	called.Serve("BYE")

	c.StartParticipating(t, 1, "--ims-core", core.Addr())
	core.Aim(replicas[1])
	ann.Do(ann.thirdParty("0"), 200)
	ann.unknown(t, ann.settings())
	ben.Do(ben.settings(), 200)
}

func TestStoppingSystemSendsTheCoreElsewhere(t *testing.T) {
	t.Parallel()
	s, core := behindCore(t, fleet("ann", "ben"))
	ann, ben := newSubscriber(t, core, s.Access, "ann").signOn(), newSubscriber(t, core, s.Access, "ben").signOn()
	calling, called := call(t, ann, ben, core)
	var closing sync.WaitGroup
	closing.Go(s.Close)
	defer closing.Wait()
	byes := []handset.Message{calling.Expect("BYE"), called.Expect("BYE")}
	rig.Eventually(t, func() error { // the controlling function stops first
		if res := core.Final(core.Send(core.Request("OPTIONS", "sip:"+s.Addresses.SIP, "sip:scscf.ims.example"))); res.Status() != 503 {
			return fmt.Errorf("OPTIONS got %d", res.Status())
		}
		return nil
	})
	ann.Do(ann.thirdParty("0"), 503)
	for _, bye := range byes {
		core.Reply(bye, 200)
	}
}
