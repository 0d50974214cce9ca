package rules

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/regroup"
)

func TestRegroupNoticesAreOwedOnce(t *testing.T) {
	notices := map[string]regroup.Notice{
		"create":       {Action: regroup.Create, ID: "flood", Groups: groups("north south")},
		"remove":       {Action: regroup.Remove, ID: "flood", Groups: groups("north south")},
		"elsewhere":    {Action: regroup.Create, ID: "flood", Groups: groups("east")},
		"create-users": {Action: regroup.Create, ID: "flood"},
		"remove-users": {Action: regroup.Remove, ID: "flood"},
	}
	for _, c := range []struct {
		script, sent string // "send" and "away" take what is owed, with the client in reach and out of it
		kept         int
		member       bool
	}{
		{"create send", "create", 1, false},
		{"create create send create send", "create", 1, false},
		{"elsewhere send", "", 0, false},
		{"remove send", "", 0, false},
		{"create away send", "create", 1, false},
		{"create away remove send", "", 0, false},
		{"create send remove remove send", "create remove", 0, false},
		{"create send remove away create send", "create remove create", 1, false},
		{"create-users away", "", 1, true},
		{"create-users send remove-users away", "create-users", 1, false},
		{"create-users send remove send", "create-users", 1, true},
		{"create send remove move send", "create remove", 0, false},
		{"create send move create send", "create create", 1, false},
		{"copy create send remove send", "remove", 0, false},
	} {
		own := &statepb.Client{Id: "own", Groups: []string{"south"}}
		record, sent := &statepb.User{Clients: []*statepb.Client{own, {Id: "foreign", Groups: []string{"south"}, Foreign: true}}}, []string{}
		for step := range strings.FieldsSeq(c.script) {
			switch step {
			case "move":
				SignOn(record, &statepb.Client{Id: "own", Flow: statepb.FlowOf(transport.Flow{Remote: netip.MustParseAddrPort("192.0.2.1:5060")})}, nil, nil)
			case "copy":
				RegroupCopied(own, notices["create"])
			}
			if notice, is := notices[step]; is {
				Regroup(record, notice, &statepb.Notice{Regroup: []byte(step)}, at(0))
				continue
			}
			for _, notice := range TakeRegroupNotices(record, func(*statepb.Client) bool { return step == "send" }) {
				sent = append(sent, string(notice.GetRegroup()))
			}
		}
		if got, member := strings.Join(sent, " "), users.Affiliated(own, "flood", at(0)); got != c.sent || len(own.GetRegroups()) != c.kept || member != c.member {
			t.Errorf("%s: sent %q, kept %d, affiliated %v; want %q, %d, %v", c.script, got, len(own.GetRegroups()), member, c.sent, c.kept, c.member)
		}
	}
}

func TestOldestRegroupIsForgotten(t *testing.T) {
	c := &statepb.Client{}
	for i := range maxRegroups + 1 {
		Regroup(&statepb.User{Clients: []*statepb.Client{c}}, regroup.Notice{Action: regroup.Create, ID: ident.Group(fmt.Sprint(i))}, &statepb.Notice{}, at(0))
	}
	if len(c.GetRegroups()) != maxRegroups || users.Regroup(c, "0") != nil || users.Regroup(c, "1") == nil {
		t.Errorf("the client has %v", c.GetRegroups())
	}
}

func TestAffiliationsAbroadAwaitTheirOwner(t *testing.T) {
	foreign := func(group ident.Group) bool { return strings.HasPrefix(string(group), "far") }
	for name, c := range map[string]struct{ before, unconfirmed, after, wantUnconfirmed, changed string }{
		"a group of ours":          {"", "", "north", "", ""},
		"a new one":                {"north", "", "north far1", "far1", "far1"},
		"one that is confirmed":    {"far1", "", "far1 north", "", ""},
		"one that waits":           {"far1", "far1", "far1", "far1", ""},
		"one that is left":         {"far1", "", "", "", "far1"},
		"left before it's decided": {"far1", "far1", "far2", "far2", "far1 far2"},
	} {
		client := &statepb.Client{Id: "a", Groups: strings.Fields(c.before), Unconfirmed: strings.Fields(c.unconfirmed)}
		other := &statepb.Client{Id: "b", Groups: []string{"far1"}}
		record := &statepb.User{Clients: []*statepb.Client{client, other}}
		before := AbroadOf(record, foreign)
		client.Groups = strings.Fields(c.after)
		changed := slices.Sorted(slices.Values(AwaitPartners(record, before, AbroadOf(record, foreign))))
		if !slices.Equal(changed, groups(c.changed)) || strings.Join(client.GetUnconfirmed(), " ") != c.wantUnconfirmed || len(other.GetUnconfirmed()) > 0 {
			t.Errorf("%s: %v have changed, and the record is %v", name, changed, record)
		}
	}
}

func TestPartnersVerdictConcernsTheClientsThatWerePublished(t *testing.T) {
	for name, c := range map[string]struct {
		unconfirmed, groups string
		accepted, notified  bool
	}{
		"accepted":        {"far", "north far", true, true},
		"refused":         {"far", "north", false, true},
		"accepted again":  {"", "north far", true, false},
		"refused at last": {"", "north", false, true},
	} {
		client := &statepb.Client{Id: "a", Groups: []string{"north", "far"}, Unconfirmed: strings.Fields(c.unconfirmed)}
		later := &statepb.Client{Id: "b", Groups: []string{"far"}, Unconfirmed: []string{"far"}}
		record := &statepb.User{Clients: []*statepb.Client{client, later}, PublicationId: "p"}
		PartnerAnswered(record, "far", []ident.Client{"a", "gone"}, c.accepted)
		if strings.Join(client.GetGroups(), " ") != c.groups || len(client.GetUnconfirmed()) > 0 || len(later.GetGroups())+len(later.GetUnconfirmed()) != 2 ||
			record.GetAffiliationRevision() > 0 != c.notified || record.GetPublicationId() != "p" {
			t.Errorf("%s: the record is %v", name, record)
		}
	}
}
