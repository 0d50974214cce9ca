package gmsadapter

import (
	"context"

	"github.com/mcptt/mcptt/internal/wire/xcap"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// ListNames prefers the name in a user's profile to one in a group's list of members.
func (s *server) ListNames(context.Context, *mcpttv1.ListNamesRequest) (*mcpttv1.ListNamesResponse, error) {
	response := &mcpttv1.ListNamesResponse{Users: map[string]string{}}
	for selector, version := range s.library.groups.Held() {
		group := version.Group(selector.Group())
		if group == nil {
			continue
		}
		response.Groups = append(response.Groups, &mcpttv1.GroupSummary{
			Id: group.GetId(), DisplayName: group.GetDisplayName(), Type: group.GetType(), Disabled: group.GetDisabled(),
			PreconfiguredGroupUseOnly: group.GetPreconfiguredGroupUseOnly(), MemberCount: uint32(len(group.GetMembers())),
		})
		for _, m := range group.GetMembers() {
			if m.GetDisplayName() > response.Users[m.GetUserId()] { // of several, always the same
				response.Users[m.GetUserId()] = m.GetDisplayName()
			}
		}
	}
	for selector, version := range s.library.others.Held() {
		if selector == xcap.ProfileSelector(selector.User()) && version.Profile.GetDisplayName() != "" {
			response.Users[selector.ID] = version.Profile.GetDisplayName()
		}
	}
	return response, nil
}
