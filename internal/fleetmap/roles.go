package fleetmap

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/mcptt/mcptt/internal/wire/fleetxml"
)

const defaultRole = "member"

// traits are what a role gives. A user's row overrides them, and a membership's row overrides that.
type traits struct {
	priority int
	flags    map[column]bool
}

func (t traits) with(priority int, flags ...column) traits {
	t.priority, t.flags = priority, maps.Clone(t.flags)
	for _, flag := range flags {
		t.flags[flag] = true
	}
	return t
}

func (t traits) overridden(r row, flags []column) traits {
	t = t.with(r.number(colPriority, 0, math.MaxUint8, t.priority))
	for _, c := range flags {
		t.flags[c] = r.flag(c, t.flags[c])
	}
	return t
}

func builtInRoles() map[string]traits {
	none := traits{flags: map[column]bool{}}
	member := none.with(3, colStartCalls, colMultiTalker, colEmergency, colAlert, colCancelAlert, colPrivateCall, colReceivePrivate)
	officer := member.with(5, colImminentPeril, colCancelEmergency, colSeeMembers)
	return map[string]traits{
		"listener":   none.with(0, colListenOnly, colAlert, colCancelAlert, colReceivePrivate),
		defaultRole:  member,
		"officer":    officer,
		"dispatcher": officer.with(9, colAffiliated, colForceAnswer, colRegroup, colAffiliateOthers),
	}
}

// readRoles starts each role from the one it is based on, else from the built-in one of its name, else from member.
func (b *builder) readRoles(rows []row) {
	defined := map[string]row{}
	for _, r := range rows {
		name := strings.ToLower(r.text(colRole))
		if first, repeated := defined[name]; repeated {
			r.fault("the role %q is already defined at %s:%d", name, first.table.file, first.Line)
		} else if name == "" {
			r.fault("the row names no role")
		} else {
			defined[name] = r
		}
	}
	builtIn, done := builtInRoles(), map[string]bool{}
	var define func(name string, path []string)
	define = func(name string, path []string) {
		r, listed := defined[name]
		if !listed || done[name] {
			return
		}
		base := strings.ToLower(r.value(colBasedOn))
		if _, known := builtIn[name]; known {
			base = cmp.Or(base, name)
		}
		if base = cmp.Or(base, defaultRole); slices.Contains(path, base) {
			r.fault("%s: %q is itself based on %q", colBasedOn, base, name)
			base = defaultRole
		} else if base != name {
			define(base, append(path, name))
		}
		b.roles[name], done[name] = b.role(r, base).overridden(r, userFlags()), true
	}
	for _, r := range rows {
		define(strings.ToLower(r.text(colRole)), nil)
	}
}

func (b *builder) role(r row, name string) traits {
	role, known := b.roles[strings.ToLower(cmp.Or(name, defaultRole))]
	if !known {
		r.fault("there is no role %.40q; add it to a sheet of roles, or use one of: %s", name, strings.Join(slices.Sorted(maps.Keys(b.roles)), ", "))
		return b.roles[defaultRole]
	}
	return role
}

// rights spells out the permissions of TS 24.484 8.3 that each column stands for.
func (t traits) rights() fleetxml.Rights {
	f := t.flags
	private := f[colPrivateCall]
	return fleetxml.Rights{
		EmergencyGroupCall: f[colEmergency], ImminentPerilCall: f[colImminentPeril], ActivateEmergencyAlert: f[colAlert],
		CancelGroupEmergency: f[colCancelEmergency], CancelImminentPeril: f[colCancelEmergency], CancelEmergencyAlert: f[colCancelAlert],
		PrivateCall: private, PrivateCallToAnyUser: private, ManualCommencement: private, AutomaticCommencement: private,
		FirstToAnswerCall: private, CallBack: private, CancelCallBack: private,
		EmergencyPrivateCall: private && f[colEmergency], CancelPrivateEmergencyCall: private && f[colEmergency],
		PrivateCallParticipation: f[colReceivePrivate], PrivateCallFromAnyUser: f[colReceivePrivate],
		ForceAutoAnswer: f[colForceAnswer], Regroup: f[colRegroup], LocationInfoWhenTalking: f[colLocation],
		RequestAffiliatedGroups: f[colAffiliateOthers], RequestToAffiliateOtherUsers: f[colAffiliateOthers], RecommendToAffiliateOtherUsers: f[colAffiliateOthers],
		RemotePrivateCall: f[colRemoteCall], RemoteGroupCall: f[colRemoteCall],
		RemoteAmbientListening: f[colAmbient], LocalAmbientListening: f[colAmbient],
		ReceiveNonAcknowledgedUsersInformation: f[colSeeMembers],
	}
}
