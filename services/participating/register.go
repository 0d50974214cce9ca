package participating

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	"github.com/mcptt/mcptt/services/participating/rules"
)

// The lengths of a registration, in seconds. The longest is what TS 24.229 has handsets ask for.
const (
	defaultRegistration = 3600
	maxRegistration     = 600_000
)

// register serves a client's own REGISTER (7.3.2, in direct mode).
func (s *Service) register(ctx context.Context, r *request) error {
	if err := r.read(); err != nil {
		return err
	}
	req := r.tx.Request
	contact := req.Address(sipmsg.Contact)
	seconds, err := registrationTime(req, contact)
	if err != nil {
		return refusal.Malformed(err)
	}
	switch {
	case req.Get(sipmsg.Contact) == "": // RFC 3261 10.2.3: only a question
		r.tx.Respond(currentRegistration(r.sender))
		return nil
	case r.info.AccessToken == "" && r.sender == nil: // the token may follow in a PUBLISH
		r.tx.Respond(registered(req, contact, seconds))
		return nil
	}
	b, err := s.bindingOf(ctx, r, seconds, "7.3.2")
	if err != nil {
		return err
	}
	if seconds == 0 {
		return s.signOff(ctx, b.user, b.client, "", func(*statepb.User) { r.tx.Respond(sipmsg.NewResponse(sipmsg.OK)) })
	}
	return s.editClient(ctx, r, b, func(c *statepb.Client, now time.Time) error {
		c.Contact, c.RegisteredUntil = strings.Clone(contact.URI), rules.Until(now, seconds)
		return nil
	}, func(*statepb.User) *sipmsg.Message { return registered(req, contact, seconds) })
}

func registrationTime(req *sipmsg.Message, contact sipmsg.Address) (uint32, error) {
	seconds, err := req.Seconds(sipmsg.Expires, defaultRegistration)
	if value, found := contact.Params.Get("expires"); found {
		if seconds, found = sipmsg.ParseSeconds(value); !found {
			return 0, errors.New("the expires parameter of Contact is not a number of seconds")
		}
	}
	if value := req.Get(sipmsg.Contact); err == nil && contact.URI == "" && value != "" && (value != "*" || seconds != 0) {
		return 0, errors.New("malformed Contact")
	}
	return min(seconds, maxRegistration), err
}

func registered(req *sipmsg.Message, contact sipmsg.Address, seconds uint32) *sipmsg.Message {
	res := sipmsg.NewResponse(sipmsg.OK)
	if seconds > 0 {
		contact.Params = contact.Params.With("expires", sipmsg.FormatSeconds(seconds))
		res.Add(sipmsg.Contact, contact.String()).Add(sipmsg.Expires, sipmsg.FormatSeconds(seconds)).
			Add(sipmsg.PAssociatedURI, "<"+req.Address(sipmsg.To).URI+">")
	}
	return res
}

func currentRegistration(sender *device) *sipmsg.Message {
	res := sipmsg.NewResponse(sipmsg.OK)
	if sender != nil {
		if c := sender.binding.Load(); c.GetContact() != "" {
			res.Add(sipmsg.Contact, "<"+c.GetContact()+">;expires="+sipmsg.FormatSeconds(rules.Remaining(c.GetRegisteredUntil(), time.Now())))
		}
	}
	return res
}
