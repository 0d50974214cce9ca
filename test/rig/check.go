package rig

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
)

// ID is User as the client and the handsets take it.
func ID(name string) string { return string(User(name)) }

// Equal fails the test unless a value is as wanted.
func Equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %+v, want %+v", what, got, want)
	}
}

// Holds fails the test unless the text has each of the parts.
func Holds[T ~string](t testing.TB, text T, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(string(text), part) {
			t.Errorf("%q is not in:\n%s", part, text)
		}
	}
}

// Lacks fails the test if the text has any of the parts.
func Lacks[T ~string](t testing.TB, text T, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if strings.Contains(string(text), part) {
			t.Errorf("%q is in:\n%s", part, text)
		}
	}
}

// Refused fails the test at once unless the error is that refusal.
func Refused(t testing.TB, err error, status, warning int) {
	t.Helper()
	if r, ok := errors.AsType[*client.RefusedError](err); !ok || r.Status != status || r.Warning != warning {
		t.Fatalf("got %v, want a refusal with %d/%d", err, status, warning)
	}
}

// Connected returns the member's next call.
func Connected(t testing.TB, m *Member) *client.Call {
	t.Helper()
	return Next[client.Connected](t, m).Call
}

// Ends wants the members' calls to be released for the reason.
func Ends(t testing.TB, reason string, members ...*Member) {
	t.Helper()
	for _, m := range members {
		Holds(t, Next[client.Ended](t, m).Reason, reason)
	}
}

// NotBefore fails if less than a timer's value has passed. A slow machine cannot fail it.
func NotBefore(t testing.TB, since time.Time, timer time.Duration) {
	t.Helper()
	if passed := time.Since(since); passed < timer-5*time.Millisecond { // stored times are whole milliseconds
		t.Errorf("it happened after %v, before the timer of %v", passed, timer)
	}
}
