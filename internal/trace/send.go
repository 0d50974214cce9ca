package trace

import (
	"context"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/state/statepb"
)

const (
	// parcelBytes, and one more message, are well within the largest that NATS takes by default.
	parcelBytes = 256 << 10
	maxParcels  = 1024
	// patience is how long a parcel waits for NATS.
	patience    = 10 * time.Second
	publishTime = 2 * time.Second
	retryTime   = 250 * time.Millisecond
)

// parcel is one message of the stream. One without sightings follows a trace's last.
type parcel struct {
	trace     string
	sightings []*statepb.Sighting
	bytes     int
	made      time.Time
}

// pack masks the sightings that a trace shows, and hands them to send.
func (r *Recorder) pack(l lanes, due []*sighting) {
	parcels := map[string]parcel{}
	for _, in := range due {
		r.intake.release(in)
		var records []*statepb.Sighting
		if len(in.traces) > 0 {
			r.guard(func() { records = l.describe(in) })
		}
		for _, id := range in.traces {
			p := parcels[id]
			for _, record := range records {
				if r.spend(id, in.time, len(record.GetMessage())) {
					p.trace, p.sightings, p.bytes = id, append(p.sightings, record), p.bytes+len(record.GetMessage())
				}
			}
			if parcels[id] = p; p.bytes >= parcelBytes {
				r.post(p)
				delete(parcels, id)
			}
		}
	}
	for _, p := range parcels {
		r.post(p)
	}
}

// spend reports whether a trace was running at the time, and has room for a message.
func (r *Recorder) spend(id string, at time.Time, bytes int) bool {
	r.mu.Lock()
	rec := r.recordings[id]
	running, fits := rec != nil && at.Before(rec.end), false
	if running {
		rec.messages, rec.bytes = rec.messages+1, rec.bytes+bytes
		fits = rec.messages <= maxMessages && rec.bytes <= maxBytes
	}
	r.mu.Unlock()
	if running && !fits {
		r.lose(id, lostToLimit, 1)
	}
	return fits
}

func (r *Recorder) post(p parcel) {
	if p.made = time.Now(); len(p.sightings) == 0 {
		return
	}
	select {
	case r.outbox <- p:
	default:
		r.lose(p.trace, lostToStream, len(p.sightings))
	}
}

func (r *Recorder) send() {
	js, failing := r.traces.jetStream(), false
	for p := range r.outbox {
		if len(p.sightings) == 0 {
			r.update(p.trace, func(rec *recording) { rec.stored = true })
			r.follower.Wake()
			continue
		}
		// A replica that stops does not wait for each parcel in turn.
		if failing = failing && r.life.Err() != nil || !r.store(js, p); failing {
			r.lose(p.trace, lostToStream, len(p.sightings))
		} else {
			r.stored.Add(float64(len(p.sightings)))
		}
	}
}

func (r *Recorder) store(js jetstream.JetStream, p parcel) bool {
	id, data := stack.NewToken(), statepb.Encode(&statepb.Sightings{Version: statepb.Version, Sightings: p.sightings})
	for time.Since(p.made) < patience {
		ctx, cancel := context.WithTimeout(context.Background(), publishTime)
		_, err := js.Publish(ctx, subjectPrefix+p.trace, data, jetstream.WithMsgID(id), jetstream.WithRetryAttempts(0))
		if err != nil {
			_, _ = r.traces.stream(ctx) // NATS may have come back without it; the next attempt shows
		}
		if cancel(); err == nil {
			return true
		}
		select {
		case <-time.After(retryTime):
		case <-r.life.Done():
			return false
		}
	}
	return false
}
