package client

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/sip/transport"
)

const (
	// keepAliveInterval is shorter than the time for which NATs keep a UDP mapping.
	keepAliveInterval = 20 * time.Second
	// In a call the server is pinged each second in which no speech came. It is lost after maxPings without an answer.
	callPingInterval = time.Second
	pingTimeout      = 400 * time.Millisecond
	maxPings         = 5
	maxBackoff       = 5 * time.Second
	// resumeTime is how long a server has to resume the client's calls before it is asked about them.
	resumeTime = 1500 * time.Millisecond
)

// keepUp renews the client's state on the server half way through its life, and watches the server until then.
func (c *Client) keepUp() {
	if c.life.Err() == nil {
		c.renewal.Set(&c.queue, min(c.granted, registrationSeconds*time.Second)/2, func() { c.recover(nil) })
		c.ping(0)
	}
}

// ping holds the flow open, and notices a server that used to answer and no longer does.
func (c *Client) ping(unanswered int) {
	switch {
	case c.voiced.Swap(false) && unanswered == 0 && time.Since(c.pinged) < keepAliveInterval:
		c.awaitPing()
	case unanswered < maxPings:
		c.pinged = time.Now()
		_ = c.sockets.KeepAlive(c.flow) // a lost connection is reported by itself
		c.watch.Set(&c.queue, pingTimeout, func() { c.ping(unanswered + 1) })
	case c.ponged:
		c.recover(fmt.Errorf("%w: it has stopped answering keep-alives", ErrNoResponse))
	default:
		c.watch.Set(&c.queue, keepAliveInterval, func() { c.ping(maxPings - 1) })
	}
}

func (c *Client) pong(flow transport.Flow) {
	if flow == c.flow {
		c.ponged = true
		c.awaitPing()
	}
}

func (c *Client) awaitPing() {
	interval := keepAliveInterval
	if len(c.calls) > 0 {
		interval = callPingInterval
	}
	if c.life.Err() == nil {
		c.watch.Set(&c.queue, interval, func() { c.ping(0) })
	}
}

// follow moves to the replica that has sent a request within one of the client's dialogs, since it has taken the client over.
func (c *Client) follow(flow transport.Flow) {
	if flow != c.flow && !c.signingOn {
		c.flow = flow
		c.ping(0)
		c.followProfile()
	}
}

func (c *Client) lost(flow transport.Flow) {
	if flow == c.flow && c.granted > 0 {
		c.recover(fmt.Errorf("%w: the connection was lost", ErrNoResponse))
	}
}

// recover signs on again until that works. cause is nil for a renewal, which the application need not hear of.
func (c *Client) recover(cause error) {
	if c.recovering || c.life.Err() != nil {
		return
	}
	c.recovering = true
	c.renewal.Stop()
	c.watch.Stop()
	next := slices.Index(c.config.Servers, c.server) + 1
	servers := slices.Concat(c.config.Servers[next:], c.config.Servers[:next])
	if cause != nil {
		c.events.put(Offline{cause})
	} else {
		servers = slices.Compact(slices.Insert(servers, 0, c.flow.Remote.String()))
	}
	go c.retry(servers, cause != nil)
}

func (c *Client) retry(servers []string, offline bool) {
	for backoff := 100 * time.Millisecond; ; backoff = min(2*backoff, maxBackoff) {
		err := c.signOn(c.life, servers)
		if err == nil {
			break
		}
		if !offline {
			offline = true
			c.events.put(Offline{err})
		}
		select {
		case <-time.After(backoff/2 + rand.N(backoff/2)):
		case <-c.life.Done():
			return
		}
	}
	c.queue.Do(func() {
		if c.recovering = false; offline {
			c.events.put(Online{c.server})
			for call := range c.calls {
				if call.via == nil {
					call.doubt.Set(&c.queue, resumeTime, call.session.Refresh)
				}
				call.refreshParticipants()
			}
			for _, s := range c.sessions {
				s.doubt.Set(&c.queue, resumeTime, s.session.Refresh)
			}
		}
		if !c.sockets.Connected(c.flow) {
			c.lost(c.flow)
		}
	})
}
