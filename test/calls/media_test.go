package calls

import (
	"fmt"
	"net"
	"net/netip"
	"testing"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/test/rig"
)

const (
	participating = `service="participating"`
	controlling   = `service="controlling"`
)

func TestVoiceWithoutTheFloorIsDroppedAndRevoked(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, crew("ann", "ben", "cleo"))
	m := signOn(t, s, "ann", "ben")
	calls := rig.Connect(t, m...)
	rig.Must(t, calls[0].Press(rig.Context(t)))
	cleo := s.Access.Radio(t, "cleo").Call(rig.Offer{})
	cleo.Say(rig.Frames('c', 1))
	if cause := cleo.Expect(floormsg.Revoke).RevokeCause; cause != floormsg.RevokeNoPermission {
		t.Errorf("got cause %v", cause)
	}
	cleo.Say(rig.Frames('c', 5))
	rig.Turn(t, calls[0], 'a', m[1])
	cleo.Hear(rig.Frames('a', 10))
	if heard := rig.Taken[client.Voice](m[0]); len(heard) > 0 {
		t.Errorf("the talker heard %d frames", len(heard))
	}
}

func TestKeepAlivesDrawNothing(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, crew("ann", "ben"))
	ben := s.Access.SignOn(t, "ben")
	ann := s.Access.Radio(t, "ann").Call(rig.Offer{})
	ann.KeepAlive()
	rig.Turn(t, rig.Connected(t, ben), 'b')
	ann.Hear(rig.Frames('b', 10))
	ann.Expect(floormsg.Taken)
	ann.Expect(floormsg.Idle)
	ann.Press()
	ann.KeepAlive()
	ann.Say(rig.Frames('a', 3))
	rig.Hear(t, rig.Frames('a', 3), ben)
	s.AwaitMetric(t, "mcptt_floor_messages_total", 0, "Floor Revoke")
}

func TestFramesOvertakenByFloorReleaseArrive(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, crew("ann", "ben"))
	ben := s.Access.SignOn(t, "ben")
	ann := s.Access.Radio(t, "ann").Call(rig.Offer{})
	ann.Press()
	frames := rig.Frames('a', 5)
	ann.SendFloor(floormsg.Message{Type: floormsg.Release})
	ann.Expect(floormsg.Idle)
	ann.Say(frames)
	rig.Hear(t, frames, ben)
	ann.Press() // a Floor Revoke would come before the grant
	s.AwaitMetric(t, "mcptt_floor_messages_total", 0, "Floor Revoke")
}

func TestPayloadTypeAndPackingAreAdaptedToEachLeg(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, crew("ann", "ben", "cleo", "dev"))
	ann := s.Access.SignOn(t, "ann")
	var radios []*rig.Radio
	for name, offer := range map[string]rig.Offer{"ben": {PayloadType: 104}, "cleo": {PayloadType: 111, OctetAligned: true}, "dev": {PayloadType: 97}} {
		r := s.Access.Radio(t, name).Call(offer)
		if got := r.Answer.Audio; got.PayloadType != offer.PayloadType || got.OctetAligned != offer.OctetAligned {
			t.Fatalf("%+v was answered with %+v", offer, got)
		}
		radios = append(radios, r)
	}
	for i, talker := range radios {
		frames := rig.Frames(byte(i), 5)
		talker.Press()
		talker.Say(frames)
		rig.Hear(t, frames, ann)
		for _, r := range radios {
			if r != talker {
				r.Hear(frames)
			}
		}
		talker.SendFloor(floormsg.Message{Type: floormsg.Release})
		talker.Expect(floormsg.Idle)
	}
}

// elsewhere returns an offer whose addresses are the test's own, but not those that the radio sends from.
func elsewhere(t *testing.T, ip string) rig.Offer {
	t.Helper()
	return rig.Offer{Speech: rig.AddrOf(rig.Socket(t, ip)), Control: rig.AddrOf(rig.Socket(t, ip))}
}

func TestAddressesBehindOneNATAreLearnt(t *testing.T) {
	t.Parallel()
	for name, inside := range map[string]string{"another address": rig.Loopback(t), "other ports": "127.0.0.1"} {
		t.Run(name, func(t *testing.T) {
			s := rig.Start(t, crew("ann", "ben", "cleo"))
			ann := s.Access.SignOn(t, "ann")
			ben, cleo := s.Access.Radio(t, "ben").Call(elsewhere(t, inside)), s.Access.Radio(t, "cleo").Call(elsewhere(t, inside))
			cleo.KeepAlive() // not in the order in which they came
			ben.KeepAlive()
			s.AwaitMetric(t, "mcptt_media_learnt_total", 4)
			ben.Press()
			ben.Say(rig.Frames('b', 5))
			expectTalker(t, "ben", ann)
			rig.Hear(t, rig.Frames('b', 5), ann)
			cleo.Expect(floormsg.Taken)
			cleo.Hear(rig.Frames('b', 5))
		})
	}
}

