// Package rights says what a user's profile and a group's document allow together (TS 24.379 6.3.2.1.8, 6.3.3.1.13).
package rights

import (
	"slices"

	"github.com/mcptt/mcptt/internal/runtime/partners"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/regroup"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// Rights is what one user may do in one group.
type Rights struct {
	Emergency, ImminentPeril, Alert                   bool
	CancelEmergency, CancelImminentPeril, CancelAlert bool
}

// Of returns a member's rights. Without a profile, or for somebody who is no member, there are none.
// through is the constituent by which the user is in a temporary group, or "".
func Of(profile *mcpttv1.UserProfile, group ident.Group, member *mcpttv1.Member, through ident.Group) Rights {
	if member == nil {
		return Rights{}
	}
	user, inGroup := profile.GetPermissions(), member.GetPermissions()
	fits := func(dedicated string) bool {
		return dedicated == "" || dedicated == string(group) || dedicated == string(through)
	}
	return Rights{
		Emergency:       user.GetEmergencyGroupCall() && inGroup.GetEmergencyCall() && fits(profile.GetDedicatedEmergencyGroupId()),
		ImminentPeril:   user.GetImminentPerilCall() && inGroup.GetImminentPerilCall() && fits(profile.GetDedicatedImminentPerilGroupId()),
		Alert:           user.GetActivateEmergencyAlert() && inGroup.GetEmergencyAlert() && fits(profile.GetDedicatedEmergencyAlertGroupId()),
		CancelEmergency: user.GetCancelGroupEmergency(), CancelImminentPeril: user.GetCancelImminentPeril(), CancelAlert: user.GetCancelEmergencyAlert(),
	}
}

// Towards returns a user's rights in a private call that may reach any of these users (6.3.3.1.13).
func Towards(profile *mcpttv1.UserProfile, callees ...ident.User) Rights {
	user := profile.GetPermissions()
	fits := func(only string) bool {
		return only == "" || !slices.ContainsFunc(callees, func(callee ident.User) bool { return string(callee) != only })
	}
	return Rights{
		Emergency: user.GetEmergencyPrivateCall() && fits(profile.GetEmergencyPrivateRecipient()), CancelEmergency: user.GetCancelPrivateEmergencyCall(),
		Alert: user.GetActivateEmergencyAlert() && fits(profile.GetPrivateAlertRecipient()), CancelAlert: user.GetCancelEmergencyAlert(),
	}
}

// MayCall reports whether a profile's PrivateCallList lets its user call another.
func MayCall(profile *mcpttv1.UserProfile, callee ident.User) bool {
	return listed(profile.GetPrivateCallList(), callee) || profile.GetPermissions().GetPrivateCallToAnyUser()
}

// MayBeCalledBy reports whether a profile's IncomingPrivateCallList lets another user call.
func MayBeCalledBy(profile *mcpttv1.UserProfile, caller ident.User) bool {
	return listed(profile.GetIncomingPrivateCallList(), caller) || profile.GetPermissions().GetPrivateCallFromAnyUser()
}

func listed(list []string, user ident.User) bool {
	return len(list) == 0 || slices.Contains(list, string(user))
}

// Validate refuses indications that do not go together (6.3.2.1.8.3, 6.3.3.1.17).
func Validate(info mcinfo.Info) *refusal.Error {
	switch {
	case info.ImminentPeril != mcinfo.Absent && (info.Emergency != mcinfo.Absent || info.Alert != mcinfo.Absent):
		return refusal.Warn(sipmsg.Forbidden, refusal.InvalidCombination, "6.3.3.1.17", "imminentperil-ind comes with emergency-ind or alert-ind")
	case info.Emergency == mcinfo.True && info.Alert == mcinfo.Absent:
		return refusal.Warn(sipmsg.Forbidden, refusal.InvalidCombination, "6.3.3.1.17", "emergency-ind is true, but alert-ind is missing")
	}
	return nil
}

// PriorityCall reports whether a request is an authorised one for an emergency or imminent peril call.
func (r Rights) PriorityCall(info mcinfo.Info) bool {
	if info.Emergency == mcinfo.True {
		return r.Emergency
	}
	return info.ImminentPeril == mcinfo.True && r.ImminentPeril
}

// MayRegroup refuses a user whose profile lacks allow-regroup (16.2.2.2, 16.2.2.3).
func MayRegroup(profile *mcpttv1.UserProfile, action regroup.Action) error {
	switch {
	case profile.GetEnabled() && profile.GetPermissions().GetRegroup():
		return nil
	case action == regroup.Create:
		return refusal.Warn(sipmsg.Forbidden, refusal.MayNotRegroup, "16.2.2.2", "the profile lacks allow-regroup")
	}
	return refusal.Warn(sipmsg.Forbidden, refusal.MayNotRemoveRegroup, "16.2.2.3", "the profile lacks allow-regroup")
}

// Asserted refuses a user whom a partner system names, and who is not its own.
func Asserted(table *partners.Table, partner *partners.Partner, user ident.User) error {
	if partner != nil && table.OfUser(user) != partner {
		return refusal.New(sipmsg.Forbidden, "RFC 3325 2", "the partner "+partner.Domain()+" can assert only its own users")
	}
	return nil
}

// Cover refuses a request to raise what the rights do not allow. The body says how things stand instead (6.3.3.1.14).
func (r Rights) Cover(info mcinfo.Info, clause refusal.Clause) error {
	var denied mcinfo.Info
	switch {
	case info.Emergency == mcinfo.True && !r.Emergency, info.Emergency == mcinfo.True && info.Alert == mcinfo.True && !r.Alert:
		denied.Emergency, denied.Alert = mcinfo.False, mcinfo.False
	case info.ImminentPeril == mcinfo.True && !r.ImminentPeril:
		denied.ImminentPeril = mcinfo.False
	case info.Alert == mcinfo.True && !r.Alert:
		denied.Alert = mcinfo.False
	default:
		return nil
	}
	return refusal.New(sipmsg.Forbidden, clause, "the user may not make this emergency or imminent peril call, or raise its alert").WithBody(body.Parts{content.Info(denied)}.Marshal())
}
