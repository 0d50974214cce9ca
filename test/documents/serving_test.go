package documents

import (
	"bytes"
	"net/http"
	"net/url"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/internal/wire/xcap"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

const secretPath = groups + "sip:secret@mc.example"

// twoGroups has ann, ben and the disabled cleo in Crew, and ben in another group.
func twoGroups() fleetxml.Fleet {
	fleet := rig.Fleet("ann", "ben", "cleo")
	fleet.Users[2].Disabled, fleet.MaxAuthorizations = true, 9
	fleet.Groups = append(fleet.Groups, fleetxml.Group{ID: rig.Group("secret"), Members: fleetxml.Members(rig.User("ben"))})
	return fleet
}

func TestHandsetsGetOnlyTheirOwnDocuments(t *testing.T) {
	t.Parallel()
	s, dir := start(t, twoGroups())
	base, ann, cleo := root(s.Addresses.HTTP), s.Access.Token(t, "ann"), s.Access.Token(t, "cleo")
	reader, err := s.Issuer.IssueAdmin("adapter", "", time.Hour, token.DocumentsRead)
	rig.Must(t, err)
	admin, err := s.Issuer.IssueAdmin("admin", rig.User("ann"), time.Hour, token.AdminRead)
	rig.Must(t, err)
	for _, c := range []struct {
		path, token string
		status      int
	}{
		{crewPath, "", 401}, {crewPath, ann[:len(ann)-8] + "AAAAAAAA", 401}, {crewPath, admin, 403},
		{crewPath, ann, 200}, {strings.Replace(groups, "ID", "", 1) + url.QueryEscape(rig.Crew), ann, 200},
		{secretPath, ann, 403}, {secretPath, reader, 200}, {groups + "sip:none@mc.example", ann, 404},
		{profilePath("ann"), ann, 200}, {profilePath("ann") + "-0.xml", ann, 200}, {profilePath("ann") + "-9.xml", ann, 404},
		{profilePath("ben"), ann, 403}, {profilePath("nobody"), ann, 403}, {profilePath("ben"), reader, 200},
		{profilePath("cleo"), cleo, 200}, {crewPath, cleo, 403},
		{"org.3gpp.mcptt.service-config/global/service-config.xml", ann, 200}, {"other/global/index", ann, 404},
	} {
		res := get(t, base+c.path, c.token, "")
		if res.status != c.status || (res.header.Get("WWW-Authenticate") != "") != (c.status == 401) {
			t.Errorf("%s: %d %s, want %d", c.path, res.status, res.body, c.status)
		} else if c.status == 200 && get(t, base+c.path, c.token, res.header.Get("ETag")).status != http.StatusNotModified {
			t.Errorf("%s is sent again despite its ETag", c.path)
		}
	}
	if res := get(t, base+crewPath, ann, ""); !bytes.Equal(res.body, text(t, twoGroups(), crewFile)) || res.header.Get("Content-Type") != "application/vnd.oma.poc.groups+xml" {
		t.Errorf("got %v\n%s", res.header, res.body)
	}
	s.AwaitMetric(t, "mcptt_xcap_requests_total", 2, `status="401"`)

	t.Run("a file of several groups", func(t *testing.T) {
		save(t, dir, "two.xml", []byte(`<group><list-service uri="sip:a@x"><list><entry uri="sip:ann@mc.example"/></list></list-service><list-service uri="sip:hidden@x"/></group>`))
		s.AwaitMetric(t, "mcptt_documents", 4, `kind="group"`)
		if body := string(get(t, base+groups+"sip:a@x", ann, "").body); !strings.Contains(body, "sip:ann@") || strings.Contains(body, "hidden") {
			t.Errorf("got %s", body)
		}
	})
	t.Run("UE configurations", func(t *testing.T) {
		initial, err := os.ReadFile(testkit.Data(t, "documents", "mcop-ue-init-config.xml"))
		rig.Must(t, err)
		own, common := `<mcptt-UE-configuration XUI-URI="sip:ann@mc.example"/>`, "<mcptt-UE-configuration/>"
		save(t, dir, "initial.xml", initial)
		save(t, dir, "own.xml", []byte(own))
		save(t, dir, "common.xml", []byte(common))
		s.AwaitMetric(t, "mcptt_document_changes_total", 5)
		for path, want := range map[string]string{
			"ue-init-config/users/urn:uuid:1/urn:uuid:1": string(initial), "ue-config/users/sip:ann@mc.example/x": own,
			"ue-config/users/urn:uuid:1/x": common, "ue-config/users/sip:ben@mc.example/x": "forbidden: the document is another user's\n",
		} {
			if got := get(t, base+"org.3gpp.mcptt."+path, ann, "").body; string(got) != want {
				t.Errorf("%s: %s", path, got)
			}
		}
	})
}

func subscription(h *handset.Handset, withToken bool, paths ...string) handset.Message {
	parts := []handset.Part{{Type: "application/resource-lists+xml", Text: `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="` +
		strings.Join(paths, `"/><entry uri="`) + `"/></list></resource-lists>`}}
	if withToken {
		parts = append(parts, h.Credentials())
	}
	return h.Request("SUBSCRIBE").With("Event", "xcap-diff").With("Expires", handset.Forever).WithBody(parts...)
}

func expectDiff(t *testing.T, d *handset.Dialog, want xcap.Diff) {
	t.Helper()
	body := []byte(d.Serve("NOTIFY").Part("application/xcap-diff+xml"))
	testkit.ValidateXML(t, body)
	if got, err := xcap.ParseDiff(body); !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v, %v; want %+v", got, err, want)
	}
}

