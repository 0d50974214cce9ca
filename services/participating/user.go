package participating

import (
	"context"
	"errors"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/mcptt/mcptt/internal/runtime/bus"
	"github.com/mcptt/mcptt/internal/runtime/serial"
	"github.com/mcptt/mcptt/internal/runtime/work"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/state/compact"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/services/participating/rules"
)

// retryDelay is the wait before expired state is removed again, after the store failed.
const retryDelay = 2 * time.Second

type userRecord = compact.Message[statepb.User, *statepb.User]

// user owns one user's record on this replica. Changes run on its queue, one after another.
type user struct {
	service *Service
	id      ident.User
	queue   serial.Queue
	expiry  serial.Timer
	dialogs []stack.DialogID // of the subscriptions that this replica serves
	// record is the latest that was read or written, and wipes the roster's count before that.
	record *userRecord
	wipes  uint64

	// These are guarded by the registry's lock.
	devices []*device
	holds   int
	served  bool
}

func (u *user) device(id ident.Client) *device {
	if i := slices.IndexFunc(u.devices, func(d *device) bool { return d.id == id }); i >= 0 {
		return u.devices[i]
	}
	return nil
}

// change is an edit of a user's record.
type change struct {
	// edit may run more than once, and its error leaves the record as it was.
	edit func(record *statepb.User, now time.Time) error
	// stored runs once the edit is stored, before subscribers are notified.
	stored func(record *statepb.User)
}

// update makes a change to a user's record, and returns when it is stored.
func (s *Service) update(ctx context.Context, id ident.User, c change) (err error) {
	u := s.registry.hold(id)
	defer s.registry.release(u)
	u.queue.Wait(func() {
		if panicked := serial.Catch(func() { err = u.commit(ctx, c) }); panicked != nil {
			err = panicked
		}
	})
	return err
}

func (u *user) commit(ctx context.Context, c change) error {
	s := u.service
	var notices []rules.Notice
	var regroups []rules.RegroupNotice
	var abroad []ident.Group
	var wipes uint64
	var before *statepb.User
	record, written, err := s.records.Update(ctx, u.id, func(record *statepb.User) (err error) {
		last := u.record.Load()
		// A client that is missing has logged off elsewhere, unless the store has lost it. The roster can tell.
		if rules.Lacks(record, last, s.replica) {
			if err := s.roster.Sync(ctx); err != nil {
				return err
			}
		}
		if wipes = s.roster.Wipes(); wipes != u.wipes && last != nil {
			rules.Restore(record, last, s.replica)
		}
		// An edit may bring back a client whose leaving was missed. Its relays here are out of date, and must go first.
		if rules.Moved(record, last, s.replica) {
			u.adopt(proto.CloneOf(record))
		}
		now := time.Now()
		if before = nil; len(users.Aliases(record)) > 0 {
			before = proto.CloneOf(record)
		}
		had := rules.AbroadOf(record, s.foreign)
		notices, err = rules.Apply(record, s.replica, now, func() (err error) {
			if c.edit != nil {
				err = c.edit(record, now)
			}
			abroad = rules.AwaitPartners(record, had, rules.AbroadOf(record, s.foreign))
			return err
		})
		regroups = rules.TakeRegroupNotices(record, u.reaches)
		return err
	})
	if _, refused := errors.AsType[*refusal.Error](err); refused {
		return err
	} else if err != nil {
		return refusal.Later("RFC 3261 21.5.1", "the store is unavailable", err)
	}
	s.settleAliases(ctx, before, record, wipes != u.wipes)
	for i := 0; wipes != u.wipes && i < len(record.GetClients()); i++ {
		_ = s.index(ctx, u.id, record.GetClients()[i]) // the next REGISTER makes up for a failure
	}
	u.wipes = wipes
	u.adopt(record)
	if c.stored != nil {
		c.stored(record)
	}
	for _, notice := range notices {
		u.notify(record, notice)
	}
	for _, notice := range regroups {
		u.tellOfRegroup(notice)
	}
	if s.abroad.changed(u.id, abroad...); written {
		s.config.Bus.Publish(bus.UserChanged, s.replica+" "+string(u.id))
	}
	return nil
}

// adopt brings what this replica keeps in memory into line with the record.
func (u *user) adopt(record *statepb.User) {
	s := u.service
	var clients []*statepb.Client
	for _, c := range record.GetClients() {
		if c.GetReplica() == s.replica {
			clients = append(clients, c)
		}
	}
	u.routeSubscriptions(record)
	served := len(clients)+len(u.dialogs) > 0
	u.record = compact.Of(record)
	s.registry.adopt(u, record, clients, served)
	if next, ok := users.NextExpiry(record); ok && served {
		u.expiry.Set(&u.queue, time.Until(next), u.refresh)
	} else {
		u.expiry.Stop()
	}
}

// refresh reads the record again, removes what has expired, and tells subscribers.
func (u *user) refresh() { u.commitAlone(change{}) }

// commitAlone makes a change that no request waits for. It runs on the queue.
func (u *user) commitAlone(c change) {
	s := u.service
	defer s.registry.release(s.registry.hold(u.id))
	if !s.registry.current(u) {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), work.Timeout)
	defer cancel()
	if err := u.commit(ctx, c); err != nil {
		s.config.Log.Warn("a user's record could not be brought up to date", "user", string(u.id), "error", err)
		u.expiry.Set(&u.queue, retryDelay, u.refresh)
	}
}
