package documents

import (
	"fmt"

	"github.com/mcptt/mcptt/internal/wire/ident"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// Group is a group with an index of its members.
type Group struct {
	*mcpttv1.Group

	members map[ident.User]*mcpttv1.Member
}

// NewGroup indexes a group, which must not change afterwards.
func NewGroup(group *mcpttv1.Group) *Group {
	members := make(map[ident.User]*mcpttv1.Member, len(group.GetMembers()))
	for _, member := range group.GetMembers() {
		members[ident.User(member.GetUserId())] = member
	}
	return &Group{Group: group, members: members}
}

// Member returns a user's entry in constant time, or nil if the user is no member.
func (g *Group) Member(user ident.User) *mcpttv1.Member {
	return g.members[user]
}

// PriorityValue returns a configured priority as Resource-Priority has it.
func PriorityValue(p *mcpttv1.ResourcePriority) string {
	return fmt.Sprintf("%s.%d", p.GetNamespace(), p.GetPriority())
}
