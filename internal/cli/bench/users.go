package bench

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/bench/crowd"
	"github.com/mcptt/mcptt/internal/cli/bench/target"
	"github.com/mcptt/mcptt/internal/sip/stack"
)

// population is so many users, in groups of a hundred.
func population(users int) (teams []target.Team) {
	for n := 0; n*100 < users; n++ {
		size := min(100, users-n*100)
		teams = append(teams, target.Team{Name: fmt.Sprintf("many%dx%d", n, size), Size: size})
	}
	return teams
}

// atRest returns the services' memory once their SIP transactions have ended.
func (s *stage) atRest(ctx context.Context) target.Memory {
	s.say("waiting for the transactions to end")
	open := func() float64 { return s.Metrics(ctx).Get("mcptt_sip_transactions") }
	if !crowd.Await(ctx, stack.Timeout+2*stack.T4, time.Second, func() bool { return open() == 0 }) {
		s.Note("%v SIP transactions were still open when memory was read", open())
	}
	return s.Memory(ctx)
}

func (s *stage) judgeMemory(label string, before, after target.Memory, count int, atMost float64) {
	s.Judge(label+": live heap and stacks", (after.Live-before.Live)/float64(count)/kilo, "kB", atMost)
	s.Show(label+": RSS", (after.Resident-before.Resident)/float64(count)/kilo, "kB")
}

func memoryTeams(o options) []target.Team {
	return append(population(o.scaled(100_000)), bigTeam(o.members(3000)-1))
}

func memory(ctx context.Context, r *run) error {
	teams := memoryTeams(r.options)
	if !r.Own() {
		r.Note("no collection can be forced in this system, so its live heap includes garbage")
	}
	if err := r.withParty(ctx, teams[len(teams)-1:], func(p *party) error {
		before := p.atRest(ctx)
		return p.observe(ctx, fmt.Sprint(p.listeners+1, " members"), func() error {
			_, err := p.connect(ctx, client.CallOptions{})
			if err == nil {
				p.judgeMemory("a connected member", before, p.atRest(ctx), p.listeners+1, 20)
			}
			return err
		})
	}); err != nil {
		return err
	}
	return userMemory(ctx, r, teams[:len(teams)-1])
}

func userMemory(ctx context.Context, r *run, teams []target.Team) error {
	r.say("starting with the documents of %d groups", len(teams))
	s, err := r.open(ctx, teams...)
	if err != nil {
		return err
	}
	defer s.close()
	if len(s.Plain) == 0 {
		return errors.New("memory for a user is measured over plain SIP: run it without --encrypt")
	} else if r.Encrypt {
		r.Note("the users sign on without TLS and keys, since there are not open files for so many connections")
	}
	users := s.users(teams...)
	tokens, err := s.Tokens(ctx, users)
	if err != nil {
		return err
	}
	before, clients := s.Memory(ctx), s.Metrics(ctx).Get("mcptt_clients")
	return s.observe(ctx, fmt.Sprint(len(users), " users"), func() error {
		const batch = 10_000
		lean, cpu := crowd.Lean{Servers: s.Plain, Domain: s.Domain}, s.CPU(ctx)
		for n := 0; n < len(users); n += batch {
			end := min(n+batch, len(users))
			if err := lean.SignOn(ctx, users[n:end], tokens[n:end]); err != nil {
				return err
			}
			s.say("%d users are signed on", end)
		}
		s.Show("CPU to sign a user on", (s.CPU(ctx)-cpu)*micro/float64(len(users)), "µs")
		after := s.atRest(ctx)
		s.judgeMemory("a signed-on user", before, after, len(users), 3)
		s.Show("all live memory, documents too, for a user", after.Live/float64(len(users))/kilo, "kB")
		s.Judge("users that the services do not count", clients+float64(len(users))-s.Metrics(ctx).Get("mcptt_clients"), "users", 0)
		return nil
	})
}

func signOnTeams(o options) []target.Team { return append(population(o.scaled(10_000)), probeTeam()) }

func signOn(ctx context.Context, r *run) error {
	teams := signOnTeams(r.options)
	s, err := r.open(ctx, teams...)
	if err != nil {
		return err
	}
	defer s.close()
	users := s.users(slices.Delete(teams, len(teams)-1, len(teams))...)
	tokens, noTokens := s.Tokens(ctx, users)
	during, noProbe := s.probe(ctx)
	w, err := s.hire(ctx, len(users))
	if err = errors.Join(noTokens, noProbe, err); err != nil {
		return err
	}
	var quiet crowd.Timings
	if err := errors.Join(w.Yield(), during(func() error {
		crowd.Until(ctx, time.Now().Add(min(r.Duration, 5*time.Second)))
		return ctx.Err()
	})); err != nil {
		return err
	}
	quiet.Take(&s.hall.Timings)
	if err := s.observe(ctx, fmt.Sprint(len(users), " users"), func() error {
		return during(func() error {
			return w.SignOn(ctx, crowd.Logins{Access: s.Access, Tokens: tokens, Due: time.Now().Add(2 * lull)})
		})
	}); err != nil {
		return err
	}
	t, err := w.Timings(ctx)
	r.Judge("users who could not sign on", float64(len(users)-t.SignOn.Count()), "users", 0)
	r.Show("the last user is signed on", t.SignOn.Percentile(100), "ms")
	r.delays(t.SignOn.Spread("sign-on"), quiet.Access.Spread("a call before: access time"), quiet.MouthToEar.Spread("a call before: mouth to ear"),
		s.hall.Timings.Access.Within("that call meanwhile: access time", accessTarget),
		s.hall.Timings.MouthToEar.Within("that call meanwhile: mouth to ear", mouthToEarTarget))
	return err
}
