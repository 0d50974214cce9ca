package trace

import (
	"net/netip"
	"time"

	"github.com/mcptt/mcptt/internal/runtime/serial"
	"github.com/mcptt/mcptt/internal/state/roster"
	"github.com/mcptt/mcptt/internal/trace/tap"
)

// sort sleeps while no trace runs.
func (r *Recorder) sort() {
	defer close(r.outbox)
	for {
		select {
		case <-r.wake:
			r.sortWhileOn()
		case <-r.life.Done():
			return
		}
	}
}

func (r *Recorder) sortWhileOn() {
	s, ticker := newSieve(), time.NewTicker(tickTime)
	defer ticker.Stop()
	l := lanes{self: r.traces.Roster.Self(), replicas: map[netip.AddrPort]roster.Member{}}
	traces := r.tap.Traces()
	for {
		select {
		case in := <-r.intake.queue:
			if now := r.tap.Traces(); now != nil { // what was seen before the last trace ended is still its own
				traces = now
			}
			r.sift(s, in, traces)
			continue
		case <-ticker.C:
		}
		r.mu.Lock()
		r.aim()
		r.mu.Unlock()
		if n := r.intake.dropped.Swap(0); n > 0 {
			r.lose("", lostToOverload, int(n))
		}
		for _, m := range everyReplica(r.traces.Roster) {
			l.replicas[m.SIP] = m
		}
		if !r.tap.On() && len(r.intake.queue) == 0 {
			r.pack(l, s.take(time.Now().Add(sealedTime)))
			return
		}
		r.pack(l, s.take(time.Now()))
	}
}

func (r *Recorder) sift(s *sieve, in *sighting, traces []tap.Trace) {
	var held bool
	r.guard(func() {
		if in.sip != nil && in.sip.Sent && in.sip.Identify != nil {
			in.client, in.core = in.sip.Identify(in.sip.Flow, in.sip.Message, true)
		}
		held = s.add(in, traces)
	})
	if !held {
		r.intake.release(in)
	}
}

// guard keeps a fault in tracing from ending the process.
func (r *Recorder) guard(f func()) {
	if err := serial.Catch(f); err != nil {
		r.log.Error("a message could not be traced", "error", err)
		r.lose("", lostToFault, 1)
	}
}
