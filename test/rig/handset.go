package rig

import (
	"slices"
	"strings"
	"testing"

	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/test/handset"
)

// Handset returns a scripted handset for a bare name, on "udp" or "tcp" to the first server. It has yet to sign on.
func (a Access) Handset(t testing.TB, network, name string) *handset.Handset {
	t.Helper()
	return handset.Dial(t, network, a.Servers[0]).Handset(ID(name), a.Token(t, name))
}

// Says fails the test unless the message's mcptt-info is valid, and has the values that are given in pairs. "" stands for an absent element.
func Says(t testing.TB, m handset.Message, pairs ...string) handset.Message {
	t.Helper()
	for pair := range slices.Chunk(pairs, 2) {
		if got := m.Info(pair[0]); got != pair[1] {
			t.Errorf("%s is %q, want %q in:\n%s", pair[0], got, pair[1], m)
		}
	}
	testkit.ValidateXML(t, []byte(m.Part(handset.InfoType)))
	return m
}

// Warns fails the test unless the response's first warning begins with the code. "" stands for no warning.
func Warns(t testing.TB, res handset.Message, code string) {
	t.Helper()
	got, _, _ := strings.Cut(res.Warning(), " ")
	Equal(t, "the warning", got, code)
}

// NoRequest fails the test if the agent has an unread request with the method.
func NoRequest(t testing.TB, a *handset.Agent, method string) {
	t.Helper()
	for _, m := range a.Unread() {
		if m.Method() == method {
			t.Errorf("unexpected:\n%s", m)
		}
	}
}
