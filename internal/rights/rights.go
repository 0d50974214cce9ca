// Package rights says what a user's profile and a group's document allow together (TS 24.379 6.3.2.1.8, 6.3.3.1.13).
package rights

import (
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// Rights is what one user may do in one group.
type Rights struct {
	Emergency, ImminentPeril, Alert                   bool
	CancelEmergency, CancelImminentPeril, CancelAlert bool
}

// Of returns a member's rights. Without a profile, or for somebody who is no member, there are none.
func Of(profile *mcpttv1.UserProfile, group ident.Group, member *mcpttv1.Member) Rights {
	if member == nil {
		return Rights{}
	}
	user, inGroup := profile.GetPermissions(), member.GetPermissions()
	fits := func(dedicated string) bool { return dedicated == "" || dedicated == string(group) }
	return Rights{
		Emergency:       user.GetEmergencyGroupCall() && inGroup.GetEmergencyCall() && fits(profile.GetDedicatedEmergencyGroupId()),
		ImminentPeril:   user.GetImminentPerilCall() && inGroup.GetImminentPerilCall() && fits(profile.GetDedicatedImminentPerilGroupId()),
		Alert:           user.GetActivateEmergencyAlert() && inGroup.GetEmergencyAlert() && fits(profile.GetDedicatedEmergencyAlertGroupId()),
		CancelEmergency: user.GetCancelGroupEmergency(), CancelImminentPeril: user.GetCancelImminentPeril(), CancelAlert: user.GetCancelEmergencyAlert(),
	}
}

// PriorityCall reports whether a request is an authorised one for an emergency or imminent peril call.
func (r Rights) PriorityCall(info mcinfo.Info) bool {
	if info.Emergency == mcinfo.True {
		return r.Emergency
	}
	return info.ImminentPeril == mcinfo.True && r.ImminentPeril
}
