package bench

import (
	"context"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/bench/crowd"
	"github.com/mcptt/mcptt/internal/cli/bench/figures"
	"github.com/mcptt/mcptt/internal/cli/bench/target"
)

// party is teams whose first members call and talk, and whose others listen.
type party struct {
	*stage
	teams     []target.Team
	callers   []*crowd.Member
	others    *crowd.Workers
	listeners int
	calls     []*client.Call
}

func (s *stage) invite(ctx context.Context, teams ...target.Team) (p *party, err error) {
	var callers, others []string
	for _, t := range teams {
		users := s.users(t)
		callers, others = append(callers, users[0]), append(others, users[1:]...)
	}
	p = &party{stage: s, teams: teams, listeners: len(others), calls: make([]*client.Call, len(teams))}
	if p.callers, err = s.seat(ctx, callers); err != nil {
		return nil, err
	}
	p.others, err = s.audience(ctx, others)
	return p, err
}

// withParty does work with these teams, signed on to a fresh system.
func (r *run) withParty(ctx context.Context, teams []target.Team, work func(*party) error) error {
	return r.withPartyOn(ctx, r.Options, teams, work)
}

func (r *run) withPartyOn(ctx context.Context, o target.Options, teams []target.Team, work func(*party) error) error {
	s, err := r.openOn(ctx, o, teams)
	if err != nil {
		return err
	}
	defer s.close()
	p, err := s.invite(ctx, teams...)
	if err != nil {
		return err
	}
	return work(p)
}

// eachTeam does something for several teams at a time.
func (p *party) eachTeam(ctx context.Context, do func(ctx context.Context, n int) error) error {
	ctx, cancel := context.WithTimeout(ctx, setupTime)
	defer cancel()
	var all errgroup.Group
	all.SetLimit(16)
	for n := range p.teams {
		all.Go(func() error { return do(ctx, n) })
	}
	return all.Wait()
}

// connect places the calls, and returns how long each listener took to be in its own. It fails if one never is.
func (p *party) connect(ctx context.Context, options client.CallOptions) (*figures.Delays, error) {
	before, err := p.others.Tally(ctx)
	if err == nil {
		err = p.others.Expect(ctx, time.Now())
	}
	if err == nil {
		err = p.eachTeam(ctx, func(ctx context.Context, n int) (err error) {
			p.calls[n], err = p.callers[n].Call(ctx, p.group(p.teams[n]), options)
			return err
		})
	}
	if err != nil {
		return nil, fmt.Errorf("place the call: %w", err)
	}
	after, err := p.others.Await(ctx, setupTime, func(t crowd.Tally) bool { return t.Connected >= before.Connected+p.listeners })
	if err != nil {
		return nil, err
	} else if joined := after.Connected - before.Connected; joined < p.listeners {
		return nil, fmt.Errorf("only %d of %d listeners joined the call", joined, p.listeners)
	}
	timings, err := p.others.Timings(ctx)
	return &timings.Connect, err
}

// release lets the floor of a briefTeam fall idle, and waits until the server has ended the call for everybody.
func (p *party) release(ctx context.Context) error {
	p.calls[0].Release()
	tally, err := p.others.Await(ctx, setupTime, func(t crowd.Tally) bool { return t.Ended >= t.Connected })
	if err == nil && tally.Ended < tally.Connected {
		return fmt.Errorf("%d members were never released from the call", tally.Connected-tally.Ended)
	}
	crowd.Until(ctx, time.Now().Add(lull))
	return err
}

// withFloors has each caller hold its floor during work.
func (p *party) withFloors(ctx context.Context, work func() error) error {
	if err := p.eachTeam(ctx, func(ctx context.Context, n int) error { return p.calls[n].Press(ctx) }); err != nil {
		return fmt.Errorf("ask for the floor: %w", err)
	}
	crowd.Until(ctx, time.Now().Add(lull))
	defer func() {
		for _, call := range p.calls {
			call.Release()
		}
	}()
	return work()
}
