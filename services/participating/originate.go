package participating

import (
	"context"
	"errors"
	"net/netip"
	"slices"

	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/state/documents"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/recipients"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// origination is a client's request for a group call.
type origination struct {
	*request
	offer sdp.Description
	// controlling is the way to the group's controlling function.
	controlling transport.Flow
	// leave ends the call's turn at the turnstile.
	leave func()
}

// originate is 10.1.1.3.1.1 up to where a relay takes over.
func (s *Service) originate(ctx context.Context, r *request) (err error) {
	o := &origination{request: r}
	if o.leave, err = s.turnstile.enter(ctx); err != nil { // step 1
		return err
	}
	if err := s.admit(ctx, o); err != nil {
		o.leave()
		return err
	}
	s.newRelay(r.sender, r.group, nil, o.forward, func(err error) {
		o.leave()
		r.refuse(err)
	})
	return nil
}

func (s *Service) admit(ctx context.Context, o *origination) error {
	unreadable := s.readCall(ctx, o) // first, so that the log has the group
	if err := o.identify("10.1.1.3.1.1 step 2"); err != nil {
		return err
	}
	if unreadable != nil {
		return unreadable
	}
	for _, check := range [...]func(context.Context, *origination) error{s.mayCallGroups, readOffer, s.findControlling} {
		if err := check(ctx, o); err != nil {
			return err
		}
	}
	return nil
}

// readCall finds the group and the kind of call, wherever real clients put them.
func (s *Service) readCall(ctx context.Context, o *origination) (err error) {
	if publicIdentity(o.tx.Request.URI) == s.config.Identities.PreEstablished {
		return refusal.Warn(sipmsg.Forbidden, refusal.NotAllowed, "8.2.2", "pre-established session not supported")
	}
	if err := o.read(); err != nil {
		return err
	}
	named := o.info.RequestURI
	if named == "" && o.sender != nil {
		named = s.groupNamedElsewhere(ctx, o)
	}
	switch o.info.SessionType {
	case "":
		o.info.SessionType = mcinfo.Prearranged
	case mcinfo.Prearranged, mcinfo.Chat:
	default:
		return refusal.Warn(sipmsg.Forbidden, refusal.NotAllowed, "6.3.1.1", "lack of support for this session-type")
	}
	o.group, err = content.Identity("mcptt-request-uri", named, ident.ParseGroup)
	return err
}

// groupNamedElsewhere returns a known group that stands in the Request-URI, or alone in a list of callees.
func (s *Service) groupNamedElsewhere(ctx context.Context, o *origination) string {
	candidates := []string{publicIdentity(o.tx.Request.URI)}
	if listed, _ := recipients.Parse(o.parts.Find(body.ResourceLists)); len(listed) == 1 {
		candidates = append(candidates, listed[0])
	}
	for _, candidate := range candidates {
		id, err := ident.ParseGroup(candidate)
		if err == nil {
			_, err = s.config.Documents.Group(ctx, id)
		}
		if err == nil {
			if o.info.SessionType == mcinfo.Private {
				o.info.SessionType = mcinfo.Prearranged
			}
			return candidate
		}
	}
	return ""
}

func (s *Service) mayCallGroups(ctx context.Context, o *origination) error {
	const clause = "10.1.1.3.1.1 step 3"
	id := o.sender.user.id
	if slices.Contains(s.config.Policy.NoGroupCalls, id) {
		return refusal.Warn(sipmsg.Forbidden, refusal.NoPrearrangedCalls, clause, "the setting no-group-calls names the user")
	}
	// The profile was enabled at sign-on, which stands while it cannot be fetched.
	if profile, err := s.config.Documents.Profile(ctx, id); !errors.Is(err, documents.ErrUnavailable) && !profile.GetEnabled() {
		return refusal.Warn(sipmsg.Forbidden, refusal.NoPrearrangedCalls, clause, "the user no longer has an enabled profile")
	}
	return nil
}

func readOffer(_ context.Context, o *origination) (err error) {
	o.offer, err = content.Description(o.parts, "10.1.1.3.1.1 step 4")
	return err
}

// findControlling takes a group to be ours if it is in our domain or has a document here.
func (s *Service) findControlling(ctx context.Context, o *origination) (err error) {
	const clause = "10.1.1.3.1.1 step 8"
	if o.group.Domain() != s.config.Identities.Domain {
		if _, err := s.config.Documents.Group(ctx, o.group); errors.Is(err, documents.ErrNotFound) {
			return refusal.Warn(sipmsg.NotFound, refusal.NoControllingFunction, clause, "the group is in another domain and has no document here")
		}
	}
	if o.controlling, err = s.controllingFor(ctx, o.group, netip.AddrPort{}); err != nil {
		return refusal.Later(clause, "the controlling function cannot be reached", err)
	}
	return nil
}

// forward is steps 9 to 17.
func (o *origination) forward(r *relay) error {
	r.settled = append(r.settled, o.leave)
	if err := r.openClient(o.tx.Flow); err != nil {
		return err
	}
	answer, err := r.client.Answer(o.offer)
	if err != nil {
		return noPort(err)
	}
	if err := r.openPlain(); err != nil {
		return err
	}
	if r.access, err = session.Receive(&r.queue, o.tx, r.sessionContact("", o.tx.Flow.Protocol), session.UAC, r.accessEvents()); err != nil {
		return err
	}
	s, identity := r.service, r.device.binding.Load().GetPublicIdentity()
	invitation := o.invitation(identity)
	invitation.Offer = r.plain.Offer(relayedAudio(o.offer.Audio), o.offer.Floor)
	invitation.Offer.Trunk, invitation.Offer.KeyMgmt = &sdp.Trunk{Addr: s.trunks.socket.Addr()}, o.offer.KeyMgmt

	events := r.networkEvents()
	events.Progress = func(res *sipmsg.Message) { r.access.Progress(relayedProgress(res)) }
	offer := o.offer // the events outlive the request, and must not keep it
	events.Answered = func(res *sipmsg.Message) { r.answerCaller(res, offer, answer) }
	r.search(o.controlling, invitation, events)
	return nil
}

func (o *origination) invitation(identity string) session.Invitation {
	// Step 11 keeps the answer modes back; step 15 passes the priority on.
	headers := new(sipmsg.Message).Copy(o.tx.Request, sipmsg.AcceptContact, sipmsg.RejectContact, sipmsg.ResourcePriority).
		Add(sipmsg.PAssertedIdentity, "<"+identity+">").Add(sipmsg.PAssertedService, sipmsg.ICSI)
	info := withoutToken(o.info)
	info.RequestURI, info.CallingUser, info.ClientID = string(o.group), o.sender.user.id, o.sender.id // step 12
	info.FunctionalAlias = ""                                                                         // step 13a: none is active
	return session.Invitation{Headers: headers.Headers, Parts: append(body.Parts{content.Info(info)}, content.Kept(o.parts, body.Location)...)}
}

// answerCaller is the procedure for a 2xx from the controlling function.
func (r *relay) answerCaller(from *sipmsg.Message, offer, answer sdp.Description) {
	remote := r.network.Remote()
	copyFloorParameters(&answer, offer, remote)
	if answer.KeyMgmt = remote.KeyMgmt; remote.Floor == nil {
		answer.Floor = nil
	}
	r.access.Dialog.Contact = r.sessionContact(from.Address(sipmsg.Contact).URI, r.access.Dialog.Flow.Protocol)
	res := sipmsg.NewResponse(sipmsg.OK).Copy(from, sipmsg.Warning, sipmsg.PAssertedIdentity, sipmsg.PAnswerState).
		Add(sipmsg.Supported, "tdialog, norefersub")
	r.access.Accept(res, answer, r.relayedInfo(from, true)...)
}
