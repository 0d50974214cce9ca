package signalling

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

// regions is Fleet with further groups, to which nobody is affiliated at first.
func regions() fleetxml.Fleet {
	fleet, both := rig.Fleet("ann", "ben"), fleetxml.Members(rig.User("ann"), rig.User("ben"))
	fleet.Groups = append(fleet.Groups,
		fleetxml.Group{ID: rig.Group("north"), Members: both}, fleetxml.Group{ID: rig.Group("south"), Members: both},
		fleetxml.Group{ID: rig.Group("closed"), Members: both, Disabled: true}, fleetxml.Group{ID: rig.Group("bens"), Members: both[1:]})
	return fleet
}

var affiliated = regexp.MustCompile(`group="sip:(\w+)@mc.example" status="affiliated"`)

// notified serves a NOTIFY, and wants it to have these groups, by their bare names, and this p-id.
func notified(t *testing.T, d *handset.Dialog, groups, pid string) handset.Message {
	t.Helper()
	notify := d.Serve("NOTIFY")
	var names []string
	for _, match := range affiliated.FindAllStringSubmatch(notify.Part(handset.PresenceType), -1) {
		names = append(names, match[1])
	}
	rig.Equal(t, "groups", strings.Join(names, " "), groups)
	rig.Equal(t, "p-id", handset.Between(notify.Body(), "p-id>", "<"), pid)
	return notify
}

func subscribe(h *handset.Handset, req handset.Message) *handset.Dialog {
	return h.Dialog(req, h.Do(req, 200))
}

func TestPublishIsTheWholeSetAndNotifyEchoesItsID_9_2_2_2_3(t *testing.T) {
	s := start(t, regions())
	ann := s.signOn("ann")
	status := subscribe(ann, ann.Subscribe("presence", ann.User))
	headers(t, status.OK, "Expires", handset.Forever)
	first := notified(t, status, "crew", "") // the profile's implicit affiliation
	rig.Holds(t, first, `entity="`+ann.User+`"`, `<tuple id="`+ann.Client+`"`, "Subscription-State: active;expires=")

	ann.Do(ann.Affiliate("1", rig.ID("north"), rig.ID("closed"), rig.ID("bens"), rig.ID("nowhere"), rig.ID("south")), 200)
	notified(t, status, "north south", "1")
	rig.Equal(t, "groups logged as left out", len(s.Logs.Records("msg", "not affiliated", "user", ann.User)), 3)
	tag := ann.Do(ann.Affiliate("2", rig.ID("south"), rig.ID("north")), 200).Header("SIP-ETag")
	notified(t, status, "north south", "2")

	ann.Do(ann.Publish("presence").With("SIP-If-Match", tag), 200)
	ann.Do(ann.Affiliate("3", crew).With("SIP-If-Match", tag), 412)
	ann.Do(ann.Affiliate("a&amp;b", rig.ID("south")), 200)
	notified(t, status, "south", "a&amp;b")
	ann.Do(ann.Publish("presence").With("Expires", "0"), 200)
	notified(t, status, "", "")
	rig.Equal(t, "signed on", signedOn(ann), true)
}

func TestAffiliationMustBeForEver_9_2_2_2_3(t *testing.T) {
	s := start(t, regions())
	ann := s.signOn("ann")
	headers(t, ann.Do(ann.Affiliate("1", crew).With("Expires", "3600"), 423), "Min-Expires", handset.Forever)
	headers(t, ann.Do(ann.Affiliate("1", crew).With("Expires"), 423), "Min-Expires", handset.Forever)
	headers(t, ann.Do(ann.Publish("dialog"), 489), "Allow-Events", "presence, poc-settings, conference")
	stranger := s.over("udp", "ann")
	rig.Equal(t, "warning", stranger.Do(stranger.Affiliate("1", crew), 404).Warning(), unknownUser)
}

func TestN2CountsOverAllOfAUsersClients_9_2_2_2_3(t *testing.T) {
	fleet := regions()
	fleet.Users[0].N2 = new(2)
	s := start(t, fleet)
	ann := s.signOn("ann")
	status := subscribe(ann, ann.Subscribe("presence", ann.User))
	notified(t, status, "crew", "")
	ann.Do(ann.Affiliate("1", rig.ID("north"), rig.ID("south"), crew), 200)
	notified(t, status, "crew north", "1")
	second := s.signOn("ann")
	notified(t, status, "crew north crew", "")
	second.Do(second.Affiliate("2", rig.ID("south"), rig.ID("north")), 200)
	notified(t, status, "crew north north", "2")
}

