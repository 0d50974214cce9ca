package preestablished

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

// attempt is a request for a call, by a user of its own, and what each method gets for it.
type attempt struct {
	name, kind string
	to         []string
	elements   string
	headers    []string
	user       func(*fleetxml.User)
	// barred is the setting that names the user, and holding a call that the user is in already.
	barred, holding   string
	noCodec, stranger bool
	// invite and refer are the status and the warning's code. An empty refer is the same as invite.
	invite, refer string
}

func attempts() []attempt {
	crews, lounges, bens, both := []string{crew}, []string{lounge}, []string{rig.ID("ben")}, []string{rig.ID("ben"), rig.ID("cleo")}
	alert := handset.Yes("emergency-ind") + handset.Yes("alert-ind")
	forced, auto := []string{"Priv-Answer-Mode", "Auto"}, []string{"Answer-Mode", "Auto"}
	oneCall := func(u *fleetxml.User) { u.N6 = 1 }
	noAlert := func(u *fleetxml.User) { u.Rights.ActivateEmergencyAlert = false }
	noEmergency := func(u *fleetxml.User) { u.Rights.EmergencyGroupCall = false }
	nothing := func(u *fleetxml.User) { u.Rights = fleetxml.Rights{} }
	onlyDev := func(u *fleetxml.User) {
		u.Rights, u.Callees = fleetxml.Rights{PrivateCall: true}, []ident.User{rig.User("dev")}
	}
	plain := func(u *fleetxml.User) { u.Rights = fleetxml.Rights{PrivateCall: true} }
	return []attempt{
		{name: "unknown in a group call", kind: prearranged, to: crews, stranger: true, invite: "404/141"},
		{name: "unknown in a chat", kind: chat, to: lounges, stranger: true, invite: "404/141"},
		{name: "unknown in a private call", kind: private, to: bens, stranger: true, invite: "404/141"},
		{name: "N6", kind: prearranged, to: crews, user: oneCall, holding: chat, invite: "486/103"},
		{name: "no chat", kind: chat, to: lounges, barred: "no-chat-calls", invite: "403/108"},
		{name: "no group calls", kind: prearranged, to: crews, barred: "no-group-calls", invite: "403/109"},
		{name: "N2", kind: chat, to: lounges, user: func(u *fleetxml.User) { u.N2 = new(1) }, invite: "486/102"},
		{name: "foreign group", kind: prearranged, to: []string{"sip:crew@elsewhere.example"}, invite: "404/142"},
		{name: "emergency without alert-ind", kind: prearranged, to: crews, elements: handset.Yes("emergency-ind"), invite: "403/150"},
		{name: "emergency and peril", kind: chat, to: lounges, elements: emergency() + handset.Yes("imminentperil-ind"), invite: "403/150"},
		{name: "no emergency", kind: prearranged, to: crews, elements: emergency(), user: noEmergency, invite: "403/"},
		{name: "no emergency in a chat", kind: chat, to: lounges, elements: emergency(), user: noEmergency, invite: "403/"},
		{name: "no peril", kind: prearranged, to: crews, elements: handset.Yes("imminentperil-ind"), user: nothing, invite: "403/"},
		{name: "no alert", kind: prearranged, to: crews, elements: alert, user: noAlert, invite: "200/149", refer: "403/"},
		{name: "no alert in a chat", kind: chat, to: lounges, elements: alert, user: noAlert, invite: "200/149", refer: "403/"},
		{name: "private calls", kind: private, to: bens, holding: private, invite: "486/124"},
		{name: "no callee", kind: private, invite: "403/145"},
		{name: "two callees", kind: private, to: both, invite: "403/145"},
		{name: "no private calls", kind: private, to: bens, user: nothing, invite: "403/107"},
		{name: "no automatic", kind: private, to: bens, headers: auto, user: plain, invite: "403/125"},
		{name: "no automatic, spelt out", kind: private, to: bens, headers: []string{"Answer-Mode", "Automatic"}, user: plain, invite: "403/125"},
		{name: "no manual", kind: private, to: bens, headers: []string{"Answer-Mode", "Manual"}, user: plain, invite: "403/126"},
		{name: "no force", kind: private, to: bens, headers: forced, user: plain, invite: "403/143"},
		{name: "not this user", kind: private, to: bens, user: onlyDev, invite: "403/144"},
		{name: "none of them", kind: first, to: both, user: onlyDev, invite: "403/153"},
		{name: "no first-to-answer", kind: first, to: both, user: plain, invite: "403/156"},
		{name: "no codec in a group call", kind: prearranged, to: crews, noCodec: true, invite: "488/"},
		{name: "no codec in a chat", kind: chat, to: lounges, noCodec: true, invite: "488/"},
		{name: "no codec in a private call", kind: private, to: bens, noCodec: true, invite: "488/"},

		{name: "145 before 107", kind: private, to: both, user: nothing, invite: "403/145"},
		{name: "125 before 144", kind: private, to: bens, headers: auto, user: onlyDev, invite: "403/125"},
		{name: "109 or 103", kind: prearranged, to: crews, user: oneCall, holding: chat, barred: "no-group-calls", invite: "403/109", refer: "486/103"},
		{name: "488 or 103", kind: prearranged, to: crews, user: oneCall, holding: chat, noCodec: true, invite: "488/", refer: "486/103"},
		{name: "144 or 143", kind: private, to: bens, headers: forced, user: onlyDev, invite: "403/144", refer: "403/143"},
		{name: "488 or 143", kind: private, to: bens, headers: forced, user: plain, noCodec: true, invite: "488/", refer: "403/143"},
		{name: "102 or 150", kind: chat, to: lounges, elements: handset.Yes("emergency-ind"), user: func(u *fleetxml.User) { nothing(u); u.N2 = new(1) }, invite: "486/102", refer: "403/150"},
	}
}

