package client

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/mcptt/mcptt/internal/runtime/serial"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// SessionOptions changes a pre-established session. The zero value is the usual one.
type SessionOptions struct {
	// BandwidthEfficient packs speech without padding (RFC 4867 4.3).
	BandwidthEfficient bool
	// Plain makes it a session for calls without encryption, although the client has Config.KMS. A session
	// carries only encrypted calls or only plain ones, and a client may have one of each. Modify does not change this.
	Plain bool
}

// Session is a pre-established session (TS 24.379 clause 8): media that stands ready, so that a call starts sooner.
// It carries one call at a time. While it is idle, the client uses it for the next call that it places, except
// for ambient listening, and the server for one that the client would answer automatically.
type Session struct {
	client *Client
	media  *streams
	// settled is closed when the session is set up, or ends before that.
	settled, done chan struct{}

	// The rest belongs to the client's queue.
	err         error
	session     *session.Session
	remote      sdp.Description
	established bool
	// call is the one that the session carries, and referred the one whose REFER has had no Connect yet.
	call, referred *Call
	// asking is the call of whose REFER nothing has been heard, even if the user has given it up.
	asking *Call
	// opening is the identity of the call whose Connect waits for its keys.
	opening string
	// leaving is the REFER that leaves a call, until the server has accepted it.
	leaving                 *departure
	keepAlive, doubt, again serial.Timer
	// over is the identity of the last call that was refused, disconnected or left, whose messages may still be repeated.
	over string
}

// PreEstablish sets up a session, of which a client may have several. A refusal is a *RefusedError,
// with warning 100 if the server has them switched off. Calls work without any.
func (c *Client) PreEstablish(ctx context.Context, options SessionOptions) (s *Session, err error) {
	c.queue.Wait(func() { s, err = c.newSession(options) })
	if err != nil {
		return nil, err
	}
	select {
	case <-s.settled:
		err = s.err
	case <-ctx.Done():
		err = ctx.Err()
	}
	if err != nil {
		c.queue.Wait(func() { s.release(nil) })
		return nil, err
	}
	return s, nil
}

// newSession is 8.2.1.
func (c *Client) newSession(options SessionOptions) (*Session, error) {
	if c.life.Err() != nil {
		return nil, ErrClosed
	}
	media, err := c.openStreams()
	if err != nil {
		return nil, err
	}
	s := &Session{client: c, media: media, settled: make(chan struct{}), done: make(chan struct{})}
	c.sessions = append(c.sessions, s)
	offer := c.offer(media)
	offer.Audio.OctetAligned, offer.Audio.Secure = !options.BandwidthEfficient, c.keeper != nil && !options.Plain
	dialog := c.newDialog()
	dialog.RemoteURI, dialog.RemoteTarget = c.services.PreEstablished, c.services.PreEstablished
	s.session = session.Invite(c.sip, &c.queue, dialog, session.Invitation{Headers: serviceHeaders().Headers, Offer: offer}, s.events())
	return s, nil
}

func (s *Session) events() session.Events {
	events := s.client.sessionEvents(&s.session, &s.doubt)
	events.Offered = func(_ *sipmsg.Message, offer sdp.Description) (sdp.Description, error) {
		answer := s.client.answer(offer, s.media)
		s.aim(answer, offer)
		return answer, nil
	}
	events.Agreed = func(answer sdp.Description) error {
		if answer.Floor == nil {
			return errors.New("it has no control stream")
		}
		s.aim(s.session.Local(), answer)
		return nil
	}
	events.Answered = func(*sipmsg.Message) {
		s.established = true
		s.media.listen(s.receiveControl)
		close(s.settled)
	}
	events.Modified = s.modified
	events.Informed = func(info mcinfo.Info) {
		if s.call != nil {
			s.call.informed(info)
		}
	}
	events.Ended = func(end session.End) {
		end.Done()
		s.finish(causeOf(end))
	}
	return events
}

func (s *Session) modified(m *session.Modification) {
	call := cmp.Or(s.call, s.referred)
	accept := func() {
		if m.Accept(sipmsg.NewResponse(sipmsg.OK), nil) && call != nil {
			call.toldWithin(m.Info, positionIn(m.Parts))
		}
		s.depart() // the session may have moved, with the call
	}
	if err := s.client.checkReoffer(s.remote, m.Offer); err != nil {
		m.Refuse(err)
	} else if call != nil {
		call.secureReoffer(m, accept)
	} else {
		accept()
	}
}

func (s *Session) aim(local, remote sdp.Description) {
	if s.remote = remote; s.call != nil {
		s.call.remote = remote
	}
	s.media.aim(local, remote)
	s.media.keepOpen(&s.keepAlive, &s.client.queue, firstKeepAlive)
}

// Done is closed when the session has ended, also if the server has ended it or lost it.
func (s *Session) Done() <-chan struct{} { return s.done }

// Modify offers the server other options (8.3.1). After a refusal, a *RefusedError, the session goes on as it was.
func (s *Session) Modify(ctx context.Context, options SessionOptions) error {
	outcome := make(chan error, 1)
	s.client.queue.Do(func() {
		s.session.Reinvite(session.Change{
			Edit: func(offer *sdp.Description) { offer.Audio.OctetAligned = !options.BandwidthEfficient },
			Done: func(res *sipmsg.Message) { outcome <- outcomeOf(res) },
		})
	})
	select {
	case err := <-outcome:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Release ends the session, and any call on it (8.4.1). It waits for the server to confirm that, until ctx ends.
func (s *Session) Release(ctx context.Context) error {
	return s.client.confirm(ctx, s.release)
}

func (s *Session) release(confirmed func()) {
	s.session.Hangup(nil, confirmed)
	s.finish(errors.New("the pre-established session was released"))
}

func (s *Session) finish(cause error) {
	c := s.client
	i := slices.Index(c.sessions, s)
	if i < 0 {
		return
	}
	c.sessions = slices.Delete(c.sessions, i, i+1)
	for _, call := range [...]*Call{s.call, s.referred} {
		if call != nil {
			call.finish(cause)
		}
	}
	s.keepAlive.Stop()
	s.doubt.Stop()
	s.departed()
	s.media.close()
	if !s.established {
		s.err = cause
		close(s.settled)
	}
	close(s.done)
}

func (c *Client) idleSession(encrypted bool) *Session {
	for _, s := range c.sessions {
		if s.established && cmp.Or(s.call, s.referred, s.asking) == nil && s.leaving == nil && s.opening == "" && s.remote.Audio.Secure == encrypted {
			return s
		}
	}
	return nil
}
