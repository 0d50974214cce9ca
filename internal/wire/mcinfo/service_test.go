package mcinfo_test

import (
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/mcptt/mcptt/internal/wire/mcinfo"
)

func TestEachServiceHasItsReply(t *testing.T) {
	for _, c := range []struct {
		request              mcinfo.RequestType
		response             mcinfo.ResponseType
		commands, aboutGroup bool
	}{
		{"private-call-call-back-request", "private-call-call-back-response", false, false},
		{"private-call-call-back-cancel-request", "private-call-call-back-cancel-response", false, false},
		{"group-selection-change-request", "group-selection-change-response", true, true},
		{"remotely-initiated-group-call-request", "remotely-initiated-group-call-response", true, true},
		{"remotely-initiated-private-call-request", "remotely-initiated-private-call-response", true, false},
	} {
		request, reply := mcinfo.Info{RequestType: c.request}, mcinfo.Info{ResponseType: c.response}
		if c.request.Response() != c.response || request.Asked() != c.request || reply.Asked() != c.request {
			t.Errorf("%s is answered by %q; the two are taken for %q and %q", c.request, c.request.Response(), request.Asked(), reply.Asked())
		}
		if c.request.Commands() != c.commands || request.AboutGroup() != c.aboutGroup {
			t.Errorf("%s commands: %v; is about a group: %v", c.request, c.request.Commands(), request.AboutGroup())
		}
		if reply.AboutGroup() {
			t.Errorf("%s needs a group", c.response)
		}
		if reply.RequestURI = "sip:g@x"; reply.AboutGroup() != c.aboutGroup {
			t.Errorf("%s with a group is about it: %v", c.response, reply.AboutGroup())
		}
	}
}

func TestOtherTypesAreNoService(t *testing.T) {
	for _, info := range []mcinfo.Info{{}, {RequestType: mcinfo.FunctionalAliasStatus}, {RequestType: "other"}, {ResponseType: "other"}} {
		if info.Asked() != "" || info.AboutGroup() || info.RequestType.Commands() {
			t.Errorf("%+v is taken for %q", info, info.Asked())
		}
	}
}

func TestNothingElseTravelsWithAService(t *testing.T) {
	info, _ := everything()
	want := mcinfo.Info{RequestType: info.RequestType, Urgency: info.Urgency, TimeOfRequest: info.TimeOfRequest, NotifyRemoteUser: info.NotifyRemoteUser}
	if diff := cmp.Diff(want, info.Service()); diff != "" {
		t.Errorf("a request (-want +got)\n%s", diff)
	}
	info.RequestType = mcinfo.FunctionalAliasStatus
	want = mcinfo.Info{ResponseType: info.ResponseType, GroupChangeOutcome: info.GroupChangeOutcome, RemoteCallOutcome: info.RemoteCallOutcome}
	if diff := cmp.Diff(want, info.Service()); diff != "" {
		t.Errorf("a reply (-want +got)\n%s", diff)
	}
}

func TestOnlyCallsBetweenUsersArePersonal(t *testing.T) {
	for kind, want := range map[mcinfo.SessionType]bool{
		"private": true, "first-to-answer": true, "ambient-listening": true, "prearranged": false, "chat": false, "": false,
	} {
		if kind.Personal() != want {
			t.Errorf("%q is personal: %v", kind, !want)
		}
	}
}
