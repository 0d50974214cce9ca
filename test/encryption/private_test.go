package encryption

import (
	"bytes"
	"errors"
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/keys/speech"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

func TestPrivateCalls_11_1_1_2(t *testing.T) {
	s := start(t, fleet("ann", "ben", "cleo"))
	ann, ben, cleo := s.keyed(t, "ann"), s.keyed(t, "ben"), s.keyed(t, "cleo")
	s.bothWays(t, []*rig.Member{ann, ben}, func(t *testing.T) {
		ctx := rig.Context(t)
		t.Log("a private call, whose re-INVITEs keep the key")
		_, err := ann.CallUser(ctx, ben.User(), client.CallOptions{})
		rig.Must(t, err)
		calls := encrypted(t, ann, ben)
		rig.Turn(t, calls[0], 'a', ben)
		rig.Must(t, calls[0].Upgrade(ctx, client.CallOptions{Priority: client.Emergency}))
		rig.Turn(t, calls[1], 'b', ann)
		rig.Must(t, calls[0].CancelPriority(ctx))
		rig.Turn(t, calls[0], 'c', ben)
		hangUp(t, calls[:1], ann, ben)
		s.settles(t)

		t.Log("first to answer, who makes the key and speaks at once")
		outcome := placing(func() (*client.Call, error) {
			return ann.CallFirst(ctx, []string{cleo.User(), ben.User()}, client.CallOptions{FullDuplex: true})
		})
		rig.Next[client.Ringing](t, cleo)
		rung := rig.Next[client.Ringing](t, ben).Call
		rig.Must(t, rung.Answer(ctx))
		rig.Say(t, rung, rig.Frames('d', 10))
		rig.Must(t, outcome())
		calls = encrypted(t, ann, ben)
		rig.Equal(t, "the peer", calls[0].Peer(), ben.User())
		rig.Hear(t, rig.Frames('d', 10), ann)
		rig.Say(t, calls[0], rig.Frames('e', 10))
		rig.Hear(t, rig.Frames('e', 10), ben)
		hangUp(t, calls[:1], ann, ben, cleo)
		s.settles(t)
	})
	t.Run("ambient listening", func(t *testing.T) {
		_, err := ann.ListenTo(rig.Context(t), ben.User())
		rig.Must(t, err)
		calls := encrypted(t, ann, ben)
		rig.Say(t, calls[1], rig.Frames('f', 10))
		rig.Hear(t, rig.Frames('f', 10), ann)
		hangUp(t, calls[:1], ann, ben)
	})
}

func TestNothingFallsBackToPlain(t *testing.T) {
	s := start(t, fleet("ann", "ben"))
	ann, ben, ctx := s.keyed(t, "ann"), s.Access.SignOn(t, "ben"), rig.Context(t)
	preEstablish(t, client.SessionOptions{}, ann, ben)
	_, err := ann.CallUser(ctx, ben.User(), client.CallOptions{})
	rig.Holds(t, errorText(t, err), "the called client has no keys")
	_, err = ann.ListenTo(ctx, ben.User())
	rig.Refused(t, err, 488, 0)
	_, err = ben.ListenTo(ctx, ann.User())
	rig.Refused(t, err, 488, 0)
	rig.Equal(t, "calls that connected", len(rig.Taken[client.Connected](ann))+len(rig.Taken[client.Connected](ben)), 0)

	plain := func(from, to *rig.Member, options client.CallOptions, connects float64) {
		t.Helper()
		s.settles(t)
		before := s.connects(t)
		_, err := from.CallUser(ctx, to.User(), options)
		rig.Must(t, err)
		out, in := rig.Connected(t, from), rig.Connected(t, to)
		rig.Equal(t, "either end is encrypted", out.Encrypted() || in.Encrypted(), false)
		rig.Turn(t, out, 'a', to)
		rig.Equal(t, "ends on a session", s.connects(t)-before, connects)
		hangUp(t, []*client.Call{out}, from, to)
	}
	plain(ann, ben, client.CallOptions{Plain: true}, 1)
	plain(ben, ann, client.CallOptions{}, 1)
	preEstablish(t, client.SessionOptions{Plain: true}, ann)
	plain(ann, ben, client.CallOptions{Plain: true}, 2)
}

func errorText(t *testing.T, err error) string {
	t.Helper()
	if err == nil {
		t.Fatal("there is no error")
	}
	return err.Error()
}

func inEmergency(invite handset.Message) handset.Message {
	return invite.Replace("</mcptt-Params>", handset.Boolean("emergency-ind", "true")+handset.Boolean("alert-ind", "false")+"</mcptt-Params>").With("Resource-Priority", "mcpttp.15")
}

func TestCalleeRefusesABadKey_11_1_1_2_1_2_Step4(t *testing.T) {
	s := start(t, fleet("ann", "ben", "cleo"))
	ann, ben, cleo := s.scripted(t, "ann"), s.keyed(t, "ben"), s.scripted(t, "cleo")
	invite := func(message []byte) handset.Message {
		return secure(ann.Invite("", handset.NewMedia(t)).AsPersonal("private", ben.User()), message)
	}
	_, stale := ann.seal(t, ben.User(), time.Now().Add(-6*time.Minute))
	_, elsewhere := ann.seal(t, cleo.User, time.Now())
	_, anothers := cleo.seal(t, ben.User(), time.Now())
	s.bothWays(t, []*rig.Member{ben}, func(t *testing.T) {
		_, good := ann.seal(t, ben.User(), time.Now())
		for _, message := range [][]byte{forged(good), good[:40], stale, elsewhere, anothers} {
			refusedWith(t, ann.Do(inEmergency(invite(message)), 488), "136")
			s.settles(t)
		}
		rig.Equal(t, "what the callee was told", len(rig.Taken[client.PriorityChanged](ben))+len(rig.Taken[client.Connected](ben)), 0)
		call := ann.Establish(ann.Send(invite(good)), handset.NewMedia(t))
		rig.Equal(t, "the priority after the refused emergencies", encrypted(t, ben)[0].Priority(), client.Normal)
		call.Hangup()
		rig.Ends(t, "", ben)
		s.settles(t)
		refusedWith(t, ann.Do(invite(good), 488), "136")
		s.settles(t)
	})
}

func TestCallerReleasesAnAnswererWithABadKey_11_1_1_2_1_1(t *testing.T) {
	s := start(t, fleet("ann", "ben", "cleo"))
	ann, ben := s.keyed(t, "ann"), s.scripted(t, "ben")
	_, good := ben.seal(t, ann.User(), time.Now())
	s.bothWays(t, []*rig.Member{ann}, func(t *testing.T) {
		for _, message := range [][]byte{forged(good), nil} {
			outcome := placing(func() (*client.Call, error) {
				return ann.CallFirst(rig.Context(t), []string{ben.User, rig.ID("cleo")}, client.CallOptions{Priority: client.Emergency, Alert: true})
			})
			invite, media := ben.Expect("INVITE"), handset.NewMedia(t)
			rig.Lacks(t, invite, "key-mgmt")
			rig.Equal(t, "the call's state", ann.EmergencyState(ben.User).Call, client.StageRequested)
			bye := ben.Accept(invite, secure(ben.OK(invite, media), message), media).Serve("BYE")
			rig.Equal(t, "the reason", bye.Info("release-reason"), "authentication of the MIKEY-SAKE I_MESSAGE failed")
			if err := outcome(); !errors.Is(err, client.ErrNotAuthentic) {
				t.Errorf("the call gave %v", err)
			}
			rig.Equal(t, "the states", ann.EmergencyState(ben.User), client.EmergencyState{})
			s.settles(t)
		}
		rig.Equal(t, "calls that connected", len(rig.Taken[client.Connected](ann)), 0)
	})
}

// packet returns RTP with one octet-aligned frame.
func packet(sequence byte, frame client.Frame) []byte {
	return append([]byte{0x80, 97, 0, sequence, 11: 9, 12: 0xf0}, frame...)
}

func seal(t *testing.T, cipher *speech.Cipher, packet []byte) []byte {
	t.Helper()
	sealed, err := cipher.Seal(nil, packet)
	rig.Must(t, err)
	return sealed
}

func TestOnTheWireOfAPrivateCall(t *testing.T) {
	s := start(t, fleet("ann", "ben"))
	ann, ben, media := s.keyed(t, "ann"), s.scripted(t, "ben"), handset.NewMedia(t)
	outcome := placing(func() (*client.Call, error) {
		return ann.CallUser(rig.Context(t), ben.User, client.CallOptions{FullDuplex: true})
	})
	invite := ben.Expect("INVITE")
	offer, err := sdp.Parse([]byte(invite.Part(handset.SDPType)))
	rig.Must(t, err)
	received, err := ben.ring.Open(offer.KeyMgmt.FirstMIKEY(), keys.PCK, ann.User(), nil, time.Now())
	rig.Must(t, err)
	withFloor := invite.Replace("a=sendrecv\r\n", "a=sendrecv\r\nm=application 9 udp MCPTT\r\n") // the script wants an address for it
	dialog := ben.Accept(withFloor, secure(ben.OK(invite, media), nil), media)
	rig.Must(t, outcome())
	call, cipher, frames := encrypted(t, ann)[0], speech.NewPrivate(received.Key, false), rig.Frames('a', 6)
	hears := func(cipher *speech.Cipher, frame client.Frame) {
		t.Helper()
		rig.Must(t, call.Send(frame))
		sealed := media.Voice.Await("speech", func([]byte) bool { return true })
		if plain, err := cipher.Open(nil, sealed); err != nil || !bytes.HasSuffix(plain, frame) || bytes.Contains(sealed, frame[1:9]) {
			t.Fatalf("%x opens as %x, %v", sealed, plain, err)
		}
	}
	hears(cipher, frames[0])

	t.Log("plain, repeated, damaged and foreign speech is dropped, and reported")
	first, damaged := seal(t, cipher, packet(1, frames[1])), seal(t, cipher, packet(2, frames[2]))
	damaged[20] ^= 1
	foreign := seal(t, speech.NewPrivate(keys.New(keys.PCK), false), packet(3, frames[2]))
	for _, datagram := range [][]byte{first, packet(4, frames[2]), first, damaged, foreign, seal(t, cipher, packet(5, frames[3]))} {
		media.Voice.Send(datagram)
	}
	rig.Hear(t, []client.Frame{frames[1], frames[3]}, ann)
	for dropped := 0; dropped != 4; {
		dropped += rig.Next[client.Undecryptable](t, ann).Packets
	}

	t.Log("the call cannot be made plain, and the peer may change the key")
	reoffer := func() handset.Message { return dialog.Request("INVITE").WithBody(media.SDP()) }
	ben.Do(reoffer(), 488)
	key, message := ben.seal(t, ann.User(), time.Now())
	ben.Do(secure(reoffer(), message), 200)
	ben.Send(dialog.Request("ACK"))
	cipher = speech.NewPrivate(key, true)
	sequence := byte(5)
	rig.Eventually(t, func() error {
		sequence++
		if media.Voice.Send(seal(t, cipher, packet(sequence, frames[4]))); len(rig.Taken[client.Voice](ann)) == 0 {
			return errors.New("nothing is heard under the new key")
		}
		return nil
	})
	hears(cipher, frames[5])
}
