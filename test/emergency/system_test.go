// Package emergency tests priority calls, alerts, functional aliases and location through real sockets. Clauses are those of TS 24.379.
package emergency

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

const (
	crew = rig.Crew

	emergencyInd, perilInd, alertInd = "emergency-ind", "imminentperil-ind", "alert-ind"
	urgent, perilous, routine        = "mcpttp.15", "mcpttp.8", "mcpttp.0"
	locationType                     = "application/vnd.3gpp.mcptt-location-info+xml"
)

// entitled returns rig.Fleet with every right to raise and cancel, and a floor that is never taken back.
func entitled(names ...string) fleetxml.Fleet {
	fleet := rig.Fleet(names...)
	fleet.Floor = fleetxml.Floor{T1: time.Minute, T2: time.Minute, T3: 100 * time.Millisecond}
	for i := range names {
		member := &fleet.Groups[0].Members[i]
		member.Emergency, member.ImminentPeril, member.Alert = true, true, true
		fleet.Users[i].Organisation, fleet.Users[i].Rights = "Fire & <Rescue>", fleetxml.Rights{
			EmergencyGroupCall: true, ImminentPerilCall: true, ActivateEmergencyAlert: true,
			CancelGroupEmergency: true, CancelImminentPeril: true, CancelEmergencyAlert: true,
		}
	}
	return fleet
}

// addGroup adds a group like the first, to which nobody is affiliated.
func addGroup(fleet *fleetxml.Fleet, name string) string {
	group := fleet.Groups[0]
	group.ID, group.Members = rig.Group(name), slices.Clone(group.Members)
	fleet.Groups = append(fleet.Groups, group)
	return string(group.ID)
}

type system struct {
	*rig.System
	t *testing.T
}

// start runs the test in parallel, on a system of its own.
func start(t *testing.T, fleet fleetxml.Fleet, args ...string) system {
	t.Helper()
	t.Parallel()
	return system{rig.Start(t, fleet, args...), t}
}

func (s system) client(name string) *rig.Member {
	s.t.Helper()
	return s.Access.SignOn(s.t, name)
}

func (s system) handset(name string) *handset.Handset {
	s.t.Helper()
	return s.Access.Handset(s.t, "tcp", name).SignOn()
}

func emergencyCall() string { return handset.Yes(emergencyInd) + handset.No(alertInd) }

func attaching(m handset.Message, part handset.Part) handset.Message {
	return m.WithBody(append(m.Parts(), part)...)
}

func (s system) invite(h *handset.Handset, elements string, priority ...string) handset.Message {
	return h.Invite(crew, handset.NewMedia(s.t)).Adding(elements).With("Resource-Priority", priority...)
}

// establish completes an INVITE whose media the test does not use.
func (s system) establish(h *handset.Handset, invite handset.Message) *handset.Dialog {
	s.t.Helper()
	return h.Establish(h.Send(invite), handset.NewMedia(s.t))
}

func reinvite(d *handset.Dialog, elements string, priority ...string) handset.Message {
	return d.Request("INVITE").With("Resource-Priority", priority...).WithBody(d.Media.SDP(), handset.Info(handset.Prearranged, elements))
}

// change sends a re-INVITE that must get 200, and acknowledges that.
func change(d *handset.Dialog, elements, priority string) handset.Message {
	res := d.Do(reinvite(d, elements, priority), 200)
	d.Send(d.Request("ACK"))
	return res
}

func message(h *handset.Handset, elements string) handset.Message {
	return h.Request("MESSAGE").With("Accept-Contact", "*;+g.3gpp.mcptt;require;explicit", `*;+g.3gpp.icsi-ref="`+handset.ICSI+`";require;explicit`).
		WithBody(handset.Info(handset.URI("mcptt-request-uri", crew), elements, handset.String("mcptt-client-id", h.Client)))
}

// report is a location report whose longitude is the mark.
func report(mark int) handset.Part {
	return handset.Part{Type: locationType, Text: fmt.Sprintf(`<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report ReportType="NonEmergency">`+
		`<CurrentLocation><CurrentCoordinate><longitude type="Normal"><threebytes>%d</threebytes></longitude><latitude type="Normal">`+
		`<threebytes>4660337</threebytes></latitude></CurrentCoordinate></CurrentLocation></Report></location-info>`, mark)}
}

func prioritised(t *testing.T, m handset.Message, want string) {
	t.Helper()
	rig.Equal(t, "Resource-Priority", m.Header("Resource-Priority"), want)
}

func warns(t *testing.T, m handset.Message, code string, want bool) {
	t.Helper()
	if strings.Contains(m.Header("Warning"), `"`+code+" ") != want {
		t.Errorf("want warning %s: %v, in:\n%s", code, want, m)
	}
}

// none fails the test if a request with the method has reached a handset.
func none(t *testing.T, method string, handsets ...*handset.Handset) {
	t.Helper()
	for _, h := range handsets {
		for _, m := range h.Unread() {
			if m.Method() == method {
				t.Errorf("%s has the unexpected:\n%s", h.User, m)
			}
		}
	}
}

// told wants each member's next news of the priority to be this. by is a bare name, or empty.
func told(t *testing.T, priority client.Priority, by string, members ...*rig.Member) {
	t.Helper()
	if by != "" {
		by = rig.ID(by)
	}
	for _, m := range members {
		rig.Equal(t, "the news for "+m.User(), rig.Next[client.PriorityChanged](t, m), client.PriorityChanged{Group: crew, Priority: priority, By: by})
	}
}

func alerted(t *testing.T, m *rig.Member, by string, at *client.Position) {
	t.Helper()
	e := rig.Next[client.AlertRaised](t, m)
	if e.User != rig.ID(by) || e.Group != crew || e.Organisation != "Fire & <Rescue>" || (e.Position == nil) != (at == nil) ||
		at != nil && math.Hypot(e.Position.Latitude-at.Latitude, e.Position.Longitude-at.Longitude) > 1e-4 {
		t.Errorf("%s got %+v at %v, want the alert of %s at %v", m.User(), e, e.Position, by, at)
	}
}

func affiliated(t *testing.T, m *rig.Member, groups ...string) {
	t.Helper()
	rig.Eventually(t, func() error {
		if got := m.Affiliations(); !slices.Equal(got, groups) {
			return fmt.Errorf("%s is affiliated to %v, want %v", m.User(), got, groups)
		}
		return nil
	})
}
