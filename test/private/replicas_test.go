package private

import (
	"errors"
	"fmt"
	"testing"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/state/calls"
	"github.com/mcptt/mcptt/internal/state/store/redisstore"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

// The test is another vendor's participating function, and then its controlling function.
func TestAPartnersRequests(t *testing.T) {
	t.Parallel()
	fleet := entitled()
	fleet.Users[ann].Rights.EmergencyPrivateCall = false
	fleet.Users[ben].Rights.PrivateCallParticipation = false
	fleet.Users[ben].Callers, fleet.Users[cleo].Callers = []ident.User{rig.User("dan")}, []ident.User{rig.User("dan")}
	c := rig.StartCluster(t, fleet, testkit.Redis(t), 1, 1, patient)
	t.Run("11.1.1.4.2 steps 3 to 8", func(t *testing.T) { controllingSteps(t, c) })
	t.Run("11.1.1.3.2 and 11.1.6.3.2.1", func(t *testing.T) { terminatingSteps(t, c) })
}

// controllingSteps sends requests that would fail every later step too.
func controllingSteps(t *testing.T, c *rig.Cluster) {
	partner, media := handset.Dial(t, "tcp", c.Controlling[0].Address(t, "network")), handset.NewMedia(t)
	invite := func(kind, elements string, names ...string) handset.Message {
		return partner.Originate(rig.ID("ann"), "", media).AsPersonal(kind, ids(names...)...).Adding(elements).With("Resource-Priority", urgent)
	}
	mute := func(m handset.Message) handset.Message { return m.Replace("AMR-WB/16000", "PCMU/8000") }
	rig.Warns(t, partner.Do(mute(invite(private, handset.Yes(emergencyInd))), 403), "145")
	rig.Warns(t, partner.Do(mute(invite(first, handset.Yes(emergencyInd))), 403), "145")
	rig.Warns(t, partner.Do(mute(invite(private, handset.Yes(emergencyInd), "cleo", "dan")), 403), "145")
	partner.Do(mute(invite(private, handset.Yes(emergencyInd), "dan")), 488)
	rig.Warns(t, partner.Do(invite(private, handset.Yes(emergencyInd), "dan"), 403), "150")
	rig.Says(t, partner.Do(invite(private, handset.Yes(emergencyInd)+handset.No(alertInd), "dan"), 403), emergencyInd, "false", alertInd, "false")
	rig.Equal(t, "the body after step 8", partner.Do(invite(private, "", "dan"), 403).Body(), "")

	d := c.Access.Handset(t, "tcp", "dan").SignOn()
	duplex := invite(private, "", "dan").With("Resource-Priority").Replace(fmt.Sprint("m=application ", media.Floor.Number()), "m=application 0")
	duplex = partner.Send(duplex.WithBody(append(duplex.Parts(), report)...))
	got := d.Expect("INVITE")
	rig.Equal(t, "the location in a call without floor control", got.Part(report.Type), "")
	d.Reply(got, 486)
	partner.Want(duplex, 486)

	sent := partner.Send(invite(private, "", "dan").With("Resource-Priority", routine))
	in, out := d.Answer(), partner.Establish(sent, media)
	rig.Holds(t, out.OK.Header("Contact"), "isfocus")
	media.Press().Reach(in.Media)
	out.Hangup()
	in.Serve("BYE")
}

func terminatingSteps(t *testing.T, c *rig.Cluster) {
	focus, media := handset.Dial(t, "tcp", c.Participating[0].Address(t, "network")), handset.NewMedia(t)
	invite := func(kind, from, to string) handset.Message {
		m := focus.Terminate(rig.ID(to), rig.ID(from), "", media).AsPersonal(kind)
		if kind == ambient {
			return m.Adding("<anyExt><ambient-listening-type>remote-init</ambient-listening-type></anyExt>")
		}
		return m
	}
	for _, kind := range []string{private, first, ambient} {
		rig.Warns(t, focus.Do(invite(kind, "ann", "ben").With("Contact", focus.Contact()), 403), "104")
	}
	rig.Warns(t, focus.Do(invite(private, "ann", "ben"), 480), "146")
	focus.Do(invite(first, "ann", "ben"), 404)
	focus.Do(invite(ambient, "ann", "ben"), 404)
	b := c.Access.Handset(t, "tcp", "ben")
	b.Do(b.Register(), 200)
	rig.Warns(t, focus.Do(invite(private, "ann", "ben"), 480), "146")
	rig.Warns(t, focus.Do(invite(first, "ann", "ben"), 403), "127")
	rig.Warns(t, focus.Do(invite(ambient, "ann", "ben"), 403), "127")
	b.Do(b.Authorise("automatic"), 200)
	rig.Warns(t, focus.Do(invite(private, "ann", "ben"), 403), "127")
	callee := c.Access.Handset(t, "tcp", "cleo").SignOn()
	rig.Warns(t, focus.Do(invite(private, "ann", "cleo"), 403), "159")
	sent := focus.Send(invite(private, "dan", "cleo"))
	callee.Reply(callee.Expect("INVITE"), 603)
	focus.Want(sent, 603)
}

func TestTheCalleesRefusalsReachTheCallerInOrder_11_1_1_3_2(t *testing.T) {
	fleet := entitled()
	fleet.Users[ben].Callers, fleet.Users[cleo].Rights.PrivateCallParticipation = []ident.User{rig.User("dan")}, false
	s := start(t, fleet, "--max-private-calls", "1")
	a, d := s.client("ann"), s.client("dan")
	fails(t, calling(t, a, rig.ID("ben"), client.CallOptions{}), 480, 146)
	fails(t, callingFirst(t, a, client.CallOptions{}, "ben", "cleo"), 404, 0)
	b, c := s.client("ben"), s.client("cleo")
	call(t, d, b, client.CallOptions{})
	fails(t, calling(t, a, c.User(), client.CallOptions{}), 403, 127)
	fails(t, calling(t, a, b.User(), client.CallOptions{}), 403, 159)
	fails(t, calling(t, a, d.User(), client.CallOptions{}), 486, 124)
	call(t, a, d, sos) // the NOTE of step 1
}

// patient keeps a busy machine from having a replica taken for dead.
const patient = "--failover-time=2s"

func TestEachKindOfCallOutlivesItsReplicas(t *testing.T) {
	t.Parallel()
	fleet, url := entitled(), testkit.Redis(t)
	for _, name := range []string{"eve", "finn"} {
		user := fleet.Users[ann]
		user.ID, user.Implicit = rig.User(name), nil
		fleet.Users = append(fleet.Users, user)
	}
	c := rig.StartCluster(t, fleet, url, 2, 1, patient)
	store, err := redisstore.Open(url)
	rig.Must(t, err)
	t.Cleanup(func() { store.Close() })
	var m []*rig.Member
	for i, name := range []string{"ann", "ben", "cleo", "dan", "finn", "eve"} {
		m = append(m, c.At(i%2).SignOn(t, name))
	}
	floorOut, floorIn := call(t, m[0], m[1], sos)
	duplexOut, duplexIn := call(t, m[2], m[3], client.CallOptions{FullDuplex: true})
	ear, mouth := listen(t, m[5], m[4])
	allAreHeard := func(mark byte) {
		t.Helper()
		reaches(t, duplexOut, mark, m[3])
		reaches(t, duplexIn, mark, m[2])
		reaches(t, mouth, mark, m[5])
		for i, talker := range []*client.Call{floorOut, floorIn} {
			rig.Eventually(t, func() error { return talker.Press(rig.Context(t)) })
			reaches(t, talker, mark, m[1-i])
			talker.Release()
		}
	}
	checkpointed := func(adoptions uint32) {
		t.Helper()
		records := calls.Records{Store: store}
		rig.Eventually(t, func() error {
			claims, err := records.All(t.Context())
			legs := 0
			for _, claim := range claims {
				saved, _ := records.Checkpoint(t.Context(), claim.Group)
				for _, leg := range saved.Legs {
					if saved.Call.GetStarted() && leg.GetAdoptions() >= adoptions {
						legs++
					}
				}
			}
			if relays, _ := store.List(t.Context(), "relays/participating-0"); legs != 6 || len(relays) < 3 {
				return errors.Join(fmt.Errorf("%d legs and %d relays are stored", legs, len(relays)), err)
			}
			return nil
		})
	}
	allAreHeard(1)
	checkpointed(0)
	c.Controlling = append(c.Controlling, nil)
	c.StartControlling(t, 1)
	c.Controlling[0].Kill()
	checkpointed(1)
	allAreHeard(2)
	c.Participating[0].Kill()
	allAreHeard(3)

	rig.Must(t, floorIn.CancelPriority(rig.Context(t)))
	stands(t, m[0], m[1].User(), client.EmergencyState{})
	if _, ok := errors.AsType[*client.DeniedError](ear.Press(rig.Context(t))); !ok {
		t.Error("the listener was not denied the floor")
	}
	rig.HangUp(t, floorOut, m[0], m[1])
	rig.HangUp(t, duplexIn, m[2], m[3])
	call(t, m[0], m[4], client.CallOptions{})
	rig.Ends(t, "call-request-for-listened-to-client", m[5])
	c.Controlling[1].Logs.Await(t, "msg", "ambient listening ends", "listener", m[5].User())
	rig.Must(t, m[0].Close(rig.Context(t)))
	rig.Eventually(t, func() error {
		held, err := store.Keys(t.Context(), "call/")
		if relays, _ := store.Keys(t.Context(), "relays/"); len(held)+len(relays) > 0 {
			return fmt.Errorf("the store has %q and %q", held, relays)
		}
		return err
	})
}
