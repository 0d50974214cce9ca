package bench

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/bench/crowd"
	"github.com/mcptt/mcptt/internal/cli/bench/figures"
	"github.com/mcptt/mcptt/internal/cli/bench/target"
	"github.com/mcptt/mcptt/internal/sip/stack"
)

// callKind is what a team of the soak does.
type callKind string

const (
	prearranged callKind = "prearranged"
	chat        callKind = "chat"
	private     callKind = "private"
	emergency   callKind = "emergency"
	overSession callKind = "pre-established"
)

func callKinds() []callKind { return []callKind{prearranged, chat, private, emergency, overSession} }

const (
	// stuckTime outlasts T1, which frees a floor whose release was lost, and the repeats of a request.
	stuckTime = 10 * time.Second
	// warmUp is how long memory grows in any case, as transactions are remembered.
	warmUp = 2 * stack.Timeout
)

func soakTeams(o options) (teams []target.Team) {
	for n := range o.scaled(10) {
		for _, kind := range callKinds() {
			teams = append(teams, target.Team{Name: fmt.Sprint(kind, n), Size: crowd.TeamSize, Chat: kind == chat, Privileged: true})
		}
	}
	return teams
}

// soaking is the soak's counts.
type soaking struct {
	*stage
	setups       map[callKind]*figures.Delays
	floors       figures.Delays
	stuck, mute  atomic.Int64
	owed, cutOff atomic.Int64
}

func soak(ctx context.Context, r *run) error {
	if r.Own() && !r.Isolated {
		return r.isolate(ctx)
	}
	teams := soakTeams(r.options)
	s, err := r.open(ctx, teams...)
	if err != nil {
		return err
	}
	defer s.close()
	members, err := s.seat(ctx, s.users(teams...))
	if err != nil {
		return err
	}
	k, kinds := &soaking{stage: s, setups: map[callKind]*figures.Delays{}}, callKinds()
	for _, kind := range kinds {
		k.setups[kind] = new(figures.Delays)
	}
	team := func(n int) []*crowd.Member { return members[n*crowd.TeamSize:][:crowd.TeamSize] }
	for n := slices.Index(kinds, overSession); n < len(teams); n += len(kinds) {
		if err := crowd.Each(ctx, team(n), crowd.PreEstablish); err != nil {
			return err
		}
	}
	before := s.Metrics(ctx)
	return s.observe(ctx, fmt.Sprint(len(teams), " groups"), func() error {
		var calling sync.WaitGroup
		end := time.Now().Add(r.Soak)
		for n := range teams {
			calling.Go(func() {
				for turn := 0; crowd.Until(ctx, time.Now().Add(time.Second+time.Duration(n)*time.Millisecond)) && time.Now().Before(end); turn++ {
					first := turn % crowd.TeamSize
					k.call(ctx, kinds[n%len(kinds)], s.group(teams[n]), slices.Concat(team(n)[first:], team(n)[:first]))
				}
			})
		}
		live := k.watch(ctx, end)
		calling.Wait()
		k.judge(ctx, before, live)
		return ctx.Err()
	})
}

// watch returns the live memory at even intervals after the warm-up.
func (k *soaking) watch(ctx context.Context, end time.Time) (live []float64) {
	began, interval := time.Now(), max(k.Soak/40, 2*time.Second)
	for due := began.Add(interval); due.Before(end) && crowd.Until(ctx, due); due = due.Add(interval) {
		m := k.Memory(ctx)
		k.say("%d frames heard, %d stuck floors, live %.1f MB, RSS %.1f MB", k.hall.Tally().Heard, k.stuck.Load(), m.Live/mega, m.Resident/mega)
		if time.Since(began) > warmUp {
			live = append(live, m.Live)
		}
	}
	return live
}

// drift returns by how many percent the median of the last third of samples exceeds that of the first, or NaN if they are too few.
func drift(samples []float64) float64 {
	third := len(samples) / 3
	if third < 2 {
		return math.NaN()
	}
	median := func(part []float64) float64 { return slices.Sorted(slices.Values(part))[len(part)/2] }
	return 100 * (median(samples[len(samples)-third:])/median(samples[:third]) - 1)
}

