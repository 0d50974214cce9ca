package private

import (
	"slices"
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

const spare = "sip:spare@mc.example"

// steering adds a group to which nobody is affiliated, and lets ann change the selected group of ben and cleo. Cleo is not in it.
func steering() fleetxml.Fleet {
	fleet := entitled()
	fleet.Groups = append(fleet.Groups, fleetxml.Group{ID: spare, Members: fleetxml.Members(rig.User("ann"), rig.User("ben"))})
	fleet.Users[ann].Steered = []ident.User{rig.User("ben"), rig.User("cleo")}
	return fleet
}

func asking(h *handset.Handset, requestType string, names ...string) handset.Message {
	return h.Request("MESSAGE").With("Accept-Contact", "*;+g.3gpp.mcptt;require;explicit", `*;+g.3gpp.icsi-ref="`+handset.ICSI+`";require;explicit`).
		WithBody(handset.Info("<anyExt><request-type>"+requestType+"</request-type></anyExt>"), handset.Recipients(ids(names...)...))
}

// ask returns the request as the other user's client reports it.
func ask(t *testing.T, from, to *rig.Member, r client.Request) client.Request {
	t.Helper()
	r.User = to.User()
	rig.Must(t, from.Ask(rig.Context(t), r))
	got := rig.Next[client.Asked](t, to).Request
	if r.User = from.User(); got.Time.Equal(r.Time) {
		r.Time = got.Time
	}
	rig.Equal(t, "the request", got, r)
	return got
}

func replied(t *testing.T, m *rig.Member, service client.Service, by string, success bool) {
	t.Helper()
	rig.Equal(t, "the reply", rig.Next[client.Replied](t, m), client.Replied{Service: service, User: rig.ID(by), Success: success})
}

func TestCallBack_11_1_5(t *testing.T) {
	s := start(t, entitled())
	a, b := s.client("ann"), s.client("ben")
	request := func() client.Request {
		got := ask(t, a, b, client.Request{Service: client.CallBack, Urgency: client.HighUrgency, Time: time.Unix(1_700_000_000, 0)})
		replied(t, a, client.CallBack, "ben", true)
		rig.Equal(t, "the call-backs", slices.Equal(b.CallBacks(), []client.Request{got}), true)
		return got
	}
	request()
	request()
	ask(t, a, b, client.Request{Service: client.CancelCallBack})
	replied(t, a, client.CancelCallBack, "ben", true)
	rig.Equal(t, "what is left after the cancellation", len(b.CallBacks()), 0)
	rig.Must(t, b.Decline(rig.Context(t), request()))
	rig.Equal(t, "what is left after declining", len(b.CallBacks()), 0)
	out, err := b.Obey(rig.Context(t), request())
	rig.Must(t, err)
	rig.Turn(t, out, 1, a)
	rig.Equal(t, "what is left after the call", len(b.CallBacks()), 0)
	s.AwaitMetric(t, "mcptt_user_requests_total", 4, `type="private-call-call-back-request"`)
	s.AwaitMetric(t, "mcptt_user_requests_total", 4, `type="private-call-call-back-response"`)
}

func TestRemoteChangeOfTheSelectedGroup_10_1_4(t *testing.T) {
	s := start(t, steering())
	a, b, r := s.client("ann"), s.client("ben"), client.Request{Service: client.SelectGroup, Group: spare}
	rig.Must(t, b.Decline(rig.Context(t), ask(t, a, b, r)))
	replied(t, a, r.Service, "ben", false)
	rig.Equal(t, "the selected group", b.SelectedGroup(), "")
	_, err := b.Obey(rig.Context(t), ask(t, a, b, r))
	rig.Must(t, err)
	replied(t, a, r.Service, "ben", true)
	rig.Equal(t, "the selected group", b.SelectedGroup(), spare)
	rig.Equal(t, "the affiliations", len(b.Affiliations()), 2)
}

func TestRemotelyInitiatedCalls_10_1_5_And_11_1_7(t *testing.T) {
	fleet := steering()
	fleet.Groups[1].Chat = true
	s := start(t, fleet)
	a, b := s.client("ann"), s.client("ben")
	for i, r := range []client.Request{{Service: client.RemotePrivateCall, Notify: true}, {Service: client.RemoteGroupCall, Group: rig.Crew}} {
		rig.Must(t, b.Decline(rig.Context(t), ask(t, a, b, r)))
		replied(t, a, r.Service, "ben", false)
		out, err := b.Obey(rig.Context(t), ask(t, a, b, r))
		rig.Must(t, err)
		replied(t, a, r.Service, "ben", true)
		rig.Equal(t, "the group", rig.Connected(t, a).Group(), r.Group)
		reaches(t, out, byte(i), a)
		rig.HangUp(t, out, a, b)
	}
	out, err := b.Obey(rig.Context(t), ask(t, a, b, client.Request{Service: client.RemoteGroupCall, Group: spare}))
	rig.Must(t, err)
	rig.Equal(t, "the chat", out.Group(), spare)
}

func TestRequestsOnTheWire(t *testing.T) {
	s := start(t, steering())
	a, b := s.client("ann"), s.handset("ben")
	for _, c := range []struct {
		request client.Request
		pairs   []string
	}{
		{client.Request{Service: client.CallBack, Urgency: client.LowUrgency}, []string{"private-call-call-back-request", "urgency-ind", "low"}},
		{client.Request{Service: client.CancelCallBack}, []string{"private-call-call-back-cancel-request"}},
		{client.Request{Service: client.SelectGroup, Group: spare}, []string{"group-selection-change-request", "affiliation-required", "true", "mcptt-calling-group-id", spare}},
		{client.Request{Service: client.SelectGroup, Group: rig.Crew}, []string{"group-selection-change-request", "affiliation-required", ""}},
		{client.Request{Service: client.RemoteGroupCall, Group: spare}, []string{"remotely-initiated-group-call-request", "affiliation-required", "true", "notify-remote-user", "false"}},
		{client.Request{Service: client.RemotePrivateCall, Notify: true}, []string{"remotely-initiated-private-call-request", "notify-remote-user", "true"}},
	} {
		c.request.User = b.User
		outcome := placing(func() (*client.Call, error) { return nil, a.Ask(t.Context(), c.request) })
		rig.Says(t, b.Serve("MESSAGE"), append([]string{"mcptt-calling-user-id", a.User(), "mcptt-request-uri", b.User, "request-type"}, c.pairs...)...)
		answered(t, outcome)
	}
	b.Do(asking(b, "private-call-call-back-request", "ann").Replace("<anyExt>", handset.URI("mcptt-calling-user-id", rig.ID("dan"))+"<anyExt>"), 200)
	rig.Equal(t, "who has asked", rig.Next[client.Asked](t, a).User, b.User)
	rig.Says(t, b.Serve("MESSAGE"), "response-type", "private-call-call-back-response", "mcptt-calling-user-id", a.User())
	rig.Warns(t, b.Do(asking(b, "private-call-call-back-request", "ann", "cleo"), 403), "145")
}

func TestRefusedRequests(t *testing.T) {
	fleet := steering()
	fleet.Users[ben].Rights = fleetxml.Rights{}
	fleet.Groups = append(fleet.Groups, fleetxml.Group{ID: rig.Group("model"), PreconfiguredOnly: true, Members: fleet.Groups[0].Members})
	s := start(t, fleet)
	a, b := s.client("ann"), s.client("ben")
	s.client("cleo")
	for _, c := range []struct {
		from            *rig.Member
		service         client.Service
		to, group       string
		status, warning int
	}{
		{b, client.CallBack, "ann", "", 403, 151},
		{b, client.CancelCallBack, "ann", "", 403, 152},
		{b, client.SelectGroup, "ann", rig.Crew, 403, 155},
		{a, client.SelectGroup, "dan", rig.Crew, 403, 155},
		{b, client.RemoteGroupCall, "ann", rig.Crew, 403, 157},
		{b, client.RemotePrivateCall, "ann", "", 403, 158},
		{a, client.SelectGroup, "cleo", spare, 403, 120},
		{a, client.SelectGroup, "ben", rig.ID("nowhere"), 404, 113},
		{a, client.RemoteGroupCall, "ben", rig.ID("model"), 403, 167},
		{a, client.CallBack, "dan", "", 404, 0},
	} {
		rig.Refused(t, c.from.Ask(rig.Context(t), client.Request{Service: c.service, User: rig.ID(c.to), Group: c.group}), c.status, c.warning)
	}
	rig.Refused(t, a.Alert(rig.Context(t), rig.ID("model"), nil), 403, 168)

	// A reply needs no right, and tells of a call that has failed.
	_, err := b.Obey(rig.Context(t), ask(t, a, b, client.Request{Service: client.RemotePrivateCall}))
	rig.Refused(t, err, 403, 107)
	replied(t, a, client.RemotePrivateCall, "ben", false)
}

func TestNewsReachesEveryDeviceAndACommandOnlyOne(t *testing.T) {
	s := start(t, entitled())
	a, older, newer := s.client("ann"), s.handset("ben"), s.client("ben")
	ask(t, a, newer, client.Request{Service: client.RemotePrivateCall})
	ask(t, a, newer, client.Request{Service: client.CancelCallBack})
	rig.Says(t, older.Serve("MESSAGE"), "request-type", "private-call-call-back-cancel-request")
}

func TestARemotePrivateCallCanBeForAThirdUser_11_1_7(t *testing.T) {
	s := start(t, entitled())
	a, b, c := s.client("ann"), s.client("ben"), s.client("cleo")
	_, err := b.Obey(rig.Context(t), ask(t, a, b, client.Request{Service: client.RemotePrivateCall, Callee: c.User()}))
	rig.Must(t, err)
	rig.Equal(t, "the peer", rig.Connected(t, c).Peer(), b.User())
	replied(t, a, client.RemotePrivateCall, "ben", true)
}