func TestAClientUsesTheLocalAddressThatItIsGiven(t *testing.T) {
	t.Parallel()
	s, local := rig.Start(t, crew("ann", "ben")), netip.MustParseAddr(rig.Loopback(t))
	ann, ben := s.Access.SignOn(t, "ann"), s.Access.SignOn(t, "ben", func(c *client.Config) { c.LocalAddr = local })
	_, err := ann.Call(rig.Context(t), rig.Crew, client.CallOptions{})
	rig.Must(t, err)
	calling, called := rig.Connected(t, ann), rig.Connected(t, ben)
	rig.Equal(t, "ben's address for speech", called.SpeechAddr().Addr(), local)
	rig.Turn(t, calling, 1, ben)
}

func TestAddressIsLearntOnceAndNotFromAStranger(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, crew("ann", "ben"))
	ann := s.Access.SignOn(t, "ann")
	ben := s.Access.Radio(t, "ben").Call(elsewhere(t, rig.Loopback(t)))
	call := rig.Connected(t, ann)
	request := floormsg.Message{Type: floormsg.Request}.Append(nil)
	ignored := func(from *net.UDPConn) {
		before := s.Metric(t, "mcptt_media_unknown_total", participating)
		for to, datagram := range map[netip.AddrPort][]byte{ben.Answer.Audio.Addr: ben.Packet(), ben.Answer.Floor.Addr: request} {
			_, err := from.WriteToUDPAddrPort(datagram, to)
			rig.Must(t, err)
		}
		s.AwaitMetric(t, "mcptt_media_unknown_total", before+2, participating)
	}
	ignored(rig.Socket(t, rig.Loopback(t)))
	ben.KeepAlive()
	s.AwaitMetric(t, "mcptt_media_learnt_total", 2)
	ignored(rig.Socket(t, "127.0.0.1"))

	rig.Turn(t, call, 'a')
	ben.Expect(floormsg.Taken)
	ben.Hear(rig.Frames('a', 10))
}

func TestStrayPacketDoesNotLockOutTheAddressInTheSDP(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, crew("ann", "ben"))
	ann := s.Access.SignOn(t, "ann")
	ben := s.Access.Radio(t, "ben").Call(rig.Offer{})
	neighbour := *ben
	neighbour.Speech, neighbour.Control = rig.Socket(t, "127.0.0.1"), rig.Socket(t, "127.0.0.1")
	neighbour.KeepAlive()
	s.AwaitMetric(t, "mcptt_media_learnt_total", 2)
	ben.Press()
	ben.Say(rig.Frames('b', 5))
	rig.Hear(t, rig.Frames('b', 5), ann)
}

func TestTwoMediaPortsServeManyMembers(t *testing.T) {
	t.Parallel()
	names, ip := numbered(12), rig.Loopback(t)
	s := rig.Start(t, crew(append(names, "radio")...), "--sip", ip+":0", "--media-ports", "20000-20001")
	m := signOn(t, s, names...)
	calls := rig.Connect(t, m...)
	radio := s.Access.Radio(t, "radio").Call(rig.Offer{})
	if got := fmt.Sprint(radio.Answer.Audio.Addr, radio.Answer.Floor.Addr); got != ip+":20000 "+ip+":20001" {
		t.Errorf("the answer has %s", got)
	}
	rig.Turn(t, calls[0], 'a', m[1:]...)
	radio.Hear(rig.Frames('a', 10))
	rig.Turn(t, calls[11], 'b', m[:11]...)
}

func TestTrunkCarriesEachPacketOnce(t *testing.T) {
	t.Parallel()
	fleet := crew(numbered(11)...)
	fleet.Floor.C7 = 1
	s := rig.Start(t, fleet)
	m := signOn(t, s, numbered(11)...)
	calls := rig.Connect(t, m...)
	for _, member := range m {
		rig.Next[client.FloorIdle](t, member)
	}
	s.AwaitMetric(t, "mcptt_media_sent_total", 11, controlling) // each was told how the floor stands
	rig.Turn(t, calls[0], 'a', m[1:]...)
	s.AwaitMetric(t, "mcptt_media_sent_total", 11+10+3, controlling) // the frames, Granted, Taken and Idle
}
