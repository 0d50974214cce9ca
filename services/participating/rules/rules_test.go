package rules

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/ident"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

func at(seconds float64) time.Time { return time.UnixMilli(1_000_000 + int64(1000*seconds)) }

func groups(names string) (list []ident.Group) {
	for name := range strings.FieldsSeq(names) {
		list = append(list, ident.Group(name))
	}
	return list
}

func place(client, remote string) *statepb.Client {
	return &statepb.Client{Id: client, Flow: &statepb.Flow{Remote: remote}}
}

func TestAffiliateKeepsWithinN2(t *testing.T) {
	for name, c := range map[string]struct {
		n2                              *uint32
		had, other, wanted, got, denied string
	}{
		"no limit":                       {nil, "", "", "c a b", "a b c", ""},
		"none allowed":                   {new(uint32(0)), "", "", "a", "", "a"},
		"in the order asked":             {new(uint32(2)), "", "", "c b a", "b c", "a"},
		"a group that it has goes first": {new(uint32(2)), "a", "", "c b a", "a c", "b"},
		"a group left out frees a place": {new(uint32(1)), "a", "", "b", "b", ""},
		"a repeat counts once":           {new(uint32(2)), "", "", "a a b", "a b", ""},
		"another client's groups count":  {new(uint32(2)), "", "x y", "a y", "y", "a"},
		"the limit was lowered":          {new(uint32(1)), "a b", "", "b a", "b", "a"},
	} {
		client := &statepb.Client{Id: "1", Groups: strings.Fields(c.had)}
		record := &statepb.User{Clients: []*statepb.Client{client, {Id: "2", Groups: strings.Fields(c.other)}}}
		denied := Affiliate(record, client, groups(c.wanted), &mcpttv1.UserProfile{MaxAffiliationsN2: c.n2})
		if got := strings.Join(client.GetGroups(), " "); got != c.got || fmt.Sprint(denied) != "["+c.denied+"]" {
			t.Errorf("%s: got %q and denied %v", name, got, denied)
		}
	}
}

func TestRegistrationStaysWithItsFlow(t *testing.T) {
	for remote, registered := range map[string]bool{"127.0.0.1:1": true, "127.0.0.1:2": false} {
		record, profile := &statepb.User{}, &mcpttv1.UserProfile{}
		c := SignOn(record, place("1", "127.0.0.1:1"), profile, groups("a"))
		c.Contact, c.RegisteredUntil = "sip:old", Until(at(0), 60)
		c = SignOn(record, place("1", remote), profile, groups("b"))
		if (c.GetContact() != "") != registered || users.SignedOn(c, at(60)) == registered || fmt.Sprint(len(record.GetClients()), c.GetGroups()) != "1 [a]" {
			t.Errorf("after signing on again from %s: %v", remote, record)
		}
	}
}

func TestLongestSilentClientGivesWay(t *testing.T) {
	record := &statepb.User{}
	for i := range MaxClients {
		SignOn(record, place(fmt.Sprint(i), ""), nil, nil)
	}
	SignOn(record, place("0", ""), nil, nil)
	SignOn(record, place("new", ""), nil, nil)
	if len(record.GetClients()) != MaxClients || users.Client(record, "1") != nil || users.Client(record, "0") == nil || users.Client(record, "new") == nil {
		t.Errorf("got %v", record)
	}
}

func subscription(name, replica string, event statepb.EventPackage, seconds uint32) *statepb.Subscription {
	return &statepb.Subscription{
		Dialog: &statepb.Dialog{CallId: name}, Package: event, Until: Until(at(0), seconds), Subscriber: "ann", SubscriberClient: "1", Replica: replica,
	}
}

func TestNoticesOverALifetime(t *testing.T) {
	client := &statepb.Client{Id: "1", RegisteredUntil: Until(at(0), 300), Groups: []string{"a"}, Affiliation: &statepb.Publication{Until: Until(at(0), 50)}}
	record := &statepb.User{Id: "ann", Clients: []*statepb.Client{client}, Subscriptions: []*statepb.Subscription{
		subscription("groups", "here", statepb.EventPackage_EVENT_PACKAGE_AFFILIATION, 100),
		subscription("settings", "here", statepb.EventPackage_EVENT_PACKAGE_SETTINGS, 1000),
		subscription("elsewhere", "there", statepb.EventPackage_EVENT_PACKAGE_AFFILIATION, 100),
	}}
	for _, step := range []struct {
		time          float64
		edit          func()
		notices, pid  string
		subscriptions int
	}{
		{0, func() {}, "groups#0 settings#0 ", "", 3},
		{1, func() {}, "", "", 3},
		{2, func() { Published(record, "p") }, "groups#1 ", "p", 3},
		{3, func() { client.AnswerMode = statepb.AnswerMode_ANSWER_MODE_MANUAL }, "settings#1 ", "p", 3},
		{49.999, func() {}, "", "p", 3},
		{50, func() {}, "groups#2 ", "", 3},
		{100, func() {}, "groups#3timeout ", "", 2},
		{160, func() {}, "", "", 1}, // the other replica is gone
		{300, func() {}, "settings#2noresource ", "", 0},
	} {
		notices, err := Apply(record, "here", at(step.time), func() error { step.edit(); return nil })
		var got string
		for _, n := range notices {
			got += fmt.Sprintf("%s#%d%s ", n.Subscription.GetDialog().GetCallId(), n.Subscription.GetDialog().GetLocalCseq(), n.Terminated)
		}
		if err != nil || got != step.notices || record.GetPublicationId() != step.pid || len(record.GetSubscriptions()) != step.subscriptions {
			t.Fatalf("at %v: notices %q, error %v, record %v", step.time, got, err, record)
		}
	}
	if _, err := Apply(record, "here", at(301), func() error { return errors.ErrUnsupported }); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("got %v for an edit that fails", err)
	}
}

func TestNewSubscriptionReplacesItsTwinButAFetchDoesNot(t *testing.T) {
	const groups, settings = statepb.EventPackage_EVENT_PACKAGE_AFFILIATION, statepb.EventPackage_EVENT_PACKAGE_SETTINGS
	record := &statepb.User{}
	for _, s := range []*statepb.Subscription{
		subscription("a", "", groups, 9), subscription("b", "", settings, 9), subscription("c", "", groups, 9), subscription("d", "", groups, 0),
	} {
		Subscribe(record, s, at(0))
	}
	var got string
	for _, s := range record.GetSubscriptions() {
		got += s.GetDialog().GetCallId()
	}
	if got != "bcd" {
		t.Errorf("got %s", got)
	}
}

func TestRemainingRoundsUpAndDoesNotOverflow(t *testing.T) {
	for now, want := range map[float64]uint32{-1: math.MaxUint32, 0: math.MaxUint32, 1.5: math.MaxUint32 - 1, math.MaxUint32: 0, math.MaxUint32 + 9: 0} {
		if got := Remaining(Until(at(0), math.MaxUint32), at(now)); got != want {
			t.Errorf("at %v: got %d, want %d", now, got, want)
		}
	}
}
