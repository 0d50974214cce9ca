package emergency

import (
	"cmp"
	"reflect"
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/mcptt/mcptt/internal/rights"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

const (
	ann, ben        = "sip:ann@mc.example", "sip:ben@mc.example"
	yes, no, absent = mcinfo.True, mcinfo.False, mcinfo.Absent
	// now is the time of every request, in milliseconds. TNG2 is then to expire at fresh, or already at running.
	now, fresh, running = 1_000_000, 1_060_000, 1_030_000
)

type info = mcinfo.Info

func TestValidate_6_3_3_1_17(t *testing.T) {
	legal := map[[3]mcinfo.Flag]bool{ // emergency, alert, imminent peril
		{absent, absent, absent}: true, {yes, yes, absent}: true, {yes, no, absent}: true,
		{no, absent, absent}: true, {no, yes, absent}: true, {no, no, absent}: true,
		{absent, absent, yes}: true, {absent, absent, no}: true, {absent, yes, absent}: true, {absent, no, absent}: true,
	}
	flags := []mcinfo.Flag{absent, yes, no}
	for i := range 27 {
		c := [3]mcinfo.Flag{flags[i/9], flags[i/3%3], flags[i%3]}
		refused := rights.Validate(info{Emergency: c[0], Alert: c[1], ImminentPeril: c[2]})
		if (refused == nil) != legal[c] || refused != nil && (refused.Status != sipmsg.Forbidden || refused.Warning != refusal.InvalidCombination) {
			t.Errorf("%v: %v", c, refused)
		}
	}
}

func state(class statepb.Class, tng2 int64, callers ...string) *statepb.Emergency {
	return &statepb.Emergency{Class: class, Tng2: tng2, Callers: callers}
}

func alerted(s *statepb.Emergency, user string) *statepb.Emergency {
	s = proto.CloneOf(s)
	s.Alerts = append(s.Alerts, &statepb.Alert{User: user, Raised: 1000 * now})
	return s
}

// Every request is ann's. Without after, the state must stay as it was.
func TestRequests_10_1_1_4_2_And_10_1_1_4_7_And_12_1_3(t *testing.T) {
	all := rights.Rights{Emergency: true, ImminentPeril: true, Alert: true, CancelEmergency: true, CancelImminentPeril: true, CancelAlert: true}
	normal, peril, emergency := state(Normal, 0), state(ImminentPeril, 0, ben), state(Emergency, running, ben)
	raised, raise, raiseBoth, cancelBoth := state(Emergency, fresh, ann), info{Emergency: yes, Alert: no}, info{Emergency: yes, Alert: yes}, info{Emergency: no, Alert: no}
	calls, cancels, every := []Kind{Invite, Reinvite}, []Kind{Reinvite, Message}, []Kind{Invite, Reinvite, Message}
	for name, c := range map[string]struct {
		kinds            []Kind
		rights           rights.Rights
		asks             info
		before, after    *statepb.Emergency
		news             info
		refusal, pending *info
	}{
		"emergency, not allowed":       {kinds: calls, rights: rights.Rights{ImminentPeril: true, Alert: true}, asks: raiseBoth, before: normal, refusal: &cancelBoth},
		"emergency":                    {kinds: calls, rights: all, asks: raise, before: normal, after: raised, news: info{Emergency: yes}},
		"emergency replaces peril":     {kinds: calls, rights: all, asks: raise, before: peril, after: raised, news: info{Emergency: yes}},
		"emergency, second caller":     {kinds: calls, rights: all, asks: raise, before: emergency, after: state(Emergency, running, ben, ann), news: info{Emergency: yes}},
		"emergency, same caller":       {kinds: calls, rights: all, asks: raise, before: state(Emergency, running, ann), news: info{Emergency: yes}},
		"emergency with an alert":      {kinds: calls, rights: all, asks: raiseBoth, before: normal, after: alerted(raised, ann), news: raiseBoth},
		"emergency keeps an old alert": {kinds: calls, rights: all, asks: raise, before: alerted(normal, ann), after: alerted(raised, ann), news: info{Emergency: yes}},
		"emergency, its alert not allowed": {
			kinds: calls, rights: rights.Rights{Emergency: true}, asks: raiseBoth, before: normal, after: raised, news: info{Emergency: yes}, pending: &raise,
		},
		"peril, not allowed":    {kinds: calls, rights: rights.Rights{Emergency: true}, asks: info{ImminentPeril: yes}, before: normal, refusal: &info{ImminentPeril: no}},
		"peril":                 {kinds: calls, rights: all, asks: info{ImminentPeril: yes}, before: normal, after: state(ImminentPeril, 0, ann), news: info{ImminentPeril: yes}},
		"peril, second caller":  {kinds: calls, rights: all, asks: info{ImminentPeril: yes}, before: peril, after: state(ImminentPeril, 0, ben, ann), news: info{ImminentPeril: yes}},
		"peril in an emergency": {kinds: calls, rights: all, asks: info{ImminentPeril: yes}, before: emergency, pending: &info{ImminentPeril: no, Emergency: yes}},

		"cancel, not allowed":            {kinds: cancels, asks: cancelBoth, before: emergency, refusal: &info{Emergency: yes}},
		"cancel both, not allowed":       {kinds: cancels, asks: cancelBoth, before: alerted(emergency, ann), refusal: &raiseBoth},
		"cancel keeps the alert":         {kinds: cancels, rights: all, asks: info{Emergency: no}, before: alerted(emergency, ann), after: alerted(normal, ann), news: info{Emergency: no}},
		"cancel both":                    {kinds: cancels, rights: all, asks: cancelBoth, before: alerted(emergency, ann), after: normal, news: cancelBoth},
		"cancel of emergency in a peril": {kinds: every, rights: all, asks: info{Emergency: no}, before: peril},
		"cancel of peril in emergency":   {kinds: every, rights: all, asks: info{ImminentPeril: no}, before: emergency},
		"cancel of peril":                {kinds: cancels, rights: all, asks: info{ImminentPeril: no}, before: peril, after: normal, news: info{ImminentPeril: no}},
		"cancel of peril, not allowed":   {kinds: cancels, asks: info{ImminentPeril: no}, before: peril, refusal: &info{ImminentPeril: yes}},
		"an INVITE cancels nothing":      {kinds: []Kind{Invite}, rights: all, asks: cancelBoth, before: alerted(emergency, ann)},
		"cancel, but not of the alert": {
			kinds: []Kind{Reinvite}, rights: rights.Rights{CancelEmergency: true}, asks: cancelBoth, before: alerted(emergency, ann), after: alerted(normal, ann),
			news: info{Emergency: no}, pending: &info{Alert: yes},
		},

		"alert":                        {kinds: every, rights: all, asks: info{Alert: yes}, before: normal, after: alerted(normal, ann), news: info{Alert: yes}},
		"alert again":                  {kinds: every, rights: all, asks: info{Alert: yes}, before: alerted(normal, ann), news: info{Alert: yes}},
		"alert, not allowed":           {kinds: []Kind{Message}, asks: info{Alert: yes}, before: normal, refusal: &info{Alert: no}},
		"alert stays without right":    {kinds: []Kind{Message}, asks: info{Alert: no}, before: alerted(normal, ann), refusal: &info{Alert: yes}},
		"another's alert is not meant": {kinds: cancels, rights: all, asks: info{Alert: no}, before: alerted(normal, ben)},
		"another's alert": {
			kinds: cancels, rights: all, asks: info{Alert: no, OriginatedBy: ben}, before: alerted(emergency, ben), after: emergency, news: info{Alert: no, OriginatedBy: ben},
		},
		"a MESSAGE starts no emergency": {kinds: []Kind{Message}, rights: all, asks: raiseBoth, before: normal, after: alerted(normal, ann), news: info{Alert: yes}},
	} {
		t.Run(name, func(t *testing.T) {
			for _, kind := range c.kinds {
				r, s := Request{Kind: kind, User: ann, Info: c.asks, Rights: c.rights, TimeLimit: time.Minute}, proto.CloneOf(c.before)
				if got := refusedWith(t, r.Authorise(s)); !reflect.DeepEqual(got, c.refusal) {
					t.Fatalf("kind %d: refused with %+v, want %+v", kind, got, c.refusal)
				} else if got != nil {
					continue
				}
				after, news := cmp.Or(c.after, c.before), c.news
				if news.Indicates() {
					news.CallingUser = ann
				}
				want := Outcome{News: News{Info: news}, Changed: after.GetClass() != c.before.GetClass(), Class: after.GetClass(), Pending: c.pending}
				if got := r.Apply(s, time.UnixMilli(now)); !reflect.DeepEqual(got, want) || !proto.Equal(s, after) {
					t.Errorf("kind %d: got %+v and %v, want %+v and %v", kind, got, s, want, after)
				}
			}
		})
	}
}

func refusedWith(t *testing.T, refused *refusal.Error) *info {
	t.Helper()
	if refused == nil {
		return nil
	}
	res := refused.Response("test")
	_, said, err := content.Read(res)
	if err != nil || res.Status != sipmsg.Forbidden {
		t.Fatalf("%v: %v", res, err)
	}
	return &said
}

func TestAlertKeepsItsLocationUpToALimit(t *testing.T) {
	for size, kept := range map[int]int{maxLocation: maxLocation, maxLocation + 1: 0} {
		s := state(Normal, 0)
		r := Request{Kind: Message, User: ann, Info: info{Alert: yes}, Rights: rights.Rights{Alert: true}, Organisation: "Fire", Location: slices.Repeat([]byte("x"), size)}
		news := r.Apply(s, time.UnixMilli(now)).News
		if later := NewsOf(s.GetAlerts()[0]); len(news.Location) != kept || news.Info.Organisation != "Fire" || !reflect.DeepEqual(later, news) {
			t.Errorf("%d bytes: told %+v with %d, and later %+v", size, news.Info, len(news.Location), later.Info)
		}
	}
}

func TestTNG2NeedsALimit(t *testing.T) {
	s := state(Normal, 0)
	Request{User: ann, Info: info{Emergency: yes}}.Apply(s, time.UnixMilli(now))
	if !proto.Equal(s, state(Emergency, 0, ann)) || ClassOf(s, ann) != Emergency || ClassOf(s, ben) != Normal {
		t.Errorf("got %v", s)
	}
}
