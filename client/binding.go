package client

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/pocsettings"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

const (
	// registrationSeconds is also how long the server goes on calling a client that has vanished.
	registrationSeconds = 3600
	// keepAliveInterval is shorter than the time for which NATs keep a UDP mapping.
	keepAliveInterval = 20 * time.Second
	// serverTimeout is how long one of several servers has to take the client.
	serverTimeout = 2 * time.Second
	maxBackoff    = 5 * time.Second
)

// lock waits until nothing else changes the binding or the affiliations.
func (c *Client) lock(ctx context.Context) (unlock func(), err error) {
	if c.life.Err() != nil {
		return nil, ErrClosed
	}
	select {
	case c.changing <- struct{}{}:
		return func() { <-c.changing }, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-c.life.Done():
		return nil, ErrClosed
	}
}

// signOn tries each server once, beginning with the first'th.
func (c *Client) signOn(ctx context.Context, first int) error {
	unlock, err := c.lock(ctx)
	if err != nil {
		return err
	}
	defer unlock()
	var failures []error
	for i := range c.config.Servers {
		server := (first + i) % len(c.config.Servers)
		if err = c.signOnAt(ctx, server); err == nil {
			return nil
		}
		failures = append(failures, fmt.Errorf("sign on at %s: %w", c.config.Servers[server], err))
		if refused, ok := errors.AsType[*RefusedError](err); ok && refused.Status < 500 || ctx.Err() != nil {
			break
		}
	}
	return errors.Join(failures...)
}

func (c *Client) signOnAt(ctx context.Context, server int) error {
	remote, err := transport.Resolve(ctx, c.config.Servers[server], c.sockets.Addr().Addr())
	if err != nil {
		return err
	}
	flow := transport.Flow{Remote: remote}
	if c.config.TCP {
		flow.Protocol = transport.TCP
	}
	c.queue.Wait(func() {
		c.flow, c.server = flow, server
		c.registration = stack.NewDialog(string(c.user), string(c.user), "sip:"+c.services.Domain, c.contact(), flow)
	})
	c.sockets.Connect(flow)
	if len(c.config.Servers) > 1 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, serverTimeout)
		defer cancel()
	}
	if err := c.register(ctx, registrationSeconds, c.config.Token); err != nil {
		return err
	}
	for _, step := range [...]func(context.Context) error{c.publishSettings, c.subscribe, c.restoreAffiliations} {
		if err := step(ctx); err != nil {
			return err
		}
	}
	c.queue.Wait(func() { c.keepUp(time.Now()) })
	return nil
}

func (c *Client) contact() string { return sipmsg.ServiceContact(c.sip.URI("client", c.flow.Protocol)) }

// newDialog returns the dialog for a request to the participating function.
func (c *Client) newDialog() *stack.Dialog {
	return stack.NewDialog(string(c.user), c.services.Participating, c.services.Participating, c.contact(), c.flow)
}

// request sends what build makes on the queue, and returns the 2xx.
func (c *Client) request(ctx context.Context, build func() *sipmsg.Message) (*sipmsg.Message, error) {
	final := make(chan *sipmsg.Message, 1)
	var tx *stack.ClientTx
	c.queue.Wait(func() {
		tx = c.sip.Send(build(), c.flow, func(res *sipmsg.Message) {
			if res.Status.Final() {
				final <- res
			}
		})
	})
	select {
	case res := <-final:
		if !res.Status.Success() {
			return nil, failure(res)
		}
		return res, nil
	case <-c.closed:
		tx.Abandon()
		return nil, ErrClosed
	case <-ctx.Done():
		tx.Abandon()
		return nil, fmt.Errorf("%w: %w", ErrNoResponse, ctx.Err())
	}
}

// register is service authorisation (7.2.1) if it has a token, else a refresh or, for 0 seconds, log-off.
func (c *Client) register(ctx context.Context, seconds uint32, token string) error {
	_, err := c.request(ctx, func() *sipmsg.Message {
		req := c.registration.Request(sipmsg.REGISTER).Add(sipmsg.Expires, sipmsg.FormatSeconds(seconds))
		if token == "" {
			return req
		}
		return content.Attach(req, content.Info(mcinfo.Info{AccessToken: mcinfo.Token(token), ClientID: c.id}))
	})
	return err
}

// about returns a request about the user's own state, with mcptt-info before the other bodies.
func (c *Client) about(dialog *stack.Dialog, method sipmsg.Method, event string, parts ...body.Part) *sipmsg.Message {
	req := dialog.Request(method).Add(sipmsg.Event, event).Add(sipmsg.Expires, sipmsg.FormatSeconds(sipmsg.MaxSeconds)).
		Add(sipmsg.PPreferredService, sipmsg.ICSI)
	return content.Attach(req, append(body.Parts{content.Info(mcinfo.Info{RequestURI: string(c.user), ClientID: c.id})}, parts...)...)
}

// publishSettings is 7.2.3.
func (c *Client) publishSettings(ctx context.Context) error {
	entity := pocsettings.Entity{ID: string(c.id), AnswerMode: pocsettings.Automatic}
	if c.config.ManualAnswer {
		entity.AnswerMode = pocsettings.Manual
	}
	settings := body.Part{Type: body.PocSettings, Data: pocsettings.Settings{Entities: []pocsettings.Entity{entity}}.Marshal()}
	res, err := c.request(ctx, func() *sipmsg.Message { return c.about(c.newDialog(), sipmsg.PUBLISH, sipmsg.SettingsEvent, settings) })
	if err == nil {
		granted, _ := res.Seconds(sipmsg.Expires, sipmsg.MaxSeconds)
		c.queue.Do(func() { c.granted = time.Duration(max(granted, 1)) * time.Second })
	}
	return err
}

// keepUp holds the flow open, and renews the client's state on the server half way through its life.
func (c *Client) keepUp(renewed time.Time) {
	renewal := time.Until(renewed.Add(min(c.granted, registrationSeconds*time.Second) / 2))
	if c.life.Err() != nil {
		return
	}
	if renewal > keepAliveInterval {
		c.upkeep.Set(&c.queue, keepAliveInterval, func() {
			_ = c.sockets.KeepAlive(c.flow) // a lost connection is reported by itself
			c.keepUp(renewed)
		})
		return
	}
	c.upkeep.Set(&c.queue, renewal, func() { c.recover(nil) })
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
	c.upkeep.Stop()
	if cause != nil {
		c.events.put(Offline{cause})
	}
	go c.retry(c.server, cause != nil)
}

func (c *Client) retry(first int, offline bool) {
	for backoff := 100 * time.Millisecond; ; backoff = min(2*backoff, maxBackoff) {
		err := c.signOn(c.life, first)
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
			c.events.put(Online{c.config.Servers[c.server]})
		}
		if !c.sockets.Connected(c.flow) {
			c.lost(c.flow)
		}
	})
}
