package bench

import (
	"context"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/mcptt/mcptt/internal/cli/bench/crowd"
	"github.com/mcptt/mcptt/internal/cli/bench/figures"
	"github.com/mcptt/mcptt/internal/cli/bench/target"
)

const (
	// setupTime is how long members may take to enter or leave a call, before they count as lost.
	setupTime = time.Minute
	micro     = 1e6
	kilo      = 1e3
	mega      = 1e6
)

// run is one scenario under way.
type run struct {
	options
	figures.Result
	progress io.Writer
	began    time.Time
	// summary, if set, is printed in place of the table.
	summary string
}

func (r *run) say(format string, args ...any) {
	fmt.Fprintf(r.progress, "%s %4.0fs  %s\n", r.Scenario, time.Since(r.began).Seconds(), fmt.Sprintf(format, args...))
}

// stage is a system and the clients of one measurement. Each has a fresh system, so that none pays for the one before.
type stage struct {
	*run
	*target.System
	// hall has the members who call and talk. Those who only answer and listen are in workers.
	hall    crowd.Hall
	workers []*crowd.Workers
}

func (r *run) open(ctx context.Context, teams ...target.Team) (*stage, error) {
	return r.openOn(ctx, r.Options, teams)
}

func (r *run) openOn(ctx context.Context, o target.Options, teams []target.Team) (*stage, error) {
	system, err := target.Open(ctx, o, teams, r.progress)
	return &stage{run: r, System: system}, err
}

// close stops a system of the benchmark's own while its clients can still answer, and leaves an operator's without them.
func (s *stage) close() {
	var wait time.Duration
	if !s.Started() {
		wait = setupTime
	}
	s.Close()
	s.hall.Leave(wait)
	for _, w := range s.workers {
		if wait > 0 {
			w.Leave(wait)
		}
		w.Close()
	}
}

func (s *stage) group(t target.Team) string { return t.Group(s.Domain) }

func (s *stage) users(teams ...target.Team) (users []string) {
	for _, t := range teams {
		users = append(users, t.Users(s.Domain)...)
	}
	return users
}

// seat signs users on in this process.
func (s *stage) seat(ctx context.Context, users []string) ([]*crowd.Member, error) {
	before := len(s.hall.Members)
	tokens, err := s.Tokens(ctx, users)
	if err == nil {
		err = s.hall.SignOn(ctx, crowd.Logins{Access: s.Access, Tokens: tokens})
	}
	return s.hall.Members[before:], err
}

func (s *stage) hire(ctx context.Context, members int) (*crowd.Workers, error) {
	w, err := crowd.Hire(ctx, members, s.progress)
	if err == nil {
		s.workers = append(s.workers, w)
	}
	return w, err
}

// audience signs users on in workers.
func (s *stage) audience(ctx context.Context, users []string) (*crowd.Workers, error) {
	s.say("signing on %d users", len(users))
	tokens, err := s.Tokens(ctx, users)
	if err != nil {
		return nil, err
	}
	w, err := s.hire(ctx, len(users))
	if err != nil {
		return nil, err
	}
	return w, w.SignOn(ctx, crowd.Logins{Access: s.Access, Tokens: tokens})
}

// profile runs work, under the profiler if --profile asks for that.
func (s *stage) profile(ctx context.Context, label string, work func() error) error {
	if s.options.Profile == "" {
		return work()
	}
	name := strings.NewReplacer(" ", "-", ",", "").Replace(s.Scenario + "-" + label)
	return s.Profile(ctx, filepath.Join(s.options.Profile, name), work)
}

// observe is profile, and also reports what the services and Redis have used.
func (s *stage) observe(ctx context.Context, label string, work func() error) error {
	s.say("measuring: %s", label)
	return s.profile(ctx, label, func() error {
		redisBefore, _ := s.Redis(ctx)
		before, began := s.CPU(ctx), time.Now()
		if err := work(); err != nil {
			return err
		}
		elapsed := time.Since(began).Seconds()
		s.Show(label+": services' CPU", (s.CPU(ctx)-before)/elapsed, "cores")
		s.Show(label+": services' RSS", s.Metrics(ctx).Get("process_resident_memory_bytes")/mega, "MB")
		if s.options.Redis != "" {
			cpu, memory := s.Redis(ctx)
			s.Show(label+": Redis's CPU", (cpu-redisBefore)/elapsed*100, "% of a core")
			s.Show(label+": Redis's memory", memory/mega, "MB")
		}
		return nil
	})
}

func (r *run) delays(spreads ...figures.Spread) { r.Delays = slices.Concat(r.Delays, spreads) }

// bigTeam is a caller and so many others.
func bigTeam(others int) target.Team {
	return target.Team{Name: fmt.Sprint("big", others), Size: others + 1}
}

// briefTeam is bigTeam, but its calls end a second after the floor falls idle.
func briefTeam(others int) target.Team {
	return target.Team{Name: fmt.Sprint("brief", others), Size: others + 1, Hang: time.Second}
}

func smallTeams(count int) []target.Team {
	teams := make([]target.Team, count)
	for n := range teams {
		teams[n] = target.Team{Name: fmt.Sprint("small", n), Size: crowd.TeamSize}
	}
	return teams
}
