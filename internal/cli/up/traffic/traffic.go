// Package traffic is made-up crews who keep talking, so that a console has something to show.
// They are ordinary clients: the services know nothing of them but their documents.
package traffic

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

const (
	// requestTime bounds a request, and queueTime the wait for the floor, which a visitor may hold.
	requestTime = 10 * time.Second
	queueTime   = 30 * time.Second
	// stopTime bounds each step of clearing up.
	stopTime = 2 * time.Second
	// regrouped is the warning of TS 24.379 4.4.2 for a call to a group that is part of a regroup.
	regrouped = 148
)

// Config says where the crews of Fleet sign on.
type Config struct {
	Servers []string
	Domain  string
	Token   func(ident.User) (string, error)
	// Beat is the unit of turns and pauses. A second is natural.
	Beat time.Duration
	Log  *slog.Logger
}

// Start signs the crews on and sets them talking. ctx bounds only the signing on.
// stop cancels their emergency, ends their calls and logs them off.
func Start(ctx context.Context, config Config) (stop func(), err error) {
	var crews []*crew
	var talking sync.WaitGroup
	life, end := context.WithCancel(context.WithoutCancel(ctx))
	stop = func() {
		end()
		talking.Wait()
		for _, c := range crews {
			talking.Go(c.signOff)
		}
		talking.Wait()
	}
	signedOn := 0
	for _, s := range stations() {
		c := &crew{station: s, group: uri(s.name), beat: config.Beat, log: config.Log.With("group", uri(s.name))}
		crews = append(crews, c)
		for _, p := range s.people {
			m, err := signOn(ctx, config, p.name, signedOn)
			if signedOn++; err != nil {
				stop()
				return nil, fmt.Errorf("sign %s on: %w", p.name, err)
			}
			c.members = append(c.members, m)
		}
	}
	for _, c := range crews {
		talking.Go(func() { c.run(life) })
	}
	return stop, nil
}

// member is one of a crew.
type member struct {
	*client.Client
	// call is the latest group call, which may be over, and regroup the latest that the member was told of.
	call    atomic.Pointer[client.Call]
	regroup atomic.Pointer[string]
	// moved is set by a regroup, until the member's next turn.
	moved atomic.Bool
}

// signOn spreads the members over the servers by their number.
func signOn(ctx context.Context, config Config, name string, number int) (*member, error) {
	token, err := config.Token(ident.User(uri(name)))
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, requestTime)
	defer cancel()
	first, m := number%len(config.Servers), new(member)
	if m.Client, err = client.SignOn(ctx, client.Config{
		Servers: slices.Concat(config.Servers[first:], config.Servers[:first]), Domain: config.Domain, Token: token, Queueing: true,
		ClientID: uuid.NewSHA1(uuid.NameSpaceURL, []byte(uri(name))).URN(), // it replaces the client of a run that was killed
	}); err != nil {
		return nil, err
	}
	go m.follow()
	return m, nil
}

func (m *member) follow() {
	for event := range m.Events() {
		switch e := event.(type) {
		case client.Connected:
			m.call.Store(e.Call)
		case client.RegroupCreated:
			m.regroup.Store(&e.ID)
			m.moved.Store(true)
		}
	}
}

// current returns the call that the member is in, or nil.
func (m *member) current() *client.Call {
	call := m.call.Load()
	if call == nil {
		return nil
	}
	select {
	case <-call.Done():
		return nil
	default:
		return call
	}
}

// join gets the member into the group's call, whatever an operator has done to that.
func (m *member) join(ctx context.Context, group string, options client.CallOptions) (*client.Call, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTime)
	defer cancel()
	if call, moved := m.current(), m.moved.Swap(false); call != nil && (!moved || call.Group() != group || call.TemporaryGroup() != "") {
		return m.Call(ctx, call.Group(), options)
	} else if err := m.hangUp(ctx); err != nil { // a group's call goes on by itself until somebody calls its regroup
		return nil, err
	}
	if !slices.Contains(m.Affiliations(), group) {
		if err := m.Affiliate(ctx, group); err != nil {
			return nil, err
		}
	}
	call, err := m.Call(ctx, group, options)
	if refused, ok := errors.AsType[*client.RefusedError](err); ok && refused.Warning == regrouped && m.regroup.Load() != nil {
		options.Constituent = group
		return m.Call(ctx, *m.regroup.Load(), options)
	}
	return call, err
}

func (m *member) hangUp(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, requestTime)
	defer cancel()
	if call := m.current(); call != nil {
		return call.Hangup(ctx)
	}
	return nil
}
