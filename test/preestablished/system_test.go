// Package preestablished tests pre-established sessions, and the calls over them. Clauses are those of TS 24.379.
package preestablished

import (
	"flag"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "6") // most tests wait for a timer; the command line still overrides this
	rig.Main(m)
}

const (
	crew, lounge = rig.Crew, "sip:lounge@mc.example"

	prearranged, chat, private, first = "prearranged", "chat", "private", "first-to-answer"
	urgent                            = "mcpttp.15"
	sessionsGauge, relaysGauge        = "mcptt_pre_established_sessions", "mcptt_relays"

	// key is "secret" as a MIKEY message, which no function looks into.
	key = "a=key-mgmt:mikey c2VjcmV0\r\n"
)

// entitled returns the crew and a chat group, whose members may do everything. No timer runs out.
func entitled(names ...string) fleetxml.Fleet {
	fleet := rig.Fleet(names...)
	fleet.Floor = fleetxml.Floor{T1: time.Minute, T2: time.Minute, T55: time.Minute, T56: time.Minute}
	for i := range names {
		member := &fleet.Groups[0].Members[i]
		member.Emergency, member.ImminentPeril, member.Alert = true, true, true
		fleet.Users[i].Rights = fleetxml.Rights{
			EmergencyGroupCall: true, ImminentPerilCall: true, ActivateEmergencyAlert: true, CancelGroupEmergency: true,
			PrivateCall: true, PrivateCallParticipation: true, ManualCommencement: true, AutomaticCommencement: true, ForceAutoAnswer: true,
			EmergencyPrivateCall: true, CancelPrivateEmergencyCall: true, FirstToAnswerCall: true,
		}
	}
	fleet.Groups = append(fleet.Groups, fleetxml.Group{ID: lounge, Chat: true, Members: slices.Clone(fleet.Groups[0].Members)})
	return fleet
}

type system struct {
	*rig.System
	t *testing.T
}

// start runs the test in parallel, on a system of its own.
func start(t *testing.T, fleet fleetxml.Fleet, args ...string) system {
	t.Helper()
	t.Parallel()
	return system{rig.Start(t, fleet, append(args, "--request-rate", "1000")...), t}
}

func (s system) handset(name string) *handset.Handset {
	s.t.Helper()
	return s.Access.Handset(s.t, "tcp", name).SignOn()
}

// session returns once the server can use it.
func (s system) session(name string) *handset.Session {
	s.t.Helper()
	return settled(s.handset(name).PreEstablish())
}

// settled returns once the server has dealt with what the session's dialog has carried so far.
func settled(p *handset.Session) *handset.Session {
	p.Do(p.Request("OPTIONS"), 200)
	return p
}

// focus plays a controlling function that invites members.
func (s system) focus() *handset.Agent {
	s.t.Helper()
	return handset.Dial(s.t, "tcp", s.Participating.Addr().String())
}

func info(kind string, elements ...string) handset.Part {
	return handset.Info("<session-type>" + kind + "</session-type>" + strings.Join(elements, ""))
}

// entry asks for a kind of call, with further bodies.
func entry(uri, kind string, parts ...handset.Part) string {
	return handset.Entry(uri, nil, append(parts, info(kind))...)
}

func emergency() string { return handset.Yes("emergency-ind") + handset.Boolean("alert-ind", "false") }

func edited(part handset.Part, old, text string) handset.Part {
	return handset.Part{Type: part.Type, Text: strings.Replace(part.Text, old, text, 1)}
}

func askingForFloor(media *handset.Media) handset.Part {
	return edited(media.SDP(), "mc_priority=1", "mc_priority=1;mc_granted;mc_implicit_request")
}

func keyed(media *handset.Media) handset.Part { return edited(media.SDP(), "m=audio", key+"m=audio") }

func withoutFloor(media *handset.Media) handset.Part {
	text, _, _ := strings.Cut(media.SDP().Text, "m=application")
	return handset.Part{Type: handset.SDPType, Text: text}
}