func outcome(res handset.Message) string {
	code, _, _ := strings.Cut(res.Warning(), " ")
	if strings.Trim(code, "0123456789") != "" || len(code) != 3 {
		code = ""
	}
	return fmt.Sprint(res.Status(), "/", code)
}

func TestEachRefusalByInviteAndByRefer_10_1_1_3_1_10_1_2_3_11_1_1_3_1(t *testing.T) {
	names, args := []string{"ben", "cleo", "dev"}, []string{"--max-private-calls", "1"}
	for i := range attempts() {
		names = append(names, fmt.Sprint("user", i))
	}
	fleet := entitled(names...)
	for i, a := range attempts() {
		if a.user != nil {
			a.user(&fleet.Users[3+i])
		}
		if a.barred != "" {
			args = append(args, "--"+a.barred, rig.ID(names[3+i]))
		}
	}
	shared := start(t, fleet, args...)
	ben := shared.Access.SignOn(t, "ben")
	for i, a := range attempts() {
		t.Run(a.name, func(t *testing.T) { a.try(system{shared.System, t}, names[3+i]) })
	}
	rig.Must(t, ben.Close(rig.Context(t)))
	shared.AwaitMetric(t, relaysGauge, 0)
	shared.AwaitMetric(t, sessionsGauge, 0)
}

func (a attempt) try(s system, name string) {
	p, media := s.session(name), handset.NewMedia(s.t)
	own, dialogs := p.Owner, []*handset.Dialog{p.Dialog}
	if a.holding != "" {
		other := own.PreEstablish()
		other.Do(other.Refer(entry(map[string]string{chat: lounge, private: rig.ID("ben")}[a.holding], a.holding)), 200)
		other.Take(handset.Connect)
		dialogs = append(dialogs, other.Dialog)
	}
	if a.stranger {
		p.Owner = handset.Dial(s.t, "tcp", s.Addresses.SIP).Handset(rig.ID(name), "")
	}
	h, offer, entries := p.Owner, media.SDP(), []string(nil)
	if a.noCodec {
		offer = edited(offer, "AMR-WB/16000", "PCMU/8000")
	}
	for _, uri := range a.to {
		entries = append(entries, handset.Entry(uri, a.headers, offer, info(a.kind, a.elements)))
	}
	rig.Equal(s.t, "the outcome of REFER", outcome(h.Final(h.Send(p.Refer(entries...)))), cmp.Or(a.refer, a.invite))

	invite := h.Invite(crew, media).WithBody(offer, info(a.kind, a.elements), handset.Recipients(a.to...))
	if a.kind == prearranged || a.kind == chat {
		invite = invite.WithBody(offer, info(a.kind, handset.URI("mcptt-request-uri", a.to[0]), a.elements))
	}
	for header := range slices.Chunk(a.headers, 2) {
		invite = invite.With(header[0], header[1])
	}
	res := h.Final(h.Send(invite))
	if rig.Equal(s.t, "the outcome of INVITE", outcome(res), a.invite); res.Status() == 200 {
		call := h.Dialog(invite, res)
		h.Send(call.Request("ACK"))
		dialogs = append(dialogs, call)
	}
	for _, d := range dialogs {
		d.Hangup()
	}
	own.Do(own.Register().With("Expires", "0"), 200)
}
