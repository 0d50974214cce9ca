package participating

import (
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/state/aliases"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/presence"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
	"github.com/mcptt/mcptt/services/participating/rules"
)

const aliasClause = "9A.2.2.2.3"

// aboutAliases tells a PUBLISH of functional aliases from one of affiliations, by its body or else its entity tag.
func aboutAliases(r *request, p publication) bool {
	if data := r.parts.Find(body.PIDF); len(data) > 0 {
		_, err := presence.Parse(data)
		return errors.Is(err, presence.ErrFunctionalAlias)
	}
	return r.sender != nil && p.ifMatch != "" && p.ifMatch == r.sender.binding.Load().GetAliasPublication().GetEntityTag()
}

// publishAliases serves a client's whole wanted set of functional aliases. One that is refused is only absent from the NOTIFY.
func (s *Service) publishAliases(ctx context.Context, r *request, p publication) error {
	id, err := s.servedUser(ctx, r, aliasClause, func(*mcpttv1.UserPermissions) bool { return false })
	if err == nil {
		err = s.checkForEver(r, p, aliasClause)
	}
	if err == nil {
		err = rules.CheckMatch(r.sender.binding.Load().GetAliasPublication(), p.ifMatch)
	}
	if err != nil {
		return err
	}
	var document presence.AliasDocument
	data := r.parts.Find(body.PIDF)
	if len(data) > 0 {
		if document, err = presence.ParseAliases(data); err != nil {
			return refusal.Malformed(err)
		}
	}
	var held, possible []string
	if p.seconds > 0 {
		if held, possible, err = s.activate(ctx, id, wantedAliases(document, r.sender.id), document.TakeOver); err != nil {
			return err
		}
	}
	return s.update(ctx, id, change{
		edit: func(record *statepb.User, now time.Time) error {
			c := users.Client(record, r.sender.id)
			if c == nil {
				return unknownUser(aliasClause)
			}
			if c.AliasPublication = p.record(now); len(data) > 0 || p.seconds == 0 {
				c.Aliases, c.Takeovers = held, possible
				rules.AliasesPublished(record, document.PID)
			}
			if p.seconds == 0 {
				c.AliasPublication = nil
			}
			return nil
		},
		stored: func(*statepb.User) { r.tx.Respond(p.response()) },
	})
}

func wantedAliases(document presence.AliasDocument, sender ident.Client) (wanted []string) {
	if len(document.Tuples) == 0 {
		return nil
	}
	for _, alias := range document.Tuples[max(0, slices.IndexFunc(document.Tuples, func(t presence.AliasTuple) bool { return t.ID == sender }))].Aliases {
		if id, err := ident.ParseUser(alias.ID); err == nil {
			wanted = append(wanted, string(id))
		}
	}
	slices.Sort(wanted)
	return slices.Compact(wanted)
}

// activate returns the aliases that the user now holds, and those that it could take over (9A.2.2.3.3).
func (s *Service) activate(ctx context.Context, id ident.User, wanted []string, takeOver bool) (held, possible []string, err error) {
	profile, err := s.profile(ctx, id, aliasClause)
	if err != nil {
		return nil, nil, err
	}
	service, err := s.config.Documents.ServiceConfiguration(ctx)
	if err != nil {
		return nil, nil, refusal.Later(aliasClause, "the service configuration is unavailable", err)
	}
	for _, alias := range wanted {
		terms, active, displaced := rules.TermsOf(alias, profile, service), false, ident.User("")
		if terms.Allowed {
			wish := aliases.Wish{Alias: alias, User: id, Limit: terms.Limit, TakeOver: takeOver && terms.MayTakeOver}
			if active, displaced, err = s.aliases.Activate(ctx, wish, time.Now()); err != nil {
				return nil, nil, refusal.Later(aliasClause, "the store is unavailable", err)
			}
		}
		switch {
		case active:
			held = append(held, alias)
			s.displace(ctx, displaced, alias)
		case terms.Allowed && terms.MayTakeOver:
			possible = append(possible, alias)
		default:
			s.config.Log.Info("alias not activated", "user", string(id), "alias", alias, "clause", aliasClause, "allowed", terms.Allowed)
		}
	}
	return held, possible, nil
}

func (s *Service) displace(ctx context.Context, id ident.User, alias string) {
	if id == "" {
		return
	}
	s.metrics.takeovers.Inc()
	err := s.update(ctx, id, change{edit: func(record *statepb.User, _ time.Time) error {
		rules.Displace(record, alias)
		return nil
	}})
	if err != nil { // it is no longer passed on in calls in any case
		s.config.Log.Warn("a user could not be told that it has lost an alias", "user", string(id), "alias", alias, "error", err)
	}
}

// settleAliases gives up the places of aliases that the user no longer has, and takes those again that the store has lost.
func (s *Service) settleAliases(ctx context.Context, before, after *statepb.User, wiped bool) {
	id, kept := ident.User(after.GetId()), users.Aliases(after)
	for alias := range users.Aliases(before) {
		// A place that stays behind is cleared when it is next wanted.
		if !kept[alias] {
			_ = s.aliases.Deactivate(ctx, alias, id)
		} else if wiped {
			_, _, _ = s.aliases.Activate(ctx, aliases.Wish{Alias: alias, User: id, Limit: math.MaxInt}, time.Now())
		}
	}
}

// activeAlias returns the alias if it is active for the client, and else "" (10.1.1.3.1.1 step 13a).
func (s *Service) activeAlias(ctx context.Context, d *device, alias string) string {
	id, _ := ident.ParseUser(alias)
	if !slices.Contains(d.binding.Load().GetAliases(), string(id)) {
		return ""
	}
	if held, _ := s.aliases.Holds(ctx, string(id), d.user.id); !held {
		return ""
	}
	return string(id)
}
