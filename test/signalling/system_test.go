// Package signalling tests SIP as another vendor's handset or server meets it. Clauses are those of TS 24.379.
package signalling

import (
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

const crew = rig.Crew

type system struct {
	*rig.System
	t *testing.T
}

// start runs the test in parallel, on a system of its own whose floor is never taken back.
func start(t *testing.T, fleet fleetxml.Fleet, args ...string) system {
	t.Helper()
	t.Parallel()
	fleet.Floor = fleetxml.Floor{T1: time.Minute, T2: time.Minute}
	return system{rig.Start(t, fleet, args...), t}
}

// in returns the system for a subtest.
func (s system) in(t *testing.T) system { return system{s.System, t} }

// over returns a handset on a new flow, which has not signed on.
func (s system) over(network, name string) *handset.Handset {
	s.t.Helper()
	return s.Access.Handset(s.t, network, name)
}

func (s system) signOn(name string) *handset.Handset {
	s.t.Helper()
	return s.over("udp", name).SignOn()
}

// pair starts a system on which ann and ben have signed on.
func pair(t *testing.T, args ...string) (s system, ann, ben *handset.Handset) {
	t.Helper()
	s = start(t, rig.Fleet("ann", "ben", "cleo"), args...)
	return s, s.signOn("ann"), s.signOn("ben")
}

// invite sends an INVITE whose media the test does not use.
func (s system) invite(h *handset.Handset, group string) handset.Message {
	s.t.Helper()
	return h.Send(h.Invite(group, handset.NewMedia(s.t)))
}

// awaitIdle waits until no call, relay or dialog is left.
func (s system) awaitIdle() {
	s.t.Helper()
	rig.Eventually(s.t, func() error {
		for _, name := range []string{"mcptt_calls", "mcptt_relays", "mcptt_sip_dialogs"} {
			if n := s.Metric(s.t, name); n != 0 {
				return fmt.Errorf("%s is %v", name, n)
			}
		}
		return nil
	})
}

// signedOn asks in a way that changes nothing.
func signedOn(h *handset.Handset) bool {
	return h.Final(h.Send(h.Subscribe("poc-settings", h.User).With("Expires", "0"))).Status() == 200
}

// headers checks pairs of a name and its whole value. An empty value means that the field is absent.
func headers(t *testing.T, m handset.Message, pairs ...string) {
	t.Helper()
	for i := 0; i < len(pairs); i += 2 {
		rig.Equal(t, pairs[i], m.Header(pairs[i]), pairs[i+1])
	}
}

// refusal is what a sender is told, and what the log says.
type refusal struct {
	status              int
	warning             string
	user, group, clause string
}

// check wants the response to be the refusal, and the log to have gained that one record since it had before.
func (want refusal) check(t *testing.T, res handset.Message, logs *rig.Log, before int) {
	t.Helper()
	rig.Equal(t, "status", res.Status(), want.status)
	rig.Holds(t, res.Header("Warning"), "399 ")
	if _, err := strconv.Atoi(want.warning[:3]); err == nil {
		rig.Equal(t, "warning", res.Warning(), want.warning)
	} else {
		rig.Holds(t, res.Warning(), want.warning)
	}
	rig.Eventually(t, func() error {
		if n := refusals(logs) - before; n != 1 {
			return fmt.Errorf("%d refusals were logged", n)
		}
		return nil
	})
	record := logs.Records("msg", "refused")[before]
	if record["user"] != want.user || record["group"] != want.group || record["clause"] != want.clause ||
		record["status"] != strconv.Itoa(want.status) || record["reason"] == "" {
		t.Errorf("logged %v, want %+v", record, want)
	}
}

func refusals(logs *rig.Log) int { return len(logs.Records("msg", "refused")) }
