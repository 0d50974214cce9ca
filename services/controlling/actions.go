package controlling

import (
	"context"
	"slices"

	"github.com/mcptt/mcptt/internal/state/emergencies"

	"google.golang.org/grpc"

	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/rights"
	"github.com/mcptt/mcptt/internal/runtime/replicapb"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/state/calls"
	"github.com/mcptt/mcptt/internal/state/roster"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/regroup"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	"github.com/mcptt/mcptt/services/controlling/emergency"
)

// The changes that the admin API asks for. They take the same way as a client's.

func (s *Service) adminRegrouping(by ident.User, notice regroup.Notice) regrouping {
	return regrouping{Notice: notice, by: by, headers: focus.ServiceHeaders(s.config.Identities.Controlling), info: mcinfo.Info{RequestURI: string(notice.ID), CallingUser: by}}
}

// CreateRegroup creates a group regroup or a user regroup.
func (s *Service) CreateRegroup(ctx context.Context, by ident.User, id, preconfigured ident.Group, groups []ident.Group, members []ident.User) error {
	return s.createRegroup(ctx, s.adminRegrouping(by, regroup.Notice{Action: regroup.Create, ID: id, Preconfigured: preconfigured, Groups: groups, Users: members}))
}

// RemoveRegroup removes a regroup, and ends its call. A partner's only loses our groups.
func (s *Service) RemoveRegroup(ctx context.Context, by ident.User, id ident.Group) error {
	q := s.adminRegrouping(by, regroup.Notice{Action: regroup.Remove, ID: id})
	if s.partners.OfGroup(id) != nil {
		return s.withdrawFrom(ctx, q)
	}
	return s.removeRegroup(ctx, q)
}

// SetAffiliation has a participating replica affiliate a user's clients, or de-affiliate them.
func (s *Service) SetAffiliation(ctx context.Context, user ident.User, group ident.Group, affiliated bool) error {
	_ = s.roster.Freshen(ctx) // the view that there is will do
	replica, running := roster.Pick(s.roster.Live(roster.Participating), string(user))
	if !running {
		return refusal.Later("9.2.2.2.3", "no participating replica is running", nil)
	}
	var reply *replicapb.ChangeResponse
	err := s.config.Link.Ask(replica, func(conn grpc.ClientConnInterface) (err error) {
		reply, err = replicapb.NewAffiliationServiceClient(conn).Change(ctx, &replicapb.ChangeRequest{User: string(user), Group: string(group), Affiliated: affiliated})
		return err
	})
	if err != nil {
		return refusal.Later("9.2.2.2.3", "the participating function cannot be reached", err)
	}
	if reply.GetStatus() != 0 {
		return refusal.Warn(sipmsg.Status(reply.GetStatus()), refusal.Warning(reply.GetWarning()), refusal.Clause(reply.GetClause()), reply.GetReason())
	}
	return nil
}

// ReleaseCall ends a call, wherever it is hosted.
func (s *Service) ReleaseCall(ctx context.Context, claim calls.Claim) error {
	return s.host.AskRelease(ctx, claim, focus.EndAdministrator)
}

// RemoveParticipant ends a user's part in a call, or in one of ours that it is made of.
func (s *Service) RemoveParticipant(ctx context.Context, claim calls.Claim, user ident.User) error {
	checkpoint, err := s.host.Records.Checkpoint(ctx, claim.Group)
	var parts []calls.Claim
	if err == nil {
		parts, err = s.host.Records.Claims(ctx, constituentIDs(checkpoint.Call.GetConstituents())...)
	}
	if err != nil {
		return focus.StoreDown(err)
	}
	removed := false
	for _, c := range append(slices.DeleteFunc(parts, func(part calls.Claim) bool { return !part.GetNonControlling() }), claim) {
		found, err := s.host.AskRemove(ctx, c, user)
		if err != nil {
			return err
		}
		removed = removed || found
	}
	if !removed {
		return refusal.New(sipmsg.NotFound, "10.1.1.4.4.3", "the user is not in the call, or only through a partner system")
	}
	return nil
}

// CancelEmergency returns a group to normal.
func (s *Service) CancelEmergency(ctx context.Context, by ident.User, group ident.Group) error {
	return s.cancel(ctx, by, group, func(state *statepb.Emergency) []mcinfo.Info {
		return []mcinfo.Info{emergencies.Transition(state.GetClass(), emergency.Normal)}
	})
}

// CancelAlert cancels a user's alert in a group, or everybody's if user is "".
func (s *Service) CancelAlert(ctx context.Context, by ident.User, group ident.Group, user ident.User) error {
	return s.cancel(ctx, by, group, func(state *statepb.Emergency) (requests []mcinfo.Info) {
		for _, alert := range state.GetAlerts() {
			if user == "" || alert.GetUser() == string(user) {
				requests = append(requests, mcinfo.Info{Alert: mcinfo.False, OriginatedBy: ident.User(alert.GetUser())})
			}
		}
		return requests
	})
}

// cancel applies what a member with every right would send (12.1.3).
func (s *Service) cancel(ctx context.Context, by ident.User, group ident.Group, requests func(*statepb.Emergency) []mcinfo.Info) error {
	return s.host.Locked(ctx, group, func() error {
		state, _, err := s.changeState(ctx, group, nil)
		if err != nil {
			return err
		}
		for _, info := range requests(state) {
			_, outcome, err := s.apply(ctx, group, emergency.Request{
				Kind: emergency.Message, User: by, Info: info, Rights: rights.Rights{CancelEmergency: true, CancelImminentPeril: true, CancelAlert: true},
			})
			if err != nil {
				return err
			}
			s.announce(group, outcome)
		}
		return nil
	})
}