func TestHandsetIsNotifiedOfChanges(t *testing.T) {
	t.Parallel()
	s, dir := start(t, twoGroups())
	base, raw := root(s.Addresses.HTTP), s.Access.Token(t, "ann")
	tag := func() string { return strings.Trim(get(t, base+crewPath, raw, "").header.Get("ETag"), `"`) }
	diff := func(previous, now string) xcap.Diff {
		return xcap.Diff{Root: base, Documents: []xcap.Change{{Path: crewPath, Previous: previous, New: now}}}
	}
	forger := handset.Dial(t, "udp", s.Addresses.SIP).Handset(rig.ID("ann"), raw[:len(raw)-8]+"AAAAAAAA")
	forger.Do(subscription(forger, true, crewPath), 403)
	ann := handset.Dial(t, "udp", s.Addresses.SIP).Handset(rig.ID("ann"), raw)
	ann.Do(subscription(ann, false, crewPath), 404)
	ann.Do(subscription(ann, true, "nothing"), 400)

	req := ann.Send(subscription(ann, true, crewPath, secretPath, profilePath("ben")))
	d, first := ann.Dialog(req, ann.Want(req, 200)), tag()
	expectDiff(t, d, diff("", first))
	save(t, dir, crewFile, text(t, rig.Fleet("ann"), crewFile))
	s.AwaitMetric(t, "mcptt_document_changes_total", 1)
	second := tag()
	expectDiff(t, d, diff(first, second))
	d.Do(d.Request("SUBSCRIBE").With("Event", "xcap-diff").With("Expires", "60"), 200)
	expectDiff(t, d, diff("", second))
	save(t, dir, crewFile, text(t, rig.Fleet("ben"), crewFile))
	expectDiff(t, d, diff(second, ""))
	d.Do(d.Request("SUBSCRIBE").With("Event", "xcap-diff").With("Expires", "0"), 200)
	if state := d.Serve("NOTIFY").Header("Subscription-State"); state != "terminated;reason=timeout" {
		t.Errorf("after unsubscribing: %s", state)
	}
	s.AwaitMetric(t, "mcptt_document_subscriptions", 0)

	req = ann.SignOn().Send(subscription(ann, false, profilePath("ann")))
	d = ann.Dialog(req, ann.Want(req, 200))
	d.Serve("NOTIFY")
	s.Close()
	if state := d.Expect("NOTIFY").Header("Subscription-State"); state != "terminated;reason=deactivated" {
		t.Errorf("when the server stops: %s", state)
	}
}

func TestClientFollowsItsProfile(t *testing.T) {
	t.Parallel()
	fleet := twoGroups()
	s, dir := start(t, fleet)
	ann := s.Access.SignOn(t, "ann", func(c *client.Config) { c.XCAPRoot = root(s.Addresses.HTTP) })
	expect := func(ids ...string) {
		t.Helper()
		told := rig.Next[client.ProfileChanged](t, ann).Profile
		fetched, err := ann.Profile(rig.Context(t))
		var got []string
		for _, group := range told.Groups {
			got = append(got, group.ID)
		}
		if !reflect.DeepEqual(got, ids) || !reflect.DeepEqual(told, fetched) {
			t.Fatalf("told %+v, fetched %+v, %v; want %v", told, fetched, err, ids)
		}
	}
	expect(rig.Crew)
	fleet.Groups[1].Members = fleetxml.Members(rig.User("ann"))
	save(t, dir, "users/1.xml", text(t, fleet, "users/1.xml"))
	save(t, dir, "groups/2.xml", text(t, fleet, "groups/2.xml"))
	expect(rig.Crew, "sip:secret@mc.example")
	save(t, dir, "groups/2.xml", text(t, twoGroups(), "groups/2.xml"))
	expect(rig.Crew)
}