func TestSubscriptionIsFetchedFilteredRefreshedAndEnded_9_2_2_2_4(t *testing.T) {
	s := start(t, regions())
	ann, second := s.signOn("ann"), s.signOn("ann")
	second.Do(second.Affiliate("1", rig.ID("south")), 200)
	fetch := subscribe(ann, ann.Subscribe("presence", ann.User).With("Expires", "0"))
	headers(t, notified(t, fetch, "crew south", "1"), "Subscription-State", "terminated;reason=timeout")

	filter := handset.Part{Type: "application/simple-filter+xml", Text: `<filter-set xmlns="urn:ietf:params:xml:ns:simple-filter"><filter id="1"><what>` +
		`<include type="xpath">//pidf:presence/pidf:tuple[@id="` + second.Client + `"]</include></what></filter></filter-set>`}
	status := subscribe(ann, ann.Subscribe("presence;id=7", ann.User).With("Record-Route", "<sip:edge.invalid;lr>").
		WithBody(handset.Info(handset.URI("mcptt-request-uri", ann.User)), filter))
	headers(t, notified(t, status, "south", "1"), "Event", "presence;id=7", "CSeq", "1 NOTIFY", "Route", "<sip:edge.invalid;lr>")
	refresh := func(seconds string) handset.Message {
		return status.Request("SUBSCRIBE").With("Event", "presence;id=7").With("Expires", seconds)
	}
	headers(t, ann.Do(refresh("600"), 200), "Expires", "600")
	headers(t, notified(t, status, "south", "1"), "CSeq", "2 NOTIFY")
	s.signOn("ben").Do(refresh("0"), 481)
	ann.Do(refresh("0"), 200)
	rig.Holds(t, status.Serve("NOTIFY").Header("Subscription-State"), "terminated")
	ann.Do(refresh("600"), 481)
}

func TestSubscriptionEndsWhenItExpiresOrIsDisowned_RFC6665(t *testing.T) {
	s, ann, ben := pair(t)
	brief := subscribe(ann, ann.Subscribe("presence", ann.User).With("Expires", "1"))
	brief.Serve("NOTIFY")
	headers(t, brief.Serve("NOTIFY"), "Subscription-State", "terminated;reason=timeout")
	ben.Reply(subscribe(ben, ben.Subscribe("presence", ben.User)).Expect("NOTIFY"), 481)
	s.awaitIdle()
}

func TestActingForAnotherUserNeedsTheRight_9_2_2_2_3(t *testing.T) {
	documents := rig.Documents(t, regions())
	file := filepath.Join(documents, "users", "1.xml")
	profile, err := os.ReadFile(file)
	rig.Must(t, err)
	rights := `<cp:ruleset xmlns:cp="urn:ietf:params:xml:ns:common-policy"><cp:rule id="r"><cp:actions>` +
		`<allow-request-affiliated-groups>true</allow-request-affiliated-groups>` +
		`<allow-request-to-affiliate-other-users>true</allow-request-to-affiliate-other-users></cp:actions></cp:rule></cp:ruleset>`
	rig.Must(t, os.WriteFile(file, []byte(strings.Replace(string(profile), "</OnNetwork>", "</OnNetwork>"+rights, 1)), 0o600))
	s := start(t, regions(), "--documents", documents)
	ann, ben := s.signOn("ann"), s.signOn("ben")
	actFor := func(h, other *handset.Handset) handset.Message {
		return h.Publish("presence").WithBody(handset.Presence(other.User, other.Client, "order", rig.ID("bens")), handset.Info(handset.URI("mcptt-request-uri", other.User)))
	}
	ben.Do(actFor(ben, ann), 403)
	ben.Do(ben.Subscribe("presence", ann.User), 403)

	own, watched := subscribe(ben, ben.Subscribe("presence", ben.User)), subscribe(ann, ann.Subscribe("presence", ben.User))
	notified(t, own, "crew", "")
	notified(t, watched, "crew", "")
	ann.Do(actFor(ann, ben), 200)
	notified(t, own, "bens", "order")
	rig.Holds(t, notified(t, watched, "bens", "order"), `entity="`+ben.User+`"`)
	ben.Do(ben.Publish("poc-settings").With("Expires", "0"), 200)
	rig.Holds(t, notified(t, watched, "", "").Header("Subscription-State"), "active")
	ann.Do(actFor(ann, ben), 404)
}
