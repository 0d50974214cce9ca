package encryption

import (
	"bytes"
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

const (
	chat, spare, flood     = "sip:chat@mc.example", "sip:spare@mc.example", "sip:flood@mc.example"
	north, south, incident = "sip:north@mc.example", "sip:south@mc.example", "sip:incident@mc.example"
)

// add adds a protected group, to which signing on affiliates its members.
func add(f *fleetxml.Fleet, id ident.Group, members ...int) *fleetxml.Group {
	group := fleetxml.Group{ID: id, Protected: true, HangTimer: time.Hour}
	for _, i := range members {
		group.Members, f.Users[i].Implicit = append(group.Members, fleetxml.Member{ID: f.Users[i].ID, MultiTalker: true}), append(f.Users[i].Implicit, id)
	}
	f.Groups = append(f.Groups, group)
	return &f.Groups[len(f.Groups)-1]
}

func TestGroupCalls(t *testing.T) {
	f := fleet("ann", "ben", "cleo")
	room := add(&f, chat, 0, 1, 2)
	room.Chat, room.MaxTalkers = true, 2
	s := start(t, f)
	ann, ben, cleo := s.keyed(t, "ann"), s.keyed(t, "ben"), s.keyed(t, "cleo")
	all := []*rig.Member{ann, ben, cleo}
	s.bothWays(t, all, func(t *testing.T) {
		ctx := rig.Context(t)
		rig.Call(t, ann, rig.Crew, client.CallOptions{RequestFloor: true})
		calls := encrypted(t, all...)
		rig.Turn(t, calls[0], 'a', ben, cleo)
		rig.Must(t, calls[1].Upgrade(ctx, client.CallOptions{Priority: client.Emergency}))
		rig.Turn(t, calls[1], 'b', ann, cleo)
		rig.Must(t, calls[1].CancelPriority(ctx))

		t.Log("a late entrant decrypts the first packet that it gets")
		hangUp(t, calls[2:], cleo)
		rig.Must(t, calls[0].Press(ctx))
		rig.Say(t, calls[0], rig.Frames('c', 10))
		rig.Hear(t, rig.Frames('c', 10), ben)
		calls[2] = rig.Call(t, cleo, rig.Crew, client.CallOptions{})
		encrypted(t, cleo)
		rig.AwaitFloor(t, true, cleo)
		rig.Say(t, calls[0], rig.Frames('d', 10))
		rig.Hear(t, rig.Frames('d', 10), ben, cleo)
		hangUp(t, calls, all...)
		s.settles(t)

		t.Log("two talk at once in a chat group")
		for i, m := range all {
			calls[i] = rig.Call(t, m, chat, client.CallOptions{Chat: true})
		}
		encrypted(t, all...)
		rig.Must(t, calls[0].Press(ctx))
		rig.Must(t, calls[1].Press(ctx))
		for i := range 6 {
			rig.Say(t, calls[i%2], rig.Frames(byte(i), 2))
			rig.Hear(t, rig.Frames(byte(i), 2), all[1-i%2], cleo)
		}
		hangUp(t, calls, all...)
		s.settles(t)
	})
	t.Run("a caller in another packing is offered the call's", func(t *testing.T) {
		preEstablish(t, client.SessionOptions{BandwidthEfficient: true}, ben)
		first := rig.Call(t, ann, chat, client.CallOptions{Chat: true})
		second := rig.Call(t, ben, chat, client.CallOptions{Chat: true})
		reaches(t, first, 'e', ben)
		reaches(t, second, 'f', ann)
	})
}

func TestProtectedGroupRefusesPlain(t *testing.T) {
	s := start(t, fleet("ann", "ben", "cleo"))
	ann, ben, cleo := s.keyed(t, "ann"), s.keyed(t, "ben"), s.scripted(t, "cleo")
	_, err := ann.Call(rig.Context(t), rig.Crew, client.CallOptions{Plain: true})
	rig.Refused(t, err, 488, 0)
	rig.Holds(t, s.Logs.Await(t, "msg", "refused", "status", "488", "group", rig.Crew)["reason"], "protect-media", "allow-plain")
	rig.Holds(t, cleo.Do(secure(cleo.Invite(rig.Crew, handset.NewMedia(t)), nil), 488).Warning(), "protect-floor-control-signalling")

	rig.Call(t, ann, rig.Crew, client.CallOptions{})
	rig.Turn(t, encrypted(t, ann, ben)[0], 'a', ben)
	rig.Holds(t, cleo.Do(cleo.Invite(rig.Crew, handset.NewMedia(t)), 488).Warning(), "protect-media")
	for _, m := range cleo.Unread() {
		rig.Equal(t, "a member without a CSK is invited", m.Method() == "INVITE", false)
	}
}

func TestAllowPlain(t *testing.T) {
	s := start(t, fleet("ann", "ben", "cleo"), "--allow-plain")
	ann, ben := s.keyed(t, "ann"), s.Access.SignOn(t, "ben")
	calls := rig.Connect(t, ben, ann)
	rig.Equal(t, "the call is encrypted", calls[1].Encrypted(), false)
	rig.Turn(t, calls[0], 'a', ann)
	hangUp(t, calls, ann, ben)
	s.settles(t)

	t.Log("a call that has begun encrypted stays so, and a member without a CSK gets only ciphertext")
	cleo, media := s.scripted(t, "cleo"), handset.NewMedia(t)
	outcome := placing(func() (*client.Call, error) { return ann.Call(rig.Context(t), rig.Crew, client.CallOptions{}) })
	invite := cleo.Expect("INVITE")
	cleo.Accept(invite, secure(cleo.OK(invite, media), nil), media)
	rig.Must(t, outcome())
	call, frame := encrypted(t, ann)[0], rig.Frames('b', 1)[0]
	rig.Must(t, call.Press(rig.Context(t)))
	media.AwaitFloor(handset.FloorTaken)
	rig.Must(t, call.Send(frame))
	const header, trailer = 12 + 1, 16 + 8 + 4 // with the CMR; the tag, the MKI and the ROC
	if sealed := media.Voice.Await("speech", func([]byte) bool { return true }); len(sealed) != header+len(frame)+trailer || bytes.Contains(sealed, frame[1:9]) {
		t.Errorf("the frame %x came as %x", frame, sealed)
	}
	_, err := ben.Call(rig.Context(t), rig.Crew, client.CallOptions{})
	rig.Holds(t, errorText(t, err), "488", "the call is protected")
}

func TestRegroupUsesThePreconfiguredGroupsKey(t *testing.T) {
	f := fleet("ann", "ben")
	add(&f, north, 0)
	add(&f, south, 1)
	f.Groups = append(f.Groups, fleetxml.Group{ID: spare, Protected: true, PreconfiguredOnly: true, HangTimer: time.Hour, Members: fleetxml.Members(rig.User("ann"), rig.User("ben"))})
	s := start(t, f)
	ann, ben := s.keyed(t, "ann"), s.keyed(t, "ben")
	rig.Must(t, ann.CreateRegroup(rig.Context(t), client.Regroup{ID: flood, Preconfigured: spare, Groups: []string{north, south}}))
	rig.Next[client.RegroupCreated](t, ann)
	s.bothWays(t, []*rig.Member{ann, ben}, func(t *testing.T) {
		rig.Call(t, ann, flood, client.CallOptions{})
		calls := encrypted(t, ann, ben)
		rig.Turn(t, calls[0], 'a', ben)
		rig.Turn(t, calls[1], 'b', ann)
		hangUp(t, calls, ann, ben)
		s.settles(t)
	})
}

func TestMergedCallsMoveToTheTemporaryGroupsKey(t *testing.T) {
	f := fleet("ann", "ben", "cleo", "dan", "dora", "eve", "fay")
	add(&f, north, 0, 1, 6)
	add(&f, south, 2, 3, 5).Protected = false
	add(&f, incident, 4).Constituents = []ident.Group{north, south}
	s := start(t, f)
	ann, ben, cleo, dan, dora := s.keyed(t, "ann"), s.keyed(t, "ben"), s.keyed(t, "cleo"), s.keyed(t, "dan"), s.keyed(t, "dora")
	eve := s.Access.SignOn(t, "eve")
	preEstablish(t, client.SessionOptions{}, ben)
	preEstablish(t, client.SessionOptions{Plain: true}, dan, eve)
	protected, plain := rig.Call(t, ann, north, client.CallOptions{}), rig.Call(t, cleo, south, client.CallOptions{})
	rig.Turn(t, protected, 'a', ben)
	rig.Turn(t, plain, 'b', dan, eve)
	rig.Equal(t, "south's own call is encrypted", plain.Encrypted(), false)

	call := rig.Call(t, dora, incident, client.CallOptions{})
	reaches(t, call, 'c', ann, ben, cleo, dan)
	reaches(t, protected, 'd', ben, cleo, dan, dora)
	reaches(t, plain, 'e', ann, ben, dan, dora)
	encrypted(t, ann, ben, cleo, dan, dora)

	fay := s.scripted(t, "fay")
	rig.Holds(t, fay.Do(secure(fay.Invite(north, handset.NewMedia(t)), nil), 488).Warning(), "protect-floor-control-signalling")

	t.Log("a member without keys is out of the call, and keeps a session that works")
	rig.Ends(t, "", eve)
	before := s.connects(t)
	private, err := eve.CallUser(rig.Context(t), dora.User(), client.CallOptions{})
	rig.Must(t, err)
	rig.Must(t, rig.Connected(t, dora).Upgrade(rig.Context(t), client.CallOptions{Priority: client.Emergency}))
	rig.Equal(t, "the priority", rig.Next[client.PriorityChanged](t, eve).Priority, client.Emergency)
	reaches(t, private, 'f', dora)
	rig.Equal(t, "the call is on the session", s.connects(t) > before, true)
}

func TestMergedMemberWithoutTheRegroupsKeyLeaves(t *testing.T) {
	f := fleet("ann", "ben", "cleo")
	add(&f, north, 0, 1)
	add(&f, south, 2)
	f.Groups = append(f.Groups, fleetxml.Group{ID: spare, Protected: true, PreconfiguredOnly: true, HangTimer: time.Hour, Members: fleetxml.Members(rig.User("ann"), rig.User("cleo"))})
	s := start(t, f)
	ann, ben, cleo := s.keyed(t, "ann"), s.keyed(t, "ben"), s.keyed(t, "cleo")
	own := rig.Call(t, ann, north, client.CallOptions{})
	encrypted(t, ben)
	rig.Must(t, cleo.CreateRegroup(rig.Context(t), client.Regroup{ID: flood, Preconfigured: spare, Groups: []string{north, south}}))
	rig.Next[client.RegroupCreated](t, cleo)
	rig.Call(t, cleo, flood, client.CallOptions{})
	rig.Holds(t, rig.Next[client.Ended](t, ben).Reason, "no key for "+flood)
	reaches(t, own, 'a', cleo)
}
