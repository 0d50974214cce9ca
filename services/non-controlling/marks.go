package noncontrolling

import (
	"context"
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/runtime/work"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/state/roster"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/regroup"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

const (
	sweepInterval = time.Minute
	// settledTime is longer than a controlling function takes to create a regroup or give it up.
	settledTime = 10 * time.Second
)

// sweep learns which groups are regrouped, and frees those whose regroup has gone without a word.
func (s *Service) sweep(ctx context.Context) (again bool) {
	marks, err := s.regroups.Marks(ctx)
	if err != nil {
		return true
	}
	var marked []ident.Group
	asked := map[string]bool{}
	for id, mark := range marks {
		counts, err := s.regroups.MarkCounts(ctx, id, mark)
		if again = again || err != nil; counts {
			marked = append(marked, id)
		}
		if time.Since(time.UnixMilli(mark.GetSince())) < settledTime {
			again = again || mark.GetPartner() != "" // a partner that fails midway may never say so
		} else if err == nil && s.roster.Mine(string(id)) && !asked[mark.GetRegroup()] && (!counts || s.disowned(ctx, mark)) {
			asked[mark.GetRegroup()], again = true, s.free(ctx, mark) != nil || again
		}
	}
	s.metrics.marked.Set(float64(len(marked)))
	if known := *s.marked.Swap(&marked); slices.ContainsFunc(marked, func(id ident.Group) bool { return !slices.Contains(known, id) }) {
		time.AfterFunc(tellTime, func() { s.arrivals.Note("") }) // for those who affiliated before this replica knew, once the others have been told
	}
	return again
}

// disowned asks a partner's controlling function whether its regroup still stands. Only 404 says no.
func (s *Service) disowned(ctx context.Context, mark *statepb.Regrouped) bool {
	partner, psi := s.partners.Named(mark.GetPartner()), s.config.Identities.NonControlling
	if partner == nil { // it is no longer a partner, unless the regroup is this system's
		return mark.GetPartner() != "" && mark.GetPartner() != s.config.Identities.Domain
	}
	ctx, cancel := context.WithTimeout(ctx, tellTime)
	defer cancel()
	question := content.Attach(focus.ServiceHeaders(psi), content.Info(mcinfo.Info{RequestURI: mark.GetRegroup()}))
	question.Method = sipmsg.OPTIONS
	return refusal.Has(s.directory.Ask(ctx, roster.Controlling, partner, mark.GetRegroup(), psi, question), refusal.NoSuchRegroup)
}

func (s *Service) free(ctx context.Context, mark *statepb.Regrouped) error {
	ctx, cancel := context.WithTimeout(ctx, work.Timeout)
	defer cancel()
	s.config.Log.Warn("a regroup has gone without its removal", "group", mark.GetRegroup())
	return s.dissolve(ctx, focus.ServiceHeaders(s.config.Identities.NonControlling), mcinfo.Info{RequestURI: mark.GetRegroup()}.Marshal(),
		regroup.Notice{Action: regroup.Remove, ID: ident.Group(mark.GetRegroup())})
}

// tellLatecomers tells those who have affiliated to a regrouped group since. Their participating function tells each client only once.
func (s *Service) tellLatecomers(ctx context.Context, id ident.Group, affiliates []users.Affiliate) error {
	mark, err := s.regroups.Mark(ctx, id)
	if mark == nil {
		return err
	}
	var untold []ident.User
	for _, a := range affiliates {
		if late := a.Client.GetArrived()[string(id)] > 1000*mark.GetSince(); users.Regroup(a.Client, ident.Group(mark.GetRegroup())) == nil && (late || !a.Client.GetForeign()) {
			untold = append(untold, a.User)
		}
	}
	if len(untold) == 0 {
		return nil
	}
	return s.host.Locked(ctx, ident.Group(mark.GetRegroup()), func() error {
		stored := mark.GetNotice()
		notice, err := regroup.Parse(stored.GetRegroup())
		if err != nil {
			return err
		}
		if still, err := s.regroups.Mark(ctx, id); still.GetRegroup() != mark.GetRegroup() { // a removal has had the lock first
			return err
		}
		return s.tell(ctx, new(sipmsg.Message).Add(sipmsg.PAssertedIdentity, stored.GetAsserted()), stored.GetInfo(), notice, untold)
	})
}
