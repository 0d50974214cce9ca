package bench

import (
	"context"
	"fmt"
	"net/netip"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/speech"
)

const (
	// atOnce is how many clients sign on or off at the same time.
	atOnce = 64
	// straggle is how long frames may take to arrive after the last was sent, before they count as lost.
	straggle  = 2 * time.Second
	setupTime = time.Minute
)

// crowd is one talker, the first client, and its listeners.
type crowd struct {
	clients   []*client.Client
	call      *client.Call
	listening []*client.Call
	connected chan *client.Call
	heard     atomic.Int64
	expected  atomic.Int64
	complete  chan struct{}
}

func gather(ctx context.Context, s *server, listeners int) (*crowd, error) {
	c := &crowd{clients: make([]*client.Client, listeners+1), connected: make(chan *client.Call, listeners), complete: make(chan struct{}, 1)}
	signOns, ctx := errgroup.WithContext(ctx)
	signOns.SetLimit(atOnce)
	for n := range c.clients {
		signOns.Go(func() error {
			token, err := s.issuer.Issue(userID(n), forever)
			if err == nil {
				c.clients[n], err = client.SignOn(ctx, client.Config{Servers: []string{s.addresses.SIP}, Token: token})
			}
			if err == nil && n > 0 {
				go c.listen(c.clients[n])
			}
			return err
		})
	}
	return c, signOns.Wait()
}

func (c *crowd) listen(listener *client.Client) {
	for event := range listener.Events() {
		switch e := event.(type) {
		case client.Connected:
			c.connected <- e.Call
		case client.Voice:
			if c.heard.Add(1) == c.expected.Load() {
				c.complete <- struct{}{}
			}
		}
	}
}

func (c *crowd) leave() {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	var signOffs errgroup.Group
	signOffs.SetLimit(atOnce)
	for _, member := range c.clients {
		if member != nil {
			signOffs.Go(func() error { return member.Close(ctx) })
		}
	}
	_ = signOffs.Wait() // the server is about to be thrown away
}

// connect places the call, and returns how long it took until every listener was in it.
func (c *crowd) connect(ctx context.Context) (_ time.Duration, err error) {
	ctx, cancel := context.WithTimeout(ctx, setupTime)
	defer cancel()
	began := time.Now()
	if c.call, err = c.clients[0].Call(ctx, group, client.CallOptions{}); err != nil {
		return 0, err
	}
	for range len(c.clients) - 1 {
		select {
		case call := <-c.connected:
			c.listening = append(c.listening, call)
		case <-ctx.Done():
			return 0, fmt.Errorf("only %d of %d listeners joined the call", len(c.listening), len(c.clients)-1)
		}
	}
	return time.Since(began), nil
}

func (c *crowd) addresses() []netip.AddrPort {
	addresses := make([]netip.AddrPort, len(c.listening))
	for i, call := range c.listening {
		addresses[i] = call.SpeechAddr()
	}
	return addresses
}

// hear counts what the listeners get while send, which returns the CPU that it measured, sends each the frames.
func (c *crowd) hear(ctx context.Context, frames int, send func() (time.Duration, error)) (m measurement, err error) {
	expected := frames * len(c.listening)
	c.heard.Store(0)
	c.expected.Store(int64(expected))
	if m.cpu, err = send(); err != nil {
		return m, err
	}
	select {
	case <-c.complete:
	case <-time.After(straggle):
	case <-ctx.Done():
		return m, ctx.Err()
	}
	m.delivered = int(c.heard.Load())
	m.lost = expected - m.delivered
	return m, nil
}

// talk holds the floor for so many frames, and returns the CPU that the services used from request to release.
func (c *crowd) talk(ctx context.Context, s *server, frames int) (time.Duration, error) {
	before, err := s.cpu(ctx)
	if err == nil {
		err = c.call.Press(ctx)
	}
	if err != nil {
		return 0, err
	}
	clip := speech.Call()
	err = c.call.Play(ctx, func(yield func(client.Frame, error) bool) {
		for i := 0; i < frames && yield(client.Frame(clip[i%len(clip)]), nil); {
			i++
		}
	})
	c.call.Release()
	if err != nil {
		return 0, err
	}
	after, err := s.cpu(ctx)
	return after - before, err
}
