package bench

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/bench/crowd"
	"github.com/mcptt/mcptt/internal/cli/bench/figures"
	"github.com/mcptt/mcptt/internal/cli/bench/target"
)

// What TS 22.179 6.15 allows for each delay, and what the services aim for, in milliseconds.
const (
	accessLimit, endToEndLimit, mouthToEarLimit, lateEntryLimit = 300, 1000, 300, 350
	accessTarget, mouthToEarTarget, lateEntryTarget             = 5, 10, 50
)

func probeTeam() target.Team { return target.Team{Name: "probe", Size: crowd.TeamSize} }

func (o options) mostGroups() int { return max(o.scaled(3200), o.Groups) }

func loadTeams(o options) []target.Team {
	return slices.Concat(smallTeams(o.mostGroups()), largeTeams(o), []target.Team{probeTeam()})
}

// search returns the highest load that try sustains, to within an eighth, or 0. It doubles the load, and then halves the gap.
func search(least, most int, try func(groups int) (bool, error)) (good int, err error) {
	bad := 0
	for groups := least; good < most && (bad == 0 || good > 0 && bad-good > max(1, bad/8)); {
		sustained, err := try(groups)
		if err != nil {
			return good, err
		}
		if sustained {
			good = groups
		} else {
			bad = groups
		}
		if groups = min(2*good, most); bad != 0 {
			groups = (good + bad) / 2
		}
	}
	return good, nil
}

func load(ctx context.Context, r *run) error {
	groups := r.Groups
	if groups == 0 {
		highest, err := search(r.scaled(50), r.mostGroups(), func(groups int) (bool, error) { return r.try(ctx, groups) })
		if err = errors.Join(err, r.draw()); err != nil {
			return err
		} else if highest == 0 {
			return errors.New("not even the least load was sustained: lower --scale")
		} else if highest == r.mostGroups() {
			r.Note("the greatest load that was tried was sustained: raise --scale to find the limit")
		}
		r.Show("highest sustained load", float64(highest), "busy groups")
		groups = max(2, highest*7/10)
	}
	return r.withLoad(ctx, groups, append(largeTeams(r.options), probeTeam()), func(b *busy) error {
		return errors.Join(b.judge(ctx), r.draw(), b.besideLargeCall(ctx))
	})
}

func (r *run) draw() error {
	if r.Plot == "" {
		return nil
	}
	return os.WriteFile(r.Plot, figures.Plot(r.Ramp), 0o644)
}

// busy is small groups that are ready to take turns.
type busy struct {
	*stage
	members *crowd.Workers
	groups  []crowd.Busy
}

func (r *run) withLoad(ctx context.Context, groups int, beside []target.Team, work func(*busy) error) error {
	teams := smallTeams(groups)
	s, err := r.open(ctx, slices.Concat(teams, beside)...)
	if err != nil {
		return err
	}
	defer s.close()
	b := &busy{stage: s}
	for n, team := range teams {
		b.groups = append(b.groups, crowd.Busy{
			Group: s.group(team), Phase: crowd.Cycle * time.Duration(n) / time.Duration(groups), Fresh: n%10 == 0, Late: n%5 == 1,
		})
	}
	if b.members, err = s.audience(ctx, s.users(teams...)); err == nil {
		err = b.members.Prepare(ctx, b.groups)
	}
	if err != nil {
		return err
	}
	return work(b)
}

func (b *busy) converse(ctx context.Context, length time.Duration) error {
	turns := int((length + crowd.Cycle - 1) / crowd.Cycle)
	return b.members.Converse(ctx, crowd.Conversation{Groups: b.groups, Start: time.Now().Add(lull), Turns: turns})
}

// step holds the load for --duration, and adds it to the ramp. It is sustained if nothing is lost and each p99 is within the standard.
func (b *busy) step(ctx context.Context) (t *crowd.Timings, sustained bool, err error) {
	before, began := b.CPU(ctx), time.Now()
	if err := b.converse(ctx, b.Duration); err != nil {
		return nil, false, err
	}
	step := figures.Step{Groups: len(b.groups), Cores: figures.Number((b.CPU(ctx) - before) / time.Since(began).Seconds())}
	if t, err = b.members.Timings(ctx); err != nil {
		return nil, false, err
	}
	step.Delays = []figures.Spread{
		t.Access.Within("access time", accessLimit), t.EndToEnd.Within("end-to-end access time", endToEndLimit),
		t.MouthToEar.Within("mouth to ear", mouthToEarLimit), t.LateEntry.Within("late entry", lateEntryLimit),
	}
	step.Sustained = !slices.ContainsFunc(step.Delays, func(s figures.Spread) bool { return s.Verdict != figures.Met })
	b.Ramp = append(b.Ramp, step)
	b.say("%s", step)
	return t, step.Sustained, nil
}

func (r *run) try(ctx context.Context, groups int) (sustained bool, err error) {
	err = r.withLoad(ctx, groups, nil, func(b *busy) (err error) {
		_, sustained, err = b.step(ctx)
		return err
	})
	if err != nil && ctx.Err() == nil && len(r.Ramp) > 0 { // a load that cannot even be set up is not sustained
		r.Note("%d groups could not be set up: %v", groups, err)
		return false, nil
	}
	return sustained, err
}

func (b *busy) judge(ctx context.Context) error {
	label := fmt.Sprint(len(b.groups), " groups")
	return b.observe(ctx, label, func() error {
		before, began := b.members.CPU(), time.Now()
		t, _, err := b.step(ctx)
		if err != nil {
			return err
		}
		b.Show(label+": clients' CPU", (b.members.CPU()-before)/time.Since(began).Seconds(), "cores")
		b.delays(t.Access.Within(label+": access time", accessTarget), t.EndToEnd.Within(label+": end-to-end access time", endToEndLimit),
			t.MouthToEar.Within(label+": mouth to ear", mouthToEarTarget), t.LateEntry.Within(label+": late entry", lateEntryTarget))
		return nil
	})
}

// probe returns a function that has a small group take short turns in its call during work.
func (s *stage) probe(ctx context.Context) (func(work func() error) error, error) {
	team, err := s.seat(ctx, s.users(probeTeam()))
	if err != nil {
		return nil, err
	}
	call, err := crowd.Gather(ctx, team, s.group(probeTeam()), client.CallOptions{})
	return func(work func() error) error { return s.hall.Probe(ctx, call, len(team)-1, work) }, err
}

// besideLargeCall times a small group's floor while the load goes on, and only while a large call is being set up.
func (b *busy) besideLargeCall(ctx context.Context) error {
	const calls = 3
	p, err := b.invite(ctx, largeTeams(b.options)...)
	if err != nil {
		return err
	}
	during, err := b.probe(ctx)
	if err = errors.Join(err, p.others.Yield()); err != nil {
		return err
	}
	label := fmt.Sprintf("beside a call to %d", p.listeners+1)
	err = b.observe(ctx, label, func() (err error) {
		for n := 0; n < calls && err == nil; n++ {
			var background errgroup.Group
			background.Go(func() error { return b.converse(ctx, 3*crowd.Cycle) })
			crowd.Until(ctx, time.Now().Add(crowd.Cycle)) // by then every group has begun
			if err = during(func() error {
				_, err := p.connect(ctx, client.CallOptions{RequestFloor: true})
				return err
			}); err == nil {
				err = p.release(ctx)
			}
			err = errors.Join(err, background.Wait())
		}
		return err
	})
	b.delays(b.hall.Timings.Access.Within(label+": access time", accessTarget), b.hall.Timings.MouthToEar.Spread(label+": mouth to ear"))
	return err
}
