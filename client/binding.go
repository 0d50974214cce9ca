package client

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/mcptt/mcptt/internal/sip/refusal"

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
	// serverTimeout is how long one of several servers has to take the client.
	serverTimeout = 2 * time.Second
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

// signOn tries each server once.
func (c *Client) signOn(ctx context.Context, servers []string) error {
	unlock, err := c.lock(ctx)
	if err != nil {
		return err
	}
	defer unlock()
	var failures []error
	for _, server := range servers {
		if err = c.signOnAt(ctx, server, len(servers) > 1); err == nil {
			return nil
		}
		failures = append(failures, fmt.Errorf("sign on at %s: %w", server, err))
		if refused, ok := errors.AsType[*RefusedError](err); ok && refused.Status < 500 || ctx.Err() != nil {
			break
		}
	}
	return errors.Join(failures...)
}

// signOnAt gives up early on a server if it is one of several.
func (c *Client) signOnAt(ctx context.Context, server string, impatient bool) error {
	remote, err := transport.Resolve(ctx, server, c.sockets.Addr().Addr())
	if err != nil {
		return err
	}
	var flow transport.Flow
	c.queue.Wait(func() {
		flow = c.flowTo(server, remote)
		c.flow, c.server, c.signingOn = flow, server, true
		c.registration = stack.NewDialog(string(c.user), string(c.user), "sip:"+c.services.Domain, c.contact(), flow)
	})
	c.sockets.Connect(flow)
	limit := stack.Timeout + time.Second
	if impatient {
		limit = serverTimeout
	}
	for _, step := range [...]func(context.Context) error{c.authorise, c.publishSettings, c.subscribeToAffiliations, c.restoreAffiliations, c.restoreAliases} {
		bounded, cancel := context.WithTimeout(ctx, limit)
		err := step(bounded)
		if cancel(); err != nil {
			return c.blame(err)
		}
	}
	c.queue.Wait(func() {
		c.signingOn = false
		c.remember()
		c.keepUp()
		c.followProfile()
	})
	return nil
}

func (c *Client) authorise(ctx context.Context) error {
	credentials, err := c.credentials()
	if err != nil {
		return err
	}
	return c.register(ctx, registrationSeconds, credentials...)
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
			return nil, explained(res)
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

// register is service authorisation (7.2.1) if it has credentials, else a refresh or, for 0 seconds, log-off.
func (c *Client) register(ctx context.Context, seconds uint32, credentials ...body.Part) error {
	_, err := c.request(ctx, func() *sipmsg.Message {
		return content.Attach(c.registration.Request(sipmsg.REGISTER).Add(sipmsg.Expires, sipmsg.FormatSeconds(seconds)), credentials...)
	})
	return err
}

// about returns a request about the user's own state, with mcptt-info before the other bodies.
func (c *Client) about(dialog *stack.Dialog, method sipmsg.Method, event string, requestType mcinfo.RequestType, parts ...body.Part) *sipmsg.Message {
	req := dialog.Request(method).Add(sipmsg.Event, event).Add(sipmsg.Expires, sipmsg.FormatSeconds(sipmsg.MaxSeconds)).
		Add(sipmsg.PPreferredService, sipmsg.ICSI)
	return content.Attach(req, append(body.Parts{content.Info(mcinfo.Info{RequestURI: string(c.user), ClientID: c.id, RequestType: requestType})}, parts...)...)
}

// publishSettings is 7.2.3.
func (c *Client) publishSettings(ctx context.Context) error {
	entity := pocsettings.Entity{ID: string(c.id), AnswerMode: pocsettings.Automatic}
	if c.config.ManualAnswer {
		entity.AnswerMode = pocsettings.Manual
	}
	settings := body.Part{Type: body.PocSettings, Data: pocsettings.Settings{Entities: []pocsettings.Entity{entity}}.Marshal()}
	res, err := c.request(ctx, func() *sipmsg.Message {
		return c.about(c.newDialog(), sipmsg.PUBLISH, sipmsg.SettingsEvent, "", settings)
	})
	// An IMS core answers REGISTER itself, and may pass the token on later or never (7.2.2).
	if refused, ok := errors.AsType[*RefusedError](err); ok && (refused.Warning == int(refusal.UserUnknown) || c.lacksCSK(refused.Warning)) {
		var credentials body.Parts
		if credentials, err = c.credentials(); err != nil {
			return err
		}
		res, err = c.request(ctx, func() *sipmsg.Message {
			return content.Attach(c.about(c.newDialog(), sipmsg.PUBLISH, sipmsg.SettingsEvent, ""), append(credentials, settings)...)
		})
	}
	if err == nil {
		granted, _ := res.Seconds(sipmsg.Expires, sipmsg.MaxSeconds)
		c.queue.Do(func() { c.granted = time.Duration(max(granted, 1)) * time.Second })
	}
	return err
}
