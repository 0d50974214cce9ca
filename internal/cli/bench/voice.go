package bench

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/bench/baseline"
	"github.com/mcptt/mcptt/internal/cli/bench/crowd"
	"github.com/mcptt/mcptt/internal/cli/bench/figures"
	"github.com/mcptt/mcptt/internal/cli/bench/target"
)

const (
	// burst is the frames of one turn. A held listener's socket has room for about twice as many.
	burst = 100
	// lull lets the servers finish what is under way, on either side of what is measured.
	lull = 100 * time.Millisecond
)

// traffic is what listeners got from one sender.
type traffic struct {
	delivered, lost int
	cpu             float64
	delays          figures.Delays
}

// perPacket is in microseconds.
func (t *traffic) perPacket() float64 { return t.cpu * micro / float64(t.delivered) }

// sender sends each listener frames from the first on, and returns the seconds of CPU that it took.
// It does that within around, and what does not count outside.
type sender func(first, frames int, around func(func() error) error) (float64, error)

// hear has send give each listener so much speech, in turns. Held listeners read theirs after each turn.
func (p *party) hear(ctx context.Context, length time.Duration, held bool, send sender) (*traffic, error) {
	t, frames := new(traffic), int(length/client.FrameDuration)
	around := func(work func() error) error { return work() }
	if held {
		around = p.others.Hold
	}
	before, err := p.others.Tally(ctx)
	for first := 0; first < frames && err == nil; first += burst {
		count := min(burst, frames-first)
		cpu, unsent := send(first, count, around)
		owed, last := before.Heard+t.delivered+count*p.listeners, -1
		for heard := before.Heard + t.delivered; heard > last && heard < owed && err == nil; { // for as long as frames come
			var tally crowd.Tally
			tally, err = p.others.Await(ctx, crowd.Straggle, func(t crowd.Tally) bool { return t.Heard >= owed })
			last, heard, t.delivered = heard, tally.Heard, tally.Heard-before.Heard
		}
		t.cpu, err = t.cpu+cpu, errors.Join(unsent, err)
	}
	if err != nil {
		return nil, err
	}
	timings, err := p.others.Timings(ctx)
	t.lost = frames*p.listeners - t.delivered
	t.delays.Take(&timings.MouthToEar)
	t.delays.Fail(t.lost)
	return t, err
}

// metered returns the CPU that a relay uses for what send sends.
func metered(ctx context.Context, around func(func() error) error, cpu func() float64, send func() error) (used float64, err error) {
	err = around(func() error {
		before := cpu()
		err := send()
		crowd.Until(ctx, time.Now().Add(lull))
		// A relay that has fallen behind is still at work. After Straggle, more than the clients' pings must show that.
		for waited := lull; waited < setupTime; waited += lull {
			last, busy := used, 0.1
			if waited > crowd.Straggle {
				busy = 0.4
			}
			if used = cpu() - before; !(used-last > busy*lull.Seconds()) {
				break
			}
			crowd.Until(ctx, time.Now().Add(lull))
		}
		return err
	})
	return used, err
}

func (p *party) throughServices(ctx context.Context, length time.Duration, held bool) (*traffic, error) {
	return p.hear(ctx, length, held, func(_, frames int, around func(func() error) error) (cpu float64, err error) {
		err = p.withFloors(ctx, func() (err error) {
			cpu, err = metered(ctx, around, func() float64 { return p.CPU(ctx) }, func() error { return crowd.Talk(ctx, frames, p.calls...) })
			return err
		})
		return cpu, err
	})
}

// rival is a baseline for voice. Given the listeners, it returns where a loop must send, and whose CPU counts if not the loop's.
type rival func(ctx context.Context, listeners []netip.AddrPort) (*baseline.Program, []netip.AddrPort, error)

func bareLoop(_ context.Context, listeners []netip.AddrPort) (*baseline.Program, []netip.AddrPort, error) {
	return nil, listeners, nil
}

// throughRival measures a baseline with the listeners held or awake, once for each of modes.
func (p *party) throughRival(ctx context.Context, start rival, modes ...bool) (results []*traffic, err error) {
	listeners, unknown := p.others.Addresses(ctx)
	loop, err := p.hire(ctx, 0)
	if err = errors.Join(unknown, err); err != nil {
		return nil, err
	}
	relay, to, err := start(ctx, listeners)
	if err != nil {
		return nil, err
	} else if relay != nil {
		defer relay.Stop()
	}
	for n, held := range modes {
		t, err := p.hear(ctx, p.Duration, held, func(first, frames int, around func(func() error) error) (cpu float64, err error) {
			send := func() (err error) {
				cpu, err = loop.Loop(ctx, crowd.Loop{To: to, Talkers: len(p.teams), Frames: frames, First: first + n*int(p.Duration/client.FrameDuration)})
				return err
			}
			if relay != nil {
				return metered(ctx, around, relay.CPU, send)
			}
			err = around(send)
			return cpu, err
		})
		if err != nil {
			return nil, err
		}
		results = append(results, t)
	}
	return results, nil
}

