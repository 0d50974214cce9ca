package documents

import (
	"fmt"

	"github.com/mcptt/mcptt/internal/wire/mcinfo"

	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/mcptt/mcptt/internal/wire/ident"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// Group is a group with an index of its members.
type Group struct {
	*mcpttv1.Group
	// OfUsers is set for a user regroup.
	OfUsers bool

	members map[ident.User]*mcpttv1.Member
	// others finds the members that a temporary group has from elsewhere.
	others func(ident.User) *mcpttv1.Member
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
	if member := g.members[user]; member != nil || g.others == nil {
		return member
	}
	return g.others(user)
}

// With returns the group with further members, which others finds.
func (g *Group) With(others func(ident.User) *mcpttv1.Member) *Group {
	return &Group{Group: g.Group, members: g.members, others: others}
}

// Regroup returns a group with all the settings of a preconfigured one, and no members.
func (g *Group) Regroup(id ident.Group, constituents []string) *Group {
	settings := new(mcpttv1.Group)
	g.ProtoReflect().Range(func(field protoreflect.FieldDescriptor, value protoreflect.Value) bool {
		if !field.IsList() {
			settings.ProtoReflect().Set(field, value)
		}
		return true
	})
	settings.Id, settings.ConstituentGroupIds, settings.PreconfiguredGroupUseOnly = string(id), constituents, false
	return &Group{Group: settings}
}

// Chat reports whether members join the group's call unasked.
func (g *Group) Chat() bool { return g.GetType() == mcpttv1.GroupType_GROUP_TYPE_CHAT }

// Temporary reports whether the group is made of others.
func (g *Group) Temporary() bool { return len(g.GetConstituentGroupIds()) > 0 }

// PriorityValue returns a configured priority as Resource-Priority has it.
func PriorityValue(p *mcpttv1.ResourcePriority) string {
	return fmt.Sprintf("%s.%d", p.GetNamespace(), p.GetPriority())
}

// SessionType returns the kind of the group's calls.
func (g *Group) SessionType() mcinfo.SessionType {
	if g.Chat() {
		return mcinfo.Chat
	}
	return mcinfo.Prearranged
}
