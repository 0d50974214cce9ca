package commands

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcptt/mcptt/test/rig"
)

// station is the example fleet's system, in a folder that has two recordings: a.awb and a shorter b.awb.
type station struct {
	folder
	*system
	t *testing.T
}

func newStation(t *testing.T, args ...string) station {
	t.Helper()
	f := newFolder(t)
	rig.Must(t, os.WriteFile(filepath.Join(f.dir, "a.awb"), awb(rig.Frames('a', 40)), 0o600))
	rig.Must(t, os.WriteFile(filepath.Join(f.dir, "b.awb"), awb(rig.Frames('b', 10)), 0o600))
	return station{f, f.up(t, args...), t}
}

func (s station) start(line string) *rig.Process {
	s.t.Helper()
	p := rig.Run(s.t, s.command(strings.Fields("client "+line)...))
	p.Logs.AwaitText(s.t, "signed on as")
	return p
}

// finish requires exit code 0, and that each of the texts was printed.
func (s station) finish(p *rig.Process, texts ...string) {
	s.t.Helper()
	if code := p.Wait(s.t); code != 0 {
		s.t.Fatalf("exit code %d", code)
	}
	rig.Must(s.t, contains(p.Logs.String(), texts...))
}

func (s station) refuse(line string, texts ...string) {
	s.t.Helper()
	fail(s.t, s.command(strings.Fields("client "+line)...), texts...)
}

func (s station) awaitSame(heard, said string) {
	s.t.Helper()
	want, err := os.ReadFile(filepath.Join(s.dir, said))
	rig.Must(s.t, err)
	rig.Eventually(s.t, func() error {
		got, err := os.ReadFile(filepath.Join(s.dir, heard))
		if err == nil && !bytes.Equal(got, want) {
			err = fmt.Errorf("%s has %d bytes, and is not the %d of %s", heard, len(got), len(want), said)
		}
		return err
	})
}

func TestEachKindOfCallCarriesAFile(t *testing.T) {
	t.Parallel()
	for line, c := range map[string]struct{ caller, callee string }{
		"call ann ben":                            {"sip:ben@mc.example: you have the floor", "sip:ann@mc.example: in the private call of sip:ann@"},
		"call ann ben --commencement manual":      {"sip:ben@mc.example: ringing", "the private call of sip:ann@mc.example rings"},
		"call dispatch ben --commencement forced": {"in the private call", "in the private call of sip:dispatch@"},
		"call ann ben --alias incident-commander": {"in the private call", "as sip:incident-commander@"},
		"call ann cleo,ben":                       {"sip:ben@mc.example: in the first-to-answer call", "in the first-to-answer call"},
		"ambient dispatch ben --send":             {"in the ambient listening call", "in the ambient listening call of sip:dispatch@"},
	} {
		t.Run(line, func(t *testing.T) {
			t.Parallel()
			s := newStation(t)
			ben := s.start("listen ben --once --output heard.awb")
			s.finish(s.start(line+" --input b.awb"), c.caller)
			s.finish(ben, c.callee)
			s.awaitSame("heard.awb", "b.awb")
		})
	}
}

func TestCallsGoOverPreEstablishedSessions(t *testing.T) {
	t.Parallel()
	for _, line := range []string{"call ann ben", "call ann ben --duplex", "call ann ben,cleo", "call ann ben --emergency", "talk ann north"} {
		t.Run(line, func(t *testing.T) {
			t.Parallel()
			s := newStation(t)
			ben := s.start("listen ben --once --output heard.awb --pre-established")
			s.finish(s.start(line + " --input b.awb --pre-established"))
			s.finish(ben)
			s.awaitSame("heard.awb", "b.awb")
			if n := rig.Metric(t, s.http, "mcptt_sip_received_total", `kind="REFER"`); n == 0 {
				t.Error("the call was placed without a REFER")
			}
		})
	}
}

func TestBothAreHeardInFullDuplex(t *testing.T) {
	t.Parallel()
	s := newStation(t)
	ben := s.start("listen ben --once --input b.awb --output ben.awb")
	s.finish(s.start("call ann ben --duplex --input a.awb --output ann.awb"), "full-duplex private call")
	s.finish(ben)
	s.awaitSame("ben.awb", "a.awb")
	s.awaitSame("ann.awb", "b.awb")
}

