package controlling

import (
	"context"
	"errors"

	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	"github.com/mcptt/mcptt/services/controlling/emergency"
)

// message serves an emergency alert, its cancellation, and the cancellation of a group's state outside a call (12.1.3).
func (s *Service) message(ctx context.Context, r *request) error {
	r.kind = emergency.Message
	if parts, err := s.parse(r); err != nil {
		return err
	} else if r.personal() {
		return s.relayRequest(ctx, r, parts)
	} else if data := parts.Find(body.Regroup); len(data) > 0 {
		return s.regroupBySIP(ctx, r, data)
	}
	if !r.info.Indicates() {
		return refusal.Malformed(errors.New("mcptt-info has no alert-ind, emergency-ind or imminentperil-ind"))
	}
	if err := s.resolve(ctx, r); err != nil {
		return err
	}
	if err := r.pass(messageChecks); err != nil {
		return err
	}
	if err := s.gatherRights(ctx, r); err != nil {
		return err
	}
	err := s.host.Locked(ctx, r.groupID, func() (err error) {
		if _, r.outcome, err = s.apply(ctx, r.groupID, r.emergency()); err == nil {
			s.announce(r.groupID, r.outcome)
		}
		return err
	})
	if err != nil {
		return err
	}
	r.tx.Respond(sipmsg.NewResponse(sipmsg.OK))
	s.acknowledge(ctx, r)
	return nil
}

// acknowledge tells the sender that its alert or cancellation has arrived.
func (s *Service) acknowledge(ctx context.Context, r *request) {
	info := mcinfo.Info{Alert: r.info.Alert, ClientID: r.info.ClientID}
	if r.info.Alert != mcinfo.Absent {
		info.AlertReceived = mcinfo.True
	}
	if r.info.Emergency == mcinfo.False {
		info.Emergency, info.EmergencyReceived = mcinfo.False, mcinfo.True
	}
	if r.info.ImminentPeril == mcinfo.False {
		info.ImminentPeril = mcinfo.False
	}
	sender, err := s.sender(ctx, r)
	if err != nil {
		s.config.Log.Warn("an alert could not be acknowledged", "user", string(r.user), "group", string(r.groupID), "error", err)
	}
	for _, to := range sender {
		focus.Tell(s.config.Link.SIP, s.config.Identities.Controlling, to, r.groupID, info, nil)
	}
}

// subscribe serves a subscription to a call's conference state (10.1.3.4.1).
func (s *Service) subscribe(ctx context.Context, r *request) error {
	if event, _ := sipmsg.CutParams(r.tx.Request.Get(sipmsg.Event)); event != sipmsg.ConferenceEvent {
		return refusal.New(sipmsg.BadEvent, "RFC 6665 8.3.2", "only the conference event package is served here").With(sipmsg.AllowEvents, sipmsg.ConferenceEvent)
	}
	if served, err := s.host.WatchByPeer(ctx, r.tx); served {
		return err
	}
	if _, err := s.parse(r); err != nil {
		return err
	}
	noCall := focus.NoSuchCall()
	c := s.host.Of(r.groupID)
	if c == nil {
		return s.host.PassOn(ctx, r.tx, r.groupID, noCall)
	}
	if r.session != "" && r.session != c.ID {
		return noCall
	}
	if err := s.resolve(ctx, r); err != nil {
		return err
	}
	if err := r.pass(subscribeChecks); err != nil {
		return err
	}
	if c.rules.GetBroadcast() {
		return refusal.Warn(sipmsg.TemporarilyUnavailable, refusal.BroadcastSubscription, "10.1.3.4.1", "the call is a broadcast")
	}
	var err error
	c.Queue.Wait(func() {
		if err = noCall; !c.Ended {
			err = c.Watch(r.tx, r.user, r.info.ClientID)
		}
	})
	return err
}

func (s *Service) procedureFor(tx *stack.ServerTx) func(context.Context, *request) error {
	switch tx.Request.Method {
	case sipmsg.INVITE:
		return s.admit
	case sipmsg.MESSAGE:
		return s.message
	case sipmsg.SUBSCRIBE:
		return s.subscribe
	case sipmsg.PUBLISH:
		return s.publish
	case sipmsg.OPTIONS:
		return s.probe
	default:
		return nil
	}
}
