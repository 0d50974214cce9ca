package admin

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/mcptt/mcptt/internal/runtime/feed"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/ident"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

func (s *server) AddAffiliation(ctx context.Context, request *mcpttv1.AddAffiliationRequest) (*mcpttv1.AddAffiliationResponse, error) {
	return &mcpttv1.AddAffiliationResponse{}, s.setAffiliation(ctx, request.GetUserId(), request.GetGroupId(), true)
}

func (s *server) RemoveAffiliation(ctx context.Context, request *mcpttv1.RemoveAffiliationRequest) (*mcpttv1.RemoveAffiliationResponse, error) {
	return &mcpttv1.RemoveAffiliationResponse{}, s.setAffiliation(ctx, request.GetUserId(), request.GetGroupId(), false)
}

func (s *server) setAffiliation(ctx context.Context, userID, groupID string, affiliated bool) error {
	var a arguments
	user, group := a.user("user_id", userID), a.group("group_id", groupID)
	if a.err != nil {
		return a.err
	}
	return s.Actions.SetAffiliation(ctx, user, group, affiliated)
}

// groupsOf returns a client's groups in order, without those that have lapsed or that a partner has yet to accept.
func groupsOf(c *statepb.Client, now time.Time) []string {
	return slices.DeleteFunc(slices.Sorted(slices.Values(c.GetGroups())), func(group string) bool {
		return !users.Affiliated(c, ident.Group(group), now) || slices.Contains(c.GetUnconfirmed(), group)
	})
}

// affiliationsOf returns a user's affiliations in the order of their groups.
func affiliationsOf(user *statepb.User, now time.Time) []*mcpttv1.Affiliation {
	byGroup := map[string]*mcpttv1.Affiliation{}
	for _, c := range user.GetClients() {
		for _, group := range groupsOf(c, now) {
			if byGroup[group] == nil {
				byGroup[group] = &mcpttv1.Affiliation{UserId: user.GetId(), GroupId: group, Partner: c.GetForeign()}
			}
			byGroup[group].ClientIds = append(byGroup[group].ClientIds, c.GetId())
		}
	}
	return slices.SortedFunc(maps.Values(byGroup), func(a, b *mcpttv1.Affiliation) int { return strings.Compare(a.GetGroupId(), b.GetGroupId()) })
}

func (s *server) ListAffiliations(ctx context.Context, request *mcpttv1.ListAffiliationsRequest) (*mcpttv1.ListAffiliationsResponse, error) {
	var a arguments
	user, group := optional(a.user, "user_id", request.GetUserId()), optional(a.group, "group_id", request.GetGroupId())
	if a.err != nil {
		return nil, a.err
	}
	p, err := newPage[*mcpttv1.Affiliation](request, string(user), string(group))
	if err != nil {
		return nil, err
	}
	now := time.Now()
	visit := func(record *statepb.User) bool {
		for _, entry := range affiliationsOf(record, now) {
			// The space sorts before every character of an ID.
			if (group == "" || entry.GetGroupId() == string(group)) && !p.add(entry.GetUserId()+" "+entry.GetGroupId(), entry) {
				return false
			}
		}
		return true
	}
	switch from, _, _ := strings.Cut(p.after, " "); {
	case user != "":
		err = s.users.Each(ctx, []ident.User{user}, func(record *statepb.User) { visit(record) })
	case group != "":
		err = s.walkAffiliates(ctx, group, now, visit)
	default:
		err = s.users.Walk(ctx, func(id ident.User) bool { return string(id) >= from }, visit)
	}
	return &mcpttv1.ListAffiliationsResponse{Affiliations: p.entries, NextPageToken: p.next}, err
}

// walkAffiliates visits a group's users, each with only the clients that are affiliated to it.
func (s *server) walkAffiliates(ctx context.Context, group ident.Group, now time.Time, visit func(*statepb.User) bool) error {
	rest, err := s.users.Affiliates(ctx, group, now)
	for len(rest) > 0 {
		user := &statepb.User{Id: string(rest[0].User)}
		for ; len(rest) > 0 && string(rest[0].User) == user.GetId(); rest = rest[1:] {
			user.Clients = append(user.Clients, rest[0].Client)
		}
		if !visit(user) {
			break
		}
	}
	return err
}

func matches(id, search string) bool {
	return strings.Contains(strings.ToLower(id), strings.ToLower(search))
}

func (s *server) ListActiveGroups(ctx context.Context, request *mcpttv1.ListActiveGroupsRequest) (*mcpttv1.ListActiveGroupsResponse, error) {
	p, err := newPage[*mcpttv1.ActiveGroup](request, request.GetSearch())
	if err != nil {
		return nil, err
	}
	counts, now := map[string]uint32{}, time.Now()
	if err := s.users.All(ctx, func(user *statepb.User) {
		for _, entry := range affiliationsOf(user, now) {
			counts[entry.GetGroupId()]++
		}
	}); err != nil {
		return nil, err
	}
	for _, id := range slices.Sorted(maps.Keys(counts)) {
		if matches(id, request.GetSearch()) && !p.add(id, &mcpttv1.ActiveGroup{Id: id, AffiliatedCount: counts[id]}) {
			break
		}
	}
	return &mcpttv1.ListActiveGroupsResponse{Groups: p.entries, NextPageToken: p.next}, nil
}

func (s *server) ListSignedOnUsers(ctx context.Context, request *mcpttv1.ListSignedOnUsersRequest) (*mcpttv1.ListSignedOnUsersResponse, error) {
	p, err := newPage[*mcpttv1.SignedOnUser](request, request.GetSearch())
	if err != nil {
		return nil, err
	}
	names, _ := s.Directory.Names(ctx) // who is signed on is known without the documents
	now := time.Now()
	wanted := func(id ident.User) bool {
		return string(id) > p.after && (matches(string(id), request.GetSearch()) || matches(names.Users[string(id)], request.GetSearch()))
	}
	err = s.users.Walk(ctx, wanted, func(record *statepb.User) bool {
		user := signedOn(record, now)
		user.DisplayName = names.Users[user.GetId()]
		return len(user.GetClients()) == 0 || p.add(user.GetId(), user)
	})
	return &mcpttv1.ListSignedOnUsersResponse{Users: p.entries, NextPageToken: p.next}, err
}

func signedOn(record *statepb.User, now time.Time) *mcpttv1.SignedOnUser {
	user := &mcpttv1.SignedOnUser{Id: record.GetId()}
	users.Expire(record, now)
	for _, c := range record.GetClients() {
		if !c.GetForeign() {
			user.Clients = append(user.Clients, &mcpttv1.SignedOnClient{
				Id: c.GetId(), PublicIdentity: c.GetPublicIdentity(), Address: c.GetFlow().GetRemote(), Replica: c.GetReplica(),
				GroupIds: groupsOf(c, now), Aliases: c.GetAliases(), Position: feed.Position(c.GetLocation()),
			})
		}
	}
	return user
}
