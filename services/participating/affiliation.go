package participating

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/state/documents"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/presence"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
	"github.com/mcptt/mcptt/services/participating/rules"
)

const affiliationClause = "9.2.2.2.3"

// publishAffiliation serves a client's whole wanted set of groups. The 200 only accepts the request; NOTIFY has the result.
func (s *Service) publishAffiliation(ctx context.Context, r *request, p publication) error {
	target, err := s.servedUser(ctx, r, affiliationClause, (*mcpttv1.UserPermissions).GetRequestToAffiliateOtherUsers)
	if err != nil {
		return err
	}
	if err := s.checkForEver(r, p, affiliationClause); err != nil {
		return err
	}
	document, err := wantedAffiliations(r, p)
	if err != nil {
		return err
	}
	profile, err := s.profile(ctx, target, affiliationClause)
	if err != nil {
		return err
	}
	named, wanted := pickTuple(document, r.sender.id)
	wanted, denied, err := s.sift(ctx, target, wanted)
	if err != nil {
		return err
	}
	var trimmed []ident.Group
	return s.update(ctx, target, change{
		edit: func(record *statepb.User, now time.Time) (err error) {
			clients := addressed(record, named, r.sender)
			if len(clients) == 0 {
				return refusal.Warn(sipmsg.NotFound, refusal.UserUnknown, affiliationClause, "the served user is not signed on")
			}
			trimmed, err = affiliate(record, clients, p, document, wanted, profile, now)
			return err
		},
		stored: func(*statepb.User) {
			for _, group := range trimmed {
				const reason = "the profile's MaxAffiliationsN2 is reached"
				s.logUnaffiliated(target, group, reason)
				denied = cmp.Or(denied, notAffiliated(group, refusal.TooManyAffiliations, reason))
			}
			res := p.response()
			res.Cause = denied
			r.tx.Respond(res)
		},
	})
}

func (s *Service) checkForEver(r *request, p publication, clause refusal.Clause) error {
	if longest := s.config.Policy.MaxExpires; r.tx.Request.Get(sipmsg.Expires) == "" || p.seconds != 0 && p.seconds < longest {
		return refusal.New(sipmsg.IntervalTooBrief, clause, "Expires must be "+sipmsg.FormatSeconds(longest)+" or 0").
			With(sipmsg.MinExpires, sipmsg.FormatSeconds(longest))
	}
	return nil
}

// wantedAffiliations returns nil for a PUBLISH that refreshes or removes what was published.
func wantedAffiliations(r *request, p publication) (*presence.Document, error) {
	data := r.parts.Find(body.PIDF)
	if len(data) == 0 && p.ifMatch == "" && p.seconds != 0 {
		return nil, refusal.Malformed(errors.New("the pidf body is missing"))
	} else if len(data) == 0 {
		return nil, nil
	}
	document, err := presence.Parse(data)
	if err != nil {
		return nil, refusal.Malformed(err)
	}
	return &document, nil
}

// pickTuple returns the sender's own tuple, or else the first.
func pickTuple(document *presence.Document, sender ident.Client) (named ident.Client, wanted []ident.Group) {
	if document == nil || len(document.Tuples) == 0 {
		return "", nil
	}
	tuple := document.Tuples[max(0, slices.IndexFunc(document.Tuples, func(t presence.Tuple) bool { return t.ID == sender }))]
	for _, a := range tuple.Affiliations {
		wanted = append(wanted, a.Group)
	}
	return tuple.ID, wanted
}

// addressed returns the client that the tuple names; else the sender, or all of another user's clients.
func addressed(record *statepb.User, named ident.Client, sender *device) []*statepb.Client {
	if users.Client(record, named) == nil && record.GetId() != string(sender.user.id) {
		return record.GetClients()
	}
	for _, id := range [...]ident.Client{named, sender.id} {
		if c := users.Client(record, id); c != nil {
			return []*statepb.Client{c}
		}
	}
	return nil
}

