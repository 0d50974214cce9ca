package admin

import (
	"context"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/state/regroups"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

func regroupOf(r *statepb.Regroup) *mcpttv1.Regroup {
	return &mcpttv1.Regroup{
		Id: r.GetId(), PreconfiguredGroupId: r.GetPreconfigured(), GroupIds: r.GetGroups(), UserIds: r.GetUsers(),
		CreatorId: r.GetCreator(), CreateTime: timestamp(statepb.Time(r.GetSince())),
	}
}

func (s *server) CreateRegroup(ctx context.Context, request *mcpttv1.CreateRegroupRequest) (*mcpttv1.CreateRegroupResponse, error) {
	var a arguments
	id, preconfigured := a.group("regroup_id", request.GetRegroupId()), a.group("preconfigured_group_id", request.GetPreconfiguredGroupId())
	groups, users := set(a.group, "group_ids", request.GetGroupIds()), set(a.user, "user_ids", request.GetUserIds())
	if a.err != nil {
		return nil, a.err
	}
	if (len(groups) == 0) == (len(users) == 0) {
		return nil, status.Error(codes.InvalidArgument, "a regroup needs either group_ids or user_ids")
	}
	same := func(r *statepb.Regroup) bool {
		return regroups.Counts(r) && r.GetPreconfigured() == string(preconfigured) && sameSet(groups, r.GetGroups()) && sameSet(users, r.GetUsers())
	}
	stored, err := s.regroups.Get(ctx, id)
	if err != nil {
		return nil, err
	}
	if !same(stored) || stored.GetState() != regroups.Standing {
		refused := s.Actions.CreateRegroup(ctx, actor(ctx), id, preconfigured, groups, users)
		// Read again also after a refusal, which may be that of a retry that has overtaken the first request.
		if stored, err = s.regroups.Get(ctx, id); refused != nil && (err != nil || !same(stored) || refusal.From(refused).Warning != refusal.RegroupInUse) {
			return nil, refused
		} else if err != nil {
			return nil, err
		}
	}
	if stored.GetState() != regroups.Standing {
		return nil, status.Errorf(codes.Aborted, "another request is creating or has removed %s; try again", id)
	}
	return &mcpttv1.CreateRegroupResponse{Regroup: regroupOf(stored)}, nil
}

func (s *server) RemoveRegroup(ctx context.Context, request *mcpttv1.RemoveRegroupRequest) (*mcpttv1.RemoveRegroupResponse, error) {
	var a arguments
	id := a.group("regroup_id", request.GetRegroupId())
	if a.err != nil {
		return nil, a.err
	}
	refused := s.Actions.RemoveRegroup(ctx, actor(ctx), id)
	if refused != nil {
		stored, err := s.regroups.Get(ctx, id)
		if err != nil || stored.GetState() != regroups.Removing && stored.GetState() != regroups.Removed {
			return nil, refused
		}
	}
	return &mcpttv1.RemoveRegroupResponse{}, nil
}

func (s *server) GetRegroup(ctx context.Context, request *mcpttv1.GetRegroupRequest) (*mcpttv1.GetRegroupResponse, error) {
	var a arguments
	id := a.group("regroup_id", request.GetRegroupId())
	if a.err != nil {
		return nil, a.err
	}
	stored, err := s.regroups.Get(ctx, id)
	if err != nil {
		return nil, err
	}
	if stored.GetState() != regroups.Standing {
		return nil, refusal.Warn(sipmsg.NotFound, refusal.NoSuchRegroup, "10.1.1.4.2", "there is no regroup "+string(id))
	}
	return &mcpttv1.GetRegroupResponse{Regroup: regroupOf(stored)}, nil
}

func (s *server) ListRegroups(ctx context.Context, request *mcpttv1.ListRegroupsRequest) (*mcpttv1.ListRegroupsResponse, error) {
	p, err := newPage[*mcpttv1.Regroup](request)
	if err != nil {
		return nil, err
	}
	all, err := s.regroups.All(ctx)
	if err != nil {
		return nil, err
	}
	for _, stored := range all {
		if stored.GetState() == regroups.Standing && !p.add(stored.GetId(), regroupOf(stored)) {
			break
		}
	}
	return &mcpttv1.ListRegroupsResponse{Regroups: p.entries, NextPageToken: p.next}, nil
}
