package focus

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/mcptt/mcptt/internal/state/documents"
	"github.com/mcptt/mcptt/internal/wire/ident"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

func TestMuster_6_3_3_3(t *testing.T) {
	// In a script ?a invites a, +a is its answer, -a a failed invitation, and ! the expiry of TNG1.
	for _, c := range []struct{ script, proceed, abandon string }{
		{"!", "ready []", "ready []"},
		{"?a ?b +a", "waiting []", "waiting []"},
		{"?a ?b +a +b !", "ready []", "ready []"},
		{"?a -b", "waiting []", "waiting []"},
		{"?a -a", "ready [a]", "abandoned"},
		{"?a ?a -a", "waiting []", "waiting []"},
		{"?a ?a -a -a", "ready [a]", "abandoned"},
		{"?a ?a +a -a", "ready []", "ready []"},
		{"?a ?b ?c +b !", "ready [a c]", "abandoned"},
		{"?a ?b -a +a", "waiting []", "abandoned"},
		{"?a ! -a !", "ready [a]", "abandoned"},
		{"?a ! +a", "ready []", "abandoned"},
	} {
		for action, want := range map[mcpttv1.RequiredMembersAction]string{
			mcpttv1.RequiredMembersAction_REQUIRED_MEMBERS_ACTION_PROCEED: c.proceed, mcpttv1.RequiredMembersAction_REQUIRED_MEMBERS_ACTION_ABANDON: c.abandon,
		} {
			if got := muster(NewMuster(documents.NewGroup(&mcpttv1.Group{RequiredMembersAction: action})), c.script); got != want {
				t.Errorf("%q under %v: got %q, want %q", c.script, action, got, want)
			}
		}
	}
}

func muster(m *Muster, script string) string {
	for step := range strings.FieldsSeq(script) {
		switch event, user := step[0], ident.User(step[1:]); {
		case event == '?':
			m.Await(user)
		case event == '+':
			m.Arrived(user)
		case event == '-' && m.Failed(user), event == '!' && m.Expire():
			return "abandoned"
		}
	}
	return fmt.Sprint(map[bool]string{true: "waiting ", false: "ready "}[m.Waiting()], slices.Sorted(slices.Values(m.Missing)))
}