func affiliate(record *statepb.User, clients []*statepb.Client, p publication, document *presence.Document, wanted []ident.Group, profile *mcpttv1.UserProfile, now time.Time) (trimmed []ident.Group, err error) {
	for _, c := range clients {
		if err := rules.CheckMatch(c.GetAffiliation(), p.ifMatch); err != nil {
			return nil, err
		}
		if c.Affiliation = p.record(now); p.seconds == 0 {
			c.Affiliation, c.Groups = nil, nil
		} else if document != nil {
			c.Affiliating, trimmed = nil, rules.Affiliate(record, c, wanted, profile)
		}
	}
	if document != nil {
		rules.Published(record, document.PID)
	}
	return trimmed, nil
}

// servedUser returns the user whom a request is about: its sender, or another if the sender has the right.
func (s *Service) servedUser(ctx context.Context, r *request, clause refusal.Clause, right func(*mcpttv1.UserPermissions) bool) (ident.User, error) {
	if err := r.identify(clause); err != nil {
		return "", err
	}
	if r.info.RequestURI == "" {
		return r.sender.user.id, nil
	}
	target, err := content.Identity("mcptt-request-uri", r.info.RequestURI, ident.ParseUser)
	if err != nil || target == r.sender.user.id {
		return target, err
	}
	profile, err := s.profile(ctx, r.sender.user.id, clause)
	if err == nil && !right(profile.GetPermissions()) {
		err = refusal.New(sipmsg.Forbidden, clause, "the user's profile does not allow this request about another user")
	}
	return target, err
}

func (s *Service) profile(ctx context.Context, id ident.User, clause refusal.Clause) (*mcpttv1.UserProfile, error) {
	profile, err := s.config.Documents.Profile(ctx, id)
	switch {
	case errors.Is(err, documents.ErrNotFound):
		return nil, refusal.Warn(sipmsg.NotFound, refusal.UserUnknown, clause, "the user has no profile")
	case err != nil:
		return nil, refusal.Later(clause, "the user profile is unavailable", err)
	}
	return profile, nil
}

// eligible returns the groups that exist, are enabled and have the user as a member (9.2.2.3.3).
func (s *Service) eligible(ctx context.Context, id ident.User, groups []ident.Group) (kept []ident.Group, err error) {
	kept, _, err = s.sift(ctx, id, groups)
	return kept, err
}

// notAffiliated is for a trace alone: the client is only told which groups it has.
func notAffiliated(group ident.Group, warning refusal.Warning, reason string) error {
	return refusal.Warn(sipmsg.OK, warning, affiliationClause, "not affiliated to "+string(group)+": "+reason)
}

// sift is eligible, and also says why the first of the other groups is left out.
func (s *Service) sift(ctx context.Context, id ident.User, groups []ident.Group) (kept []ident.Group, denied, err error) {
	for _, wanted := range groups {
		switch err := s.checkEligible(ctx, id, wanted); {
		case err == nil:
			kept = append(kept, wanted)
		case refusal.From(err).Status == sipmsg.ServerInternalError:
			return nil, nil, err
		default:
			refused := refusal.From(err)
			s.logUnaffiliated(id, wanted, refused.Reason)
			denied = cmp.Or(denied, notAffiliated(wanted, refused.Warning, refused.Reason))
		}
	}
	return kept, denied, nil
}

// checkEligible leaves a partner's group to its owner.
func (s *Service) checkEligible(ctx context.Context, id ident.User, wanted ident.Group) error {
	if s.foreign(wanted) {
		return nil
	}
	switch group, err := s.config.Documents.Group(ctx, wanted); {
	case errors.Is(err, documents.ErrNotFound):
		return refusal.Warn(sipmsg.NotFound, refusal.NoGroupDocument, affiliationClause, "there is no group document")
	case err != nil:
		return refusal.Later(affiliationClause, "a group document is unavailable", err)
	case group.GetDisabled():
		return refusal.Warn(sipmsg.Forbidden, refusal.GroupDisabled, affiliationClause, "the group document has on-network-disabled")
	case group.Member(id) == nil:
		return refusal.Warn(sipmsg.Forbidden, refusal.NotAMember, affiliationClause, "the user is not in the group document's list")
	}
	return nil
}

func (s *Service) logUnaffiliated(id ident.User, group ident.Group, reason string) {
	s.metrics.unaffiliated.Inc()
	s.config.Log.Info("not affiliated", "user", string(id), "group", string(group), "clause", affiliationClause, "reason", reason)
}
