package admin

import (
	"context"
	"slices"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/mcptt/mcptt/internal/state/calls"
	"github.com/mcptt/mcptt/internal/wire/ident"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

const (
	settleTime = 2 * time.Second
	settlePoll = 10 * time.Millisecond
)

// claims returns those of the running calls by ID, or only that of a group.
func (s *server) claims(ctx context.Context, group ident.Group) (claims []calls.Claim, err error) {
	if group != "" {
		claims, err = s.calls.Survey(ctx, group)
	} else {
		claims, err = s.calls.All(ctx)
	}
	claims = slices.DeleteFunc(claims, func(c calls.Claim) bool { return c.Claim == nil })
	slices.SortFunc(claims, func(a, b calls.Claim) int { return strings.Compare(a.GetCallId(), b.GetCallId()) })
	return claims, err
}

func (s *server) claim(ctx context.Context, id string) (calls.Claim, error) {
	if id == "" || len(id) > ident.MaxLength {
		return calls.Claim{}, status.Error(codes.InvalidArgument, "call_id is empty or too long")
	}
	claims, err := s.claims(ctx, "")
	if err != nil {
		return calls.Claim{}, err
	}
	for _, claim := range claims {
		if claim.GetCallId() == id {
			return claim, nil
		}
	}
	return calls.Claim{}, noCall(id)
}

func noCall(id string) error { return status.Errorf(codes.NotFound, "there is no call %q", id) }

// describe returns nil for a call that has ended since its claim was read.
func (s *server) describe(ctx context.Context, claim calls.Claim) (*mcpttv1.Call, error) {
	checkpoint, err := s.calls.Checkpoint(ctx, claim.Group)
	if err != nil || checkpoint.Call.GetVersion() == 0 {
		return nil, err
	}
	constituents := map[string]calls.Checkpoint{}
	for _, leg := range checkpoint.Legs {
		if leg.GetGroup() != "" && !leg.GetUpstream() {
			if constituents[leg.GetGroup()], err = s.calls.Checkpoint(ctx, ident.Group(leg.GetGroup())); err != nil {
				return nil, err
			}
		}
	}
	return callOf(claim, checkpoint, constituents), nil
}

func (s *server) ListCalls(ctx context.Context, request *mcpttv1.ListCallsRequest) (*mcpttv1.ListCallsResponse, error) {
	var a arguments
	group := optional(a.group, "group_id", request.GetGroupId())
	if a.err != nil {
		return nil, a.err
	}
	p, err := newPage[*mcpttv1.Call](request, string(group))
	if err != nil {
		return nil, err
	}
	claims, err := s.claims(ctx, group)
	if err != nil {
		return nil, err
	}
	for _, claim := range slices.DeleteFunc(claims, func(c calls.Claim) bool { return c.GetCallId() <= p.after }) {
		call, err := s.describe(ctx, claim)
		if err != nil {
			return nil, err
		} else if call == nil {
			continue
		}
		if call.Participants = nil; !p.add(call.GetId(), call) {
			break
		}
	}
	return &mcpttv1.ListCallsResponse{Calls: p.entries, NextPageToken: p.next}, nil
}

func (s *server) GetCall(ctx context.Context, request *mcpttv1.GetCallRequest) (*mcpttv1.GetCallResponse, error) {
	claim, err := s.claim(ctx, request.GetCallId())
	if err != nil {
		return nil, err
	}
	call, err := s.describe(ctx, claim)
	if err == nil && call == nil {
		err = noCall(request.GetCallId())
	}
	return &mcpttv1.GetCallResponse{Call: call}, err
}

func (s *server) ReleaseCall(ctx context.Context, request *mcpttv1.ReleaseCallRequest) (*mcpttv1.ReleaseCallResponse, error) {
	claim, err := s.claim(ctx, request.GetCallId())
	if err != nil {
		return nil, err
	}
	if err := s.Actions.ReleaseCall(ctx, claim); err != nil {
		return nil, err
	}
	s.settle(ctx, claim, func(*mcpttv1.Call) bool { return false })
	return &mcpttv1.ReleaseCallResponse{}, nil
}

func (s *server) RemoveParticipant(ctx context.Context, request *mcpttv1.RemoveParticipantRequest) (*mcpttv1.RemoveParticipantResponse, error) {
	var a arguments
	user := a.user("user_id", request.GetUserId())
	if a.err != nil {
		return nil, a.err
	}
	claim, err := s.claim(ctx, request.GetCallId())
	if err != nil {
		return nil, err
	}
	if err := s.Actions.RemoveParticipant(ctx, claim, user); err != nil {
		return nil, err
	}
	s.settle(ctx, claim, func(call *mcpttv1.Call) bool {
		return !slices.ContainsFunc(call.GetParticipants(), func(p *mcpttv1.Participant) bool { return p.GetUserId() == string(user) })
	})
	return &mcpttv1.RemoveParticipantResponse{}, nil
}

// settle waits a little until the store has lost the call or shows a change, since checkpoints lag and the caller may read next.
func (s *server) settle(ctx context.Context, claim calls.Claim, shows func(*mcpttv1.Call) bool) {
	ctx, cancel := context.WithTimeout(ctx, settleTime)
	defer cancel()
	for ; ctx.Err() == nil; time.Sleep(settlePoll) {
		now, err := s.claims(ctx, claim.Group)
		if err != nil || len(now) == 0 || now[0].GetCallId() != claim.GetCallId() {
			return
		}
		if call, _ := s.describe(ctx, claim); call == nil || shows(call) {
			return
		}
	}
}