func TestCallReachesWhoeverHoldsAnAlias(t *testing.T) {
	t.Parallel()
	s := newStation(t)
	dev := s.SignOn(t, "dev")
	rig.Must(t, dev.ActivateAliases(rig.Context(t), "sip:incident-commander@mc.example"))
	s.finish(s.start("call ben incident-commander --input b.awb"), "sip:dev@mc.example: in the private call")
	rig.Hear(t, rig.Frames('b', 10), dev)
}

func TestPrivateEmergencyLastsUntilItIsCancelled(t *testing.T) {
	t.Parallel()
	s := newStation(t)
	ben := s.start("listen ben")
	s.finish(s.start("call ann ben --emergency --alert --position 51.5,-0.12 --input b.awb"))
	ben.Logs.AwaitText(t, "sip:ann@mc.example: the priority is emergency", "emergency alert from sip:ann@mc.example", " at 51.")
	s.finish(s.start("cancel ann ben --private"), "sip:ben@mc.example: no emergency")
	ben.Logs.AwaitText(t, "sip:ann@mc.example: the priority is normal")
}

func TestAmbientListeningLeavesNoSign(t *testing.T) {
	t.Parallel()
	s := newStation(t)
	ben := s.start("listen ben --input b.awb")
	dispatch := s.start("ambient dispatch ben --output heard.awb")
	s.awaitSame("heard.awb", "b.awb")
	dispatch.Terminate(t)
	s.Logs.AwaitText(t, "ambient listening ends")
	ben.Terminate(t)
	if printed := ben.Logs.String(); strings.Count(printed, "\n") != 1 {
		t.Errorf("ben was shown more than that it has signed on:\n%s", printed)
	}
}

func TestRequestsAreShownAndObeyed(t *testing.T) {
	t.Parallel()
	s := newStation(t)
	ben := s.start("listen ben --obey --input b.awb")
	s.finish(s.start("ask ann ben call-back --urgency high"), "has accepted the call-back")
	s.finish(s.start("ask ann ben cancel-call-back"), "has accepted the call-back cancellation")
	s.finish(s.start("ask dispatch ben select-group all-stations"), "has accepted the group selection")
	ben.Logs.AwaitText(t, "sip:ann@mc.example: asks for a call-back, of high urgency", "asks for a call-back cancellation", "sip:all-stations@mc.example: the group is selected")
	s.finish(s.start("ask dispatch ben private-call --output private.awb"), "in the private call of sip:ben@")
	s.awaitSame("private.awb", "b.awb")
	s.finish(s.start("ask dispatch ben group-call north --output group.awb"), north+": in the call of sip:ben@")
	s.awaitSame("group.awb", "b.awb")
}

func TestPrivateCommandsNameWhatIsWrong(t *testing.T) {
	t.Parallel()
	s := newStation(t, "--pre-established-sessions", "0")
	s.start("listen ben")
	for line, text := range map[string]string{
		"call ann cleo":                            "146",
		"call ann ben --commencement forced":       "143",
		"call ann ben --commencement soon":         "automatic, manual or forced",
		"call ann ben,cleo --commencement manual":  "needs one callee",
		"call ann ben --pre-established":           "pre-established session not supported",
		"ambient ann ben":                          "154",
		"ambient dispatch ben --input a.awb":       "need --send",
		"ambient dispatch ben --send --output -":   "not both",
		"ask ann ben private-call":                 "158",
		"ask dispatch ben private-call":            "has not met the request",
		"ask dispatch ben dance":                   `not "dance"`,
		"ask dispatch ben select-group":            "needs a group",
		"ask dispatch ben call-back north":         "takes no group",
		"ask dispatch ben call-back --urgency now": "low, normal or high",
		"ask dispatch ben":                         "usage: mcptt client ask",
		"listen cleo --input -":                    "must be a file",
	} {
		s.refuse(line, text)
	}
}