// against measures a baseline to the party's listeners. Those of an encrypted or an operator's system take no plain
// packets from here, so as many others stand in for them.
func (p *party) against(ctx context.Context, name string, start rival, modes ...bool) (results []*traffic, err error) {
	p.say("measuring: %s", name)
	if p.Own() && !p.Encrypt {
		return p.throughRival(ctx, start, modes...)
	}
	err = p.withPartyOn(ctx, target.Options{Access: target.Access{Domain: p.options.Domain}}, p.teams, func(plain *party) (err error) {
		if _, err = plain.connect(ctx, client.CallOptions{}); err == nil {
			results, err = plain.throughRival(ctx, start, modes...)
		}
		return err
	})
	return results, err
}

// compare judges the services' CPU for a packet against so many times a baseline's.
func (p *party) compare(ctx context.Context, label, name string, start rival, factor float64) error {
	if _, err := p.connect(ctx, client.CallOptions{}); err != nil {
		return err
	}
	var held, awake *traffic
	err := p.observe(ctx, label, func() (err error) {
		awake, err = p.throughServices(ctx, p.Duration, false)
		return err
	})
	if err == nil {
		p.say("measuring: %s, held", label)
		err = p.profile(ctx, label+" held", func() (err error) {
			held, err = p.throughServices(ctx, p.Duration, true)
			return err
		})
	}
	if err != nil {
		return err
	}
	theirs, err := p.against(ctx, name, start, true, false)
	if err != nil {
		p.Note("%s was not measured: %v", name, err)
		theirs = []*traffic{{cpu: math.NaN()}, {cpu: math.NaN()}}
	} else if lost := theirs[0].lost + theirs[1].lost; lost > 0 {
		p.Note("%s: %s lost %d packets", label, name, lost)
	}
	p.Show(label+": a packet, listeners awake", awake.perPacket(), "µs")
	p.Show(label+": a packet, listeners awake, "+name, theirs[1].perPacket(), "µs")
	p.Show(label+": a packet", held.perPacket(), "µs")
	p.Show(label+": a packet, "+name, theirs[0].perPacket(), "µs")
	p.Judge(label+": services to "+name, held.perPacket()/theirs[0].perPacket(), "times", factor)
	p.Judge(label+": lost", float64(held.lost+awake.lost), "frames", 0)
	p.delays(awake.delays.Spread(label+": mouth to ear"), theirs[1].delays.Spread(label+": "+name))
	return ctx.Err()
}

func voiceTeams(o options) []target.Team {
	if o.Sized {
		return quickTeams(o)
	}
	return []target.Team{bigTeam(o.members(500)), bigTeam(o.members(3000))}
}

func voice(ctx context.Context, r *run) error {
	for _, team := range voiceTeams(r.options) {
		if err := r.withParty(ctx, []target.Team{team}, func(p *party) error {
			return p.compare(ctx, fmt.Sprint(p.listeners, " listeners"), "bare UDP loop", bareLoop, 1.5)
		}); err != nil {
			return err
		}
	}
	return nil
}

func groupsTeams(o options) []target.Team { return smallTeams(o.scaled(500)) }

func groups(ctx context.Context, r *run) error {
	return r.withParty(ctx, groupsTeams(r.options), func(p *party) error {
		return p.compare(ctx, fmt.Sprint(len(p.teams), " groups"), "rtpengine", baseline.RTPEngine, 0.5)
	})
}

func quickTeams(o options) []target.Team { return []target.Team{bigTeam(o.Listeners)} }

// quick is "mcptt bench" without a scenario.
func quick(ctx context.Context, r *run) error {
	return r.withParty(ctx, quickTeams(r.options), func(p *party) error {
		joined, err := p.connect(ctx, client.CallOptions{})
		var services *traffic
		if err == nil {
			err = p.observe(ctx, "voice", func() (err error) {
				services, err = p.throughServices(ctx, r.Duration, true)
				return err
			})
		}
		if err != nil {
			return err
		}
		bare, err := p.against(ctx, "bare UDP loop", bareLoop, true)
		if err != nil {
			return err
		}
		r.Show("a packet", services.perPacket(), "µs")
		r.Show("a packet, bare UDP loop", bare[0].perPacket(), "µs")
		r.Judge("lost", float64(services.lost), "frames", 0)
		row := func(name string, t *traffic) string {
			return fmt.Sprintf("%-14s %10d %6d %13.2f µs\n", name, t.delivered, t.lost, t.perPacket())
		}
		r.summary = fmt.Sprintf("\n%d listeners, %d frames each. All were in the call %.0f ms after it was placed.\n\n%-14s %10s %6s %16s\n%s%s"+
			"\nThe services take %.2f times the CPU of the bare loop.\n",
			p.listeners, r.Duration/client.FrameDuration, joined.Percentile(100), "", "delivered", "lost", "CPU a packet",
			row("all services", services), row("bare UDP loop", bare[0]), services.perPacket()/bare[0].perPacket())
		return nil
	})
}
