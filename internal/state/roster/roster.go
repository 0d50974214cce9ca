// Package roster is how replicas find each other and notice that one has died.
// Each renews its entry in the store several times a second, and reads the others'.
package roster

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/store"
)

const (
	key store.Key = "replicas"
	// generationField is made up by whoever finds it missing, so it tells a store that has come back empty.
	generationField store.Field = "generation"
)

const (
	beatsPerSilence = 7
	// burial is how long a dead member's entry stays.
	burial = time.Minute
	// settling is how long after a replica's loss its dialogs may still turn up elsewhere.
	settling = 10 * time.Second
	// recovery is how long after the store has lost data the replicas need to write theirs again.
	recovery = 2 * time.Second
	// quickestRestart is less than a replica needs to start and sign a client on.
	quickestRestart = 10 * time.Millisecond
)

// Config describes this replica.
type Config struct {
	Service  Service
	Name     string
	SIP, RPC netip.AddrPort
	// Silence is how long a replica's entry may stand still before it counts as dead.
	Silence time.Duration
	Store   store.Store
	Log     *slog.Logger
	Metrics prometheus.Registerer
}

// Watcher is told what changes. Its functions must not block, and may be nil.
type Watcher struct {
	// Lost gets a replica that has died or left.
	Lost func(Member)
	// Draining gets a replica that is about to leave.
	Draining func(Member)
	// Lapsed reports that this replica may have been taken for dead, or that the store has lost data.
	Lapsed func()
}

// Roster is this replica's entry, and its view of the others.
type Roster struct {
	config  Config
	stop    context.CancelFunc
	beating sync.WaitGroup
	up      prometheus.Gauge
	losses  prometheus.Counter

	// turn is held for a beat, and guards the fields below it.
	turn       chan struct{}
	began      time.Time
	beat       uint64
	confirmed  uint64 // the last beat that is known to have been stored
	generation []byte
	left       bool

	mu      sync.Mutex
	self    Member
	view    *view
	watcher Watcher
	wipes   uint64
	wiped   time.Time
	failing bool
}

// Join enters this replica, in place of any earlier run under its name.
func Join(ctx context.Context, config Config) (*Roster, error) {
	with := promauto.With(config.Metrics)
	r := &Roster{
		config: config, view: newView(config.Silence), turn: make(chan struct{}, 1),
		self:   Member{Service: config.Service, Name: config.Name, Instance: rand.Text()[:12], SIP: config.SIP, RPC: config.RPC},
		up:     with.NewGauge(prometheus.GaugeOpts{Name: "mcptt_store_up", Help: "1 if the last heartbeat reached the store."}),
		losses: with.NewCounter(prometheus.CounterOpts{Name: "mcptt_replicas_lost_total", Help: "Replicas that this one has seen vanish without handing over."}),
	}
	if err := r.Sync(ctx); err != nil {
		return nil, fmt.Errorf("join the roster: %w", err)
	}
	life, stop := context.WithCancel(context.Background())
	r.stop = stop
	r.beating.Go(func() { r.keepBeating(life) })
	return r, nil
}

// Watch sets who is told of changes from now on.
func (r *Roster) Watch(w Watcher) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.watcher = w
}

func (r *Roster) keepBeating(ctx context.Context) {
	tick := time.NewTicker(r.config.Silence / beatsPerSilence)
	defer tick.Stop()
	for {
		select {
		case <-tick.C:
			bounded, cancel := context.WithTimeout(ctx, time.Second)
			if err := r.Sync(bounded); ctx.Err() == nil {
				r.report(err)
			}
			cancel()
		case <-ctx.Done():
			return
		}
	}
}

func (r *Roster) report(err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case err != nil && !r.failing:
		r.up.Set(0)
		r.config.Log.Warn("the store is unavailable; calls in progress go on", "error", err)
	case err == nil && r.failing:
		r.config.Log.Info("the store is available again")
	}
	r.failing = err != nil
}

