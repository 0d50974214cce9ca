package rig

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/mcptt/mcptt/client"
)

// Call has the member call a group, and fails the test at once if that is refused.
func Call(t testing.TB, m *Member, group string, options client.CallOptions) *client.Call {
	t.Helper()
	call, err := m.Call(Context(t), group, options)
	Must(t, err)
	return call
}

// TryCall has the member place an ordinary call to a group, and returns the outcome.
func TryCall(t testing.TB, m *Member, group string) error {
	_, err := m.Call(Context(t), group, client.CallOptions{})
	return err
}

// Connect is ConnectTo for an ordinary call to Crew.
func Connect(t testing.TB, members ...*Member) []*client.Call {
	t.Helper()
	return ConnectTo(t, Crew, members...)
}

// ConnectTo has the first member call the group, and returns everyone's call once all are in it.
func ConnectTo(t testing.TB, group string, members ...*Member) (calls []*client.Call) {
	t.Helper()
	Must(t, TryCall(t, members[0], group))
	for _, m := range members {
		calls = append(calls, Connected(t, m))
	}
	return calls
}

// HangUp leaves a call, and waits until each of the members has had a call end.
func HangUp(t testing.TB, call *client.Call, members ...*Member) {
	t.Helper()
	Must(t, call.Hangup(Context(t)))
	Ends(t, "", members...)
}

// Denied fails the test at once unless a request for the floor gets Floor Deny with the cause.
func Denied(t testing.TB, call *client.Call, cause int) {
	t.Helper()
	err := call.Press(Context(t))
	if d, ok := errors.AsType[*client.DeniedError](err); !ok || d.Cause != cause {
		t.Fatalf("got %v, want Floor Deny %d", err, cause)
	}
}

// HeardAgain waits until the call carries speech to the listener, and fails if one of the listener's calls has ended.
func HeardAgain(t testing.TB, call *client.Call, mark byte, listener *Member) {
	t.Helper()
	frame := Frames(mark, 1)[0]
	Eventually(t, func() error {
		if err := call.Press(Context(t)); err != nil {
			return err
		}
		err := call.Send(frame)
		if slices.ContainsFunc(Taken[client.Voice](listener), func(v client.Voice) bool { return slices.Equal(v.Frame, frame) }) {
			return nil
		}
		return errors.Join(fmt.Errorf("%s hears nothing", listener.User()), err)
	})
	if ended := Taken[client.Ended](listener); len(ended) > 0 {
		t.Fatal(ended[0].Reason)
	}
}
