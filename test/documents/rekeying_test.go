package documents

import (
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/keys/speech"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

func signOnWithKeys(t *testing.T, s *rig.System, name string) *rig.Member {
	t.Helper()
	return s.Access.SignOn(t, name, func(c *client.Config) { c.XCAPRoot, c.KMS = root(s.Addresses.HTTP), s.Addresses.KMS })
}

func opens(key *keys.Key, packet []byte) bool {
	_, err := speech.NewGroup(rig.ID("cleo"), key).Open(nil, packet)
	return err == nil
}

func TestCallGoesOnWhileItsKeyIsReplaced(t *testing.T) {
	t.Parallel()
	fleet := protected("ann", "ben", "tap", "cleo")
	fleet.Users = append(fleet.Users, protected("dev").Users...)
	s, dir := start(t, fleet, "--allow-plain") // for the tap, which has no CSK
	ann, ben, cleo := signOnWithKeys(t, s, "ann"), signOnWithKeys(t, s, "ben"), signOnWithKeys(t, s, "cleo")
	tap, wire := s.Access.Handset(t, "udp", "tap").SignOn(), handset.NewMedia(t)
	d := tap.Establish(tap.Send(tap.Invite(rig.Crew, wire).Replace("RTP/AVP", "RTP/SAVP")), wire)
	defer d.Hangup()
	call := rig.Connected(t, ann)
	rig.Connected(t, ben)
	rig.Connected(t, cleo)
	rig.Must(t, call.Press(rig.Context(t)))
	rig.AwaitFloor(t, true, ben, cleo)

	frames, pace := rig.Frames(1, 1400), time.NewTicker(20*time.Millisecond)
	defer pace.Stop()
	say := func(listeners ...*rig.Member) (packet []byte) {
		t.Helper()
		if <-pace.C; len(frames) == 0 {
			t.Fatal("the talker keeps the old key")
		}
		rig.Say(t, call, frames[:1])
		rig.Hear(t, frames[:1], listeners...)
		frames = frames[1:]
		return wire.Voice.Await("speech", func([]byte) bool { return true })
	}
	// replace has ben hear every frame across a change of members.
	replace := func(old *keys.Key, names ...string) *keys.Key {
		t.Helper()
		save(t, dir, crewFile, text(t, protected(names...), crewFile))
		for packet := say(ben); opens(old, packet); {
			packet = say(ben)
		}
		next, _ := keyOf(t, s, "ben", rig.Crew)
		for range 10 {
			if packet := say(ben); opens(old, packet) || !opens(next, packet) {
				t.Fatalf("a later packet is not under the new key alone: %x", packet)
			}
		}
		return next
	}
	cleos, _ := keyOf(t, s, "cleo", rig.Crew)
	if !opens(cleos, say(ben, cleo)) {
		t.Fatal("a member's key does not open the speech")
	}
	second := replace(cleos, "ann", "ben", "tap")
	rig.Next[client.Ended](t, cleo)
	replace(second, "ann", "ben", "tap", "dev")

	dev := signOnWithKeys(t, s, "dev")
	rig.Connected(t, dev)
	rig.AwaitFloor(t, true, dev)
	if opens(cleos, say(ben, dev)) {
		t.Error("the removed member's key is in use again")
	}
}

func TestRegroupUsesItsPreconfiguredGroupsKey(t *testing.T) {
	t.Parallel()
	const spare, flood = "sip:spare@mc.example", "sip:flood@mc.example"
	fleet := rig.Fleet("ann", "ben", "cleo")
	fleet.Users[0].Rights.Regroup = true
	fleet.Groups = append(fleet.Groups, fleetxml.Group{ID: spare, Protected: true, PreconfiguredOnly: true, Members: fleetxml.Members(rig.User("ann"), rig.User("ben"))})
	s := rig.Start(t, fleet)
	ann, ben, cleo := signOnWithKeys(t, s, "ann"), signOnWithKeys(t, s, "ben"), signOnWithKeys(t, s, "cleo")
	rig.Must(t, ann.CreateRegroup(rig.Context(t), client.Regroup{ID: flood, Preconfigured: spare, Groups: []string{rig.Crew}}))
	rig.Next[client.RegroupCreated](t, cleo)
	_, err := cleo.Call(rig.Context(t), flood, client.CallOptions{})
	if err == nil {
		t.Fatal("a user who is not in the preconfigured group has called")
	}
	rig.Holds(t, err.Error(), spare, "only for its members")

	call, err := ann.Call(rig.Context(t), flood, client.CallOptions{})
	rig.Must(t, err)
	rig.Equal(t, "encrypted", rig.Connected(t, ben).Encrypted(), true)
	rig.Turn(t, call, 1, ben)
	rig.Equal(t, "frames heard without the key", len(rig.Taken[client.Voice](cleo)), 0)
}

func TestPlainCallEndsWhenItsGroupAsksForProtection(t *testing.T) {
	t.Parallel()
	s, dir := start(t, rig.Fleet("ann", "ben"))
	ann, ben := s.Access.SignOn(t, "ann"), s.Access.SignOn(t, "ben")
	rig.Connect(t, ann, ben)
	save(t, dir, "groups/1.xml", text(t, protected("ann", "ben"), "groups/1.xml"))
	rig.Ends(t, "asks for protection", ann, ben)
}
