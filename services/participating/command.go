package participating

import (
	"context"
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/runtime/replicapb"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	"github.com/mcptt/mcptt/services/participating/rules"
)

// affiliationService changes affiliations for the admin API, by the rules of a client's own PUBLISH.
type affiliationService struct {
	replicapb.UnimplementedAffiliationServiceServer
	service *Service
}

// Change implements replicapb.AffiliationServiceServer.
func (a affiliationService) Change(ctx context.Context, req *replicapb.ChangeRequest) (*replicapb.ChangeResponse, error) {
	if err := a.service.setAffiliation(ctx, ident.User(req.GetUser()), ident.Group(req.GetGroup()), req.GetAffiliated()); err != nil {
		refused := refusal.From(err)
		return &replicapb.ChangeResponse{Status: uint32(refused.Status), Warning: uint32(refused.Warning), Clause: string(refused.Clause), Reason: refused.Reason}, nil
	}
	return &replicapb.ChangeResponse{}, nil
}

func (s *Service) setAffiliation(ctx context.Context, id ident.User, group ident.Group, affiliated bool) error {
	profile, err := s.profile(ctx, id, affiliationClause)
	if err == nil && affiliated {
		err = s.checkEligible(ctx, id, group)
	}
	if err != nil {
		return err
	}
	return s.update(ctx, id, change{edit: func(record *statepb.User, _ time.Time) error {
		if len(record.GetClients()) == 0 && affiliated {
			return refusal.Warn(sipmsg.NotFound, refusal.UserUnknown, affiliationClause, "the user is not signed on")
		}
		for _, c := range record.GetClients() {
			if !affiliated {
				c.Groups = slices.DeleteFunc(c.Groups, func(other string) bool { return other == string(group) })
			} else if err := rules.BeginAffiliation(record, c, group, profile, false, affiliationClause); err != nil {
				return err
			}
			rules.EndAffiliation(c, group, true)
		}
		return nil
	}})
}
