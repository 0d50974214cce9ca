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
	var sifted time.Time // all that was seen before then has left the intake
	for {
		select {
		case in := <-r.intake.queue:
			if now := r.tap.Traces(); now != nil { // what was seen before the last trace ended is still its own
				traces = now
			}
			sifted = in.time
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
		on, now, idle := r.tap.On(), time.Now(), len(r.intake.queue) == 0
		if idle {
			sifted = now
		}
		if !on && idle {
			r.pack(l, s.take(now.Add(sealedTime)))
			r.finish(now)
			return
		}
		if r.pack(l, s.take(now)); len(s.held) > 0 {
			r.finish(s.held[0].time)
		} else {
			r.finish(sifted)
		}
	}
}

// finish marks the end of each trace that can get no more messages, given that all from before a time are packed.
func (r *Recorder) finish(packed time.Time) {
	var finished []string
	r.mu.Lock()
	for id, rec := range r.recordings {
		if _, full := rec.lost[lostToLimit]; !rec.packed && (full || !rec.end.After(packed)) {
			rec.packed, finished = true, append(finished, id)
		}
	}
	r.mu.Unlock()
	for _, id := range finished {
		r.outbox <- parcel{trace: id}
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
