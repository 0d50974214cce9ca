package bench

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/bench/baseline"
	"github.com/mcptt/mcptt/internal/cli/bench/crowd"
	"github.com/mcptt/mcptt/internal/cli/bench/figures"
	"github.com/mcptt/mcptt/internal/cli/bench/target"
)

const retransmissions = "mcptt_sip_retransmissions_total"

// round sets a briefTeam's call up, with the floor for its caller, and has the server release it.
func (p *party) round(ctx context.Context, joined *figures.Delays) error {
	delays, err := p.connect(ctx, client.CallOptions{RequestFloor: true})
	if err != nil {
		return err
	}
	joined.Take(delays)
	return p.release(ctx)
}

// rounds repeats round for --duration, and returns the microseconds of CPU for a member of one.
func (p *party) rounds(ctx context.Context, label string) (float64, error) {
	if err := p.round(ctx, new(figures.Delays)); err != nil { // the first fills the caches
		return 0, err
	}
	var joined figures.Delays
	var cpu float64
	calls := 0
	err := p.observe(ctx, label, func() (err error) {
		before := p.CPU(ctx)
		for end := time.Now().Add(p.Duration); err == nil && time.Now().Before(end); calls++ {
			err = p.round(ctx, &joined)
		}
		cpu = p.CPU(ctx) - before
		return err
	})
	perMember := cpu * micro / float64(calls*(p.listeners+1))
	p.Show(label+": set-up and release of a member", perMember, "µs")
	p.delays(joined.Spread(label + ": a member is in the call"))
	return perMember, err
}

func setupTeams(o options) []target.Team { return []target.Team{briefTeam(o.members(500) - 1)} }

func setup(ctx context.Context, r *run) error { return againstKamailio(ctx, r, false, 1) }

func preEstablished(ctx context.Context, r *run) error { return againstKamailio(ctx, r, true, 0.5) }

func againstKamailio(ctx context.Context, r *run, sessions bool, factor float64) error {
	var ours float64
	if err := r.withParty(ctx, setupTeams(r.options), func(p *party) (err error) {
		if sessions {
			if err := errors.Join(p.others.PreEstablish(ctx), crowd.Each(ctx, p.callers, crowd.PreEstablish)); err != nil {
				return err
			}
		}
		ours, err = p.rounds(ctx, fmt.Sprint(p.listeners+1, " members"))
		if sent := p.Metrics(ctx).Get("mcptt_call_control_messages_total"); sessions && err == nil && sent < float64(2*p.listeners) {
			return errors.New("the calls did not use the pre-established sessions")
		}
		return err
	}); err != nil {
		return err
	}
	r.say("measuring: Kamailio")
	theirs, err := baseline.Kamailio(ctx, int(250*r.Duration.Seconds()))
	if err != nil {
		r.Note("Kamailio was not measured: %v", err)
		theirs = math.NaN()
	}
	r.Show("a call, Kamailio", theirs*micro, "µs")
	r.Judge("a member to Kamailio's call", ours/(theirs*micro), "times", factor)
	return ctx.Err()
}

func largeTeams(o options) []target.Team { return []target.Team{briefTeam(o.members(3000) - 1)} }

// large judges the worst of three calls, of which the first finds the caches cold.
func large(ctx context.Context, r *run) error {
	const calls = 3
	return r.withParty(ctx, largeTeams(r.options), func(p *party) error {
		var all figures.Delays
		var repeats float64
		err := p.observe(ctx, fmt.Sprint(p.listeners+1, " members"), func() error {
			for n := range calls {
				before := p.Metrics(ctx).Get(retransmissions)
				services, clients := p.CPU(ctx), p.others.CPU()
				joined, err := p.connect(ctx, client.CallOptions{RequestFloor: true})
				if err != nil {
					return err
				}
				r.Show(fmt.Sprintf("call %d: the last member is in", n+1), joined.Percentile(100), "ms")
				r.Show(fmt.Sprintf("call %d: services' CPU until then", n+1), (p.CPU(ctx)-services)*kilo, "ms")
				r.Show(fmt.Sprintf("call %d: clients' CPU until then", n+1), (p.others.CPU()-clients)*kilo, "ms")
				all.Take(joined)
				if err := p.release(ctx); err != nil {
					return err
				}
				repeats = max(repeats, p.Metrics(ctx).Get(retransmissions)-before)
			}
			return nil
		})
		if err == nil {
			r.Judge("worst call: the last member is in", all.Percentile(100), "ms", 1000)
			r.Judge("worst call: retransmissions for 100 members", 100*repeats/float64(p.listeners+1), "messages", 1)
			r.delays(all.Spread("a member is in the call"))
		}
		return err
	})
}

func growthTeams(o options) []target.Team {
	few, many := o.members(300)-1, o.members(3000)-1
	return []target.Team{briefTeam(few), briefTeam(many), bigTeam(few), bigTeam(many), bigTeam(o.members(maxMembers))}
}

func growth(ctx context.Context, r *run) error {
	teams := growthTeams(r.options)
	var setups, packets [2]float64
	for n := range 2 {
		label := fmt.Sprint(teams[n].Size, " members")
		if err := r.withParty(ctx, teams[n:][:1], func(p *party) (err error) {
			setups[n], err = p.rounds(ctx, label)
			return err
		}); err != nil {
			return err
		}
		if err := r.withParty(ctx, teams[2+n:][:1], func(p *party) (err error) {
			packets[n], err = p.converse(ctx, label+" hear", r.Duration)
			return err
		}); err != nil {
			return err
		}
	}
	r.Judge("set-up and release: many to few", setups[1]/setups[0], "times", 1.3)
	r.Judge("voice: many to few", packets[1]/packets[0], "times", 1.3)
	return r.withParty(ctx, teams[4:], func(p *party) error {
		_, err := p.converse(ctx, fmt.Sprint(teams[4].Size, " members hear"), min(r.Duration, burst*client.FrameDuration))
		return err
	})
}

// converse has everybody join a call and hear speech, and returns the microseconds of CPU for a packet.
func (p *party) converse(ctx context.Context, label string, length time.Duration) (perPacket float64, err error) {
	err = p.observe(ctx, label, func() error {
		joined, err := p.connect(ctx, client.CallOptions{})
		if err != nil {
			return err
		}
		t, err := p.throughServices(ctx, length, true)
		if err != nil {
			return err
		}
		perPacket = t.perPacket()
		p.Show(label+": the last member is in", joined.Percentile(100), "ms")
		p.Show(label+": a packet", perPacket, "µs")
		p.Judge(label+": lost", float64(t.lost), "frames", 0)
		return nil
	})
	return perPacket, err
}
