package admin

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/mcptt/mcptt/internal/state/documents"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/ident"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// Directory says what users and groups are called.
type Directory interface {
	Names(context.Context) (documents.Names, error)
}

func (s *server) GetDisplayNames(ctx context.Context, request *mcpttv1.GetDisplayNamesRequest) (*mcpttv1.GetDisplayNamesResponse, error) {
	if len(request.GetIds()) > maxPageSize {
		return nil, status.Errorf(codes.InvalidArgument, "ids has more than %d entries", maxPageSize)
	}
	names, err := s.Directory.Names(ctx)
	found := map[string]string{}
	for _, id := range request.GetIds() {
		if name := cmp.Or(names.Groups[id].GetDisplayName(), names.Users[id]); name != "" {
			found[id] = name
		}
	}
	return &mcpttv1.GetDisplayNamesResponse{DisplayNames: found}, err
}

func (s *server) ListGroups(ctx context.Context, request *mcpttv1.ListGroupsRequest) (*mcpttv1.ListGroupsResponse, error) {
	p, err := newPage[*mcpttv1.ListedGroup](request, request.GetSearch())
	if err != nil {
		return nil, err
	}
	names, err := s.Directory.Names(ctx)
	if err != nil {
		return nil, err
	}
	indexed, err := s.users.IndexedGroups(ctx)
	if err != nil {
		return nil, err
	}
	onPage := map[ident.Group]*mcpttv1.ListedGroup{}
	for _, id := range slices.Compact(slices.Sorted(slices.Values(slices.AppendSeq(indexed, maps.Keys(names.Groups))))) {
		if !matches(id, request.GetSearch()) && !matches(names.Groups[id].GetDisplayName(), request.GetSearch()) || id <= p.after {
			continue
		}
		entry := &mcpttv1.ListedGroup{Group: cmp.Or(names.Groups[id], &mcpttv1.GroupSummary{Id: id})}
		if !p.add(id, entry) {
			break
		}
		onPage[ident.Group(id)] = entry
	}
	err = s.countAffiliated(ctx, onPage)
	// The index can name a group that everybody has left.
	groups := slices.DeleteFunc(p.entries, func(g *mcpttv1.ListedGroup) bool {
		return g.GetAffiliatedCount() == 0 && names.Groups[g.GetGroup().GetId()] == nil
	})
	return &mcpttv1.ListGroupsResponse{Groups: groups, NextPageToken: p.next}, err
}

// countAffiliated reads only the users of these groups, and each of them once.
func (s *server) countAffiliated(ctx context.Context, groups map[ident.Group]*mcpttv1.ListedGroup) error {
	ids, err := s.users.IndexedUsers(ctx, slices.Collect(maps.Keys(groups)))
	if err != nil {
		return err
	}
	now := time.Now()
	return s.users.Each(ctx, ids, func(user *statepb.User) {
		for _, affiliation := range affiliationsOf(user, now) {
			if entry := groups[ident.Group(affiliation.GetGroupId())]; entry != nil {
				entry.AffiliatedCount++
			}
		}
	})
}