// Sync renews this replica's entry, and returns once the view is as new as the call.
func (r *Roster) Sync(ctx context.Context) error {
	asked := time.Now()
	select {
	case r.turn <- struct{}{}:
		defer func() { <-r.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if r.began.After(asked) {
		return nil
	}
	began := time.Now()
	fields, err := r.config.Store.List(ctx, key)
	if err != nil {
		return err
	}
	r.tell(r.take(fields))
	if err := r.write(ctx, fields); err != nil {
		return err
	}
	r.began = began
	r.up.Set(1)
	return nil
}

// Freshen is Sync, unless the view is too new for a replica to have restarted since.
func (r *Roster) Freshen(ctx context.Context) error {
	r.mu.Lock()
	age := time.Since(r.view.read)
	r.mu.Unlock()
	if age < quickestRestart {
		return nil
	}
	return r.Sync(ctx)
}

func fieldOf(m Member) store.Field { return store.Field(string(m.Service) + "/" + m.Name) }

func decode(data []byte) (sighting, bool) {
	var entry statepb.Replica
	if statepb.Decode(data, &entry) != nil {
		return sighting{}, false
	}
	sip, err := netip.ParseAddrPort(entry.GetSip())
	rpc, _ := netip.ParseAddrPort(entry.GetRpc()) // one without it serves SIP all the same
	return sighting{Member{Service(entry.GetService()), entry.GetName(), entry.GetInstance(), sip, rpc, entry.GetDraining()}, entry.GetBeat()}, err == nil
}

// take brings a reading into the view. The store has lost data if its generation is new, or our own beat has gone back.
func (r *Roster) take(fields map[store.Field][]byte) (news, Watcher) {
	r.mu.Lock()
	defer r.mu.Unlock()
	now, wiped := time.Now(), r.generation != nil && !bytes.Equal(r.generation, fields[generationField])
	var others []sighting
	for field, data := range fields {
		switch s, ok := decode(data); {
		case !ok || field == generationField:
		case field != fieldOf(r.self):
			others = append(others, s)
		case s.Instance == r.self.Instance:
			wiped = wiped || s.beat < r.confirmed
		case r.beat == 0:
			r.view.lost[r.self.Service] = now
		case !wiped && !r.left:
			r.config.Log.Error("another process runs under this replica's name", "replica", r.self.Name, "address", s.SIP.String())
		}
	}
	if r.generation = fields[generationField]; wiped {
		r.wipes, r.wiped, r.confirmed = r.wipes+1, now, 0
		r.config.Log.Warn("the store has lost data; this replica writes its own again")
	}
	return r.view.observe(now, others, wiped), r.watcher
}

func (r *Roster) tell(n news, w Watcher) {
	for _, m := range n.lost {
		if !m.Draining {
			r.losses.Inc()
		}
		r.config.Log.Info("a replica is gone", "replica", m.Name, "of", string(m.Service))
		if w.Lost != nil {
			w.Lost(m)
		}
	}
	for _, m := range n.draining {
		if w.Draining != nil {
			w.Draining(m)
		}
	}
	if n.lapse && w.Lapsed != nil {
		w.Lapsed()
	}
}

func (r *Roster) write(ctx context.Context, fields map[store.Field][]byte) error {
	if r.left {
		return nil
	}
	r.beat++
	self := r.Self()
	change := store.Change{Expect: map[store.Field][]byte{generationField: r.generation}, Set: map[store.Field][]byte{
		fieldOf(self): statepb.Encode(&statepb.Replica{
			Version: statepb.Version, Service: string(self.Service), Name: self.Name, Instance: self.Instance,
			Sip: self.SIP.String(), Rpc: self.RPC.String(), Beat: r.beat, Draining: self.Draining,
		}),
	}}
	generation := r.generation
	if generation == nil {
		generation = []byte(rand.Text())
		change.Set[generationField] = generation
	}
	for _, m := range r.longDead() {
		change.Expect[fieldOf(m)], change.Delete = fields[fieldOf(m)], append(change.Delete, fieldOf(m))
	}
	err := r.config.Store.Apply(ctx, key, change)
	if errors.Is(err, store.ErrConflict) { // another replica has done the same, or the store was emptied
		if fields, err = r.config.Store.List(ctx, key); err != nil {
			return err
		}
		r.tell(r.take(fields))
		return r.write(ctx, fields)
	}
	if err == nil {
		r.generation, r.confirmed = generation, r.beat
	}
	return err
}

func (r *Roster) longDead() (members []Member) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, w := range r.view.members {
		if w.dead && time.Since(w.changed) > burial {
			members = append(members, w.Member)
		}
	}
	return members
}

// Drain tells the others to bring this replica no new work.
func (r *Roster) Drain(ctx context.Context) error {
	r.mu.Lock()
	r.self.Draining = true
	r.mu.Unlock()
	return r.Sync(ctx)
}

// Leave removes this replica's entry, so that the others need not wait for its silence. It may be called again.
func (r *Roster) Leave(ctx context.Context) {
	r.stop()
	r.beating.Wait()
	r.turn <- struct{}{}
	defer func() { <-r.turn }()
	if !r.left {
		r.left = true
		if err := r.config.Store.Apply(ctx, key, store.Change{Delete: []store.Field{fieldOf(r.Self())}}); err != nil {
			r.config.Log.Warn("this replica could not leave the roster", "error", err)
		}
	}
}