func (k *soaking) judge(ctx context.Context, before target.Metrics, live []float64) {
	gauges := []string{"mcptt_calls", "mcptt_call_participants", "mcptt_relays", "mcptt_media_legs", "mcptt_sip_dialogs"}
	var after target.Metrics
	k.say("waiting for the last calls to end")
	crowd.Await(ctx, 2*stack.Timeout, time.Second, func() bool {
		after = k.Metrics(ctx)
		return !slices.ContainsFunc(gauges, func(name string) bool { return after.Get(name) > before.Get(name) })
	})
	for _, name := range gauges {
		k.Judge("left over: "+name, after.Get(name)-before.Get(name), "", 0)
	}
	k.Judge("stuck floors", float64(k.stuck.Load()), "", 0)
	k.Judge("turns that a listener heard nothing of", float64(k.mute.Load()), "", 0)
	k.Judge("growth of live memory", drift(live), "%", 5)
	if math.IsNaN(drift(live)) {
		k.Note("the growth of memory needs metrics, and a --soak-time of at least 90s")
	}
	dropped := k.droppedShare(ctx)
	k.Show("UDP packets dropped", dropped, "%")
	k.Judge("that is off 2% by", math.Abs(dropped-2), "points", 0.5)
	calls, failed := 0, int(k.cutOff.Load())
	for _, kind := range callKinds() {
		spread := k.setups[kind].Spread("set-up: " + string(kind))
		k.delays(spread)
		calls, failed = calls+spread.Count+spread.Lost, failed+spread.Lost
	}
	k.Show("calls", float64(calls), "")
	k.Judge("calls that failed", 100*float64(failed)/float64(calls), "%", 1)
	voice := new(figures.Delays)
	voice.Take(&k.hall.Timings.MouthToEar)
	voice.Fail(max(0, int(k.owed.Load())-voice.Count()))
	k.delays(k.floors.Spread("access time"), voice.Spread("mouth to ear"))
}

// call places one call, has two members take a turn each, and has everybody leave.
func (k *soaking) call(ctx context.Context, kind callKind, group string, team []*crowd.Member) {
	if kind == private {
		team = team[:2]
	}
	defer func() { _ = crowd.Each(ctx, team, crowd.HangUp) }() // a call that stays is found at the end
	due := time.Now()
	err := place(ctx, kind, group, team)
	k.setups[kind].Record(due, err)
	for talker := 0; talker < 2 && err == nil; talker++ {
		if err = k.turn(ctx, team, talker); err != nil {
			k.cutOff.Add(1)
		}
	}
	if kind == emergency {
		bounded, cancel := context.WithTimeout(ctx, setupTime)
		defer cancel()
		if call := team[0].Current(); call != nil {
			err = errors.Join(err, call.CancelPriority(bounded))
		}
	}
	if err != nil && ctx.Err() == nil {
		k.say("%s: %v", group, err)
	}
}

func place(ctx context.Context, kind callKind, group string, team []*crowd.Member) (err error) {
	ctx, cancel := context.WithTimeout(ctx, setupTime)
	defer cancel()
	switch kind {
	case chat:
		err = crowd.Each(ctx, team, func(ctx context.Context, m *crowd.Member) error {
			_, err := m.Call(ctx, group, client.CallOptions{Chat: true})
			return err
		})
	case private:
		_, err = team[0].CallUser(ctx, team[1].User(), client.CallOptions{})
	case emergency:
		_, err = team[0].Call(ctx, group, client.CallOptions{Priority: client.Emergency})
	default:
		_, err = team[0].Call(ctx, group, client.CallOptions{})
	}
	if err != nil {
		return err
	}
	return crowd.Joined(ctx, team)
}

const soakFrames = 50

func (k *soaking) turn(ctx context.Context, team []*crowd.Member, talker int) (err error) {
	call, due := team[talker].Current(), time.Now()
	if call == nil {
		return client.ErrCallEnded
	}
	bounded, cancel := context.WithTimeout(ctx, stuckTime)
	defer cancel()
	granted := crowd.Await(bounded, stuckTime, 2*lull, func() bool {
		err = call.Press(bounded)
		return err == nil || errors.Is(err, client.ErrCallEnded)
	})
	if k.floors.Record(due, err); !granted {
		k.stuck.Add(1)
	}
	if err != nil {
		return fmt.Errorf("ask for the floor: %w", err)
	}
	heard := make([]int, len(team))
	for n, m := range team {
		heard[n] = m.Heard()
	}
	k.owed.Add(int64(soakFrames * (len(team) - 1)))
	err = crowd.Talk(ctx, soakFrames, call)
	call.Release()
	crowd.Until(ctx, time.Now().Add(2*lull))
	for n, m := range team {
		if err == nil && n != talker && m.Heard() == heard[n] {
			k.mute.Add(1)
			return fmt.Errorf("%s heard nothing", m.User())
		}
	}
	return err
}
