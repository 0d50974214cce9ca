package noncontrolling

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/runtime/work"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/state/regroups"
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
	// silentTime is how long a partner that does not answer keeps our groups in its regroup.
	silentTime = 3 * time.Minute
)

// sweep learns which groups are regrouped.
func (s *Service) sweep(ctx context.Context) (again bool) {
	marks, err := s.regroups.Marks(ctx)
	if err != nil {
		return true
	}
	defer s.examiner.Wake()
	var marked []ident.Group
	for id, mark := range marks {
		counts, err := s.regroups.MarkCounts(ctx, id, mark)
		if again = again || err != nil; counts {
			marked = append(marked, id)
		}
	}
	s.metrics.marked.Set(float64(len(marked)))
	if known := *s.marked.Swap(&marked); slices.ContainsFunc(marked, func(id ident.Group) bool { return !slices.Contains(known, id) }) {
		time.AfterFunc(tellTime, func() { s.arrivals.Note("") }) // for those who affiliated before this replica knew, once the others have been told
	}
	return again
}

// marking names the marks that one request has made.
type marking struct {
	regroup string
	since   int64
}

// silence has when each partner's regroup first went without an answer.
type silence map[marking]time.Time

// outlasted notes the outcome of a probe, and reports whether the partner has been silent for too long.
func (q silence) outlasted(m marking, answered bool, now time.Time) bool {
	if answered {
		delete(q, m)
		return false
	}
	if _, before := q[m]; !before {
		q[m] = now
	}
	return now.Sub(q[m]) >= silentTime
}

// examine frees the groups whose regroup has gone without a word.
func (s *Service) examine(ctx context.Context) (again bool) {
	marks, err := s.regroups.Marks(ctx)
	if err != nil {
		return true
	}
	due := map[marking]ident.Group{}
	for id, mark := range marks {
		if time.Since(time.UnixMilli(mark.GetSince())) < settledTime {
			again = again || mark.GetPartner() != "" // a partner that fails midway may never say so
		} else if s.roster.Mine(mark.GetRegroup()) {
			due[marking{mark.GetRegroup(), mark.GetSince()}] = id
		}
	}
	maps.DeleteFunc(s.silence, func(m marking, _ time.Time) bool { return due[m] == "" })
	var mu sync.Mutex
	probes := work.Parallel()
	for m, id := range due {
		probes.Go(func() error {
			gone, answered := s.disowned(ctx, id, marks[id])
			mu.Lock()
			gone = s.silence.outlasted(m, answered, time.Now()) || gone
			mu.Unlock()
			if !gone {
				return nil
			}
			return s.free(ctx, id, m)
		})
	}
	return probes.Wait() != nil || again
}

// disowned asks a regroup's controlling function whether it still stands. Of a partner's answers only 404 says no.
func (s *Service) disowned(ctx context.Context, id ident.Group, mark *statepb.Regrouped) (gone, answered bool) {
	if mark.GetPartner() == "" { // one that is being removed is left to its controlling function
		record, err := s.regroups.Get(ctx, ident.Group(mark.GetRegroup()))
		return err == nil && record.GetState() != regroups.Removing && (!regroups.Counts(record) || !slices.Contains(record.GetGroups(), string(id))), true
	}
	partner, psi := s.partners.Named(mark.GetPartner()), s.config.Identities.NonControlling
	if partner == nil { // it is no longer a partner, unless the regroup is this system's
		return mark.GetPartner() != s.config.Identities.Domain, true
	}
	ctx, cancel := context.WithTimeout(ctx, tellTime)
	defer cancel()
	question := content.Attach(focus.ServiceHeaders(psi), content.Info(mcinfo.Info{RequestURI: mark.GetRegroup()}))
	question.Method = sipmsg.OPTIONS
	res := s.directory.Ask(ctx, roster.Controlling, partner, mark.GetRegroup(), psi, question)
	return refusal.Has(res, refusal.NoSuchRegroup), res.Status != sipmsg.ServiceUnavailable && res.Status != sipmsg.RequestTimeout
}

// free dissolves the marks that were examined, unless the regroup has been removed or created again since.
func (s *Service) free(ctx context.Context, id ident.Group, m marking) error {
	ctx, cancel := context.WithTimeout(ctx, work.Timeout)
	defer cancel()
	if marks, err := s.regroups.Marks(ctx); err != nil || !m.covers(marks[id]) {
		return err
	}
	s.config.Log.Warn("a regroup has gone without its removal", "group", m.regroup)
	return s.dissolve(ctx, focus.ServiceHeaders(s.config.Identities.NonControlling), mcinfo.Info{RequestURI: m.regroup}.Marshal(),
		regroup.Notice{Action: regroup.Remove, ID: ident.Group(m.regroup)}, m)
}

// covers reports whether a mark is one of these. Without a time, any of the regroup's is.
func (m marking) covers(mark *statepb.Regrouped) bool {
	return mark.GetRegroup() == m.regroup && (m.since == 0 || mark.GetSince() == m.since)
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
		headers := new(sipmsg.Message).Add(sipmsg.PAssertedIdentity, stored.GetAsserted())
		if err := s.tell(ctx, headers, stored.GetInfo(), notice, untold); err != nil {
			return err
		}
		if still, err := s.regroups.Mark(ctx, id); err != nil || still.GetRegroup() == mark.GetRegroup() {
			return err
		}
		notice.Action = regroup.Remove // another replica's notice of that may have overtaken this one
		return s.tell(ctx, headers, stored.GetInfo(), notice, untold)
	})
}
