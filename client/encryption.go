package client

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/keys/mikeysakke"
	"github.com/mcptt/mcptt/internal/keys/speech"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// keyTime is how long a call waits for keys that have to be fetched.
const keyTime = 5 * time.Second

// secrets is what a call is to be encrypted with. The zero value is a plain call.
type secrets struct {
	// encrypted is set without any key if the answerer is to make one.
	encrypted bool
	pck       *pck
	gmks      []*keys.Key
	// outdated is closed if any group's keys have changed since the GMKs were asked for.
	outdated chan struct{}
}

// encryption is a call's part of the keys. It belongs to the client's queue.
type encryption struct {
	secrets
	// ciphers has one for each PCK that the call has had, since a second would repeat its nonces.
	ciphers map[keys.ID]*speech.Cipher
	// taken are the I_MESSAGEs of those. A later offer may repeat one.
	taken [][]byte
	// offered is the I_MESSAGE that has come before Connect.
	offered []byte
	// verifying is set between the answer and the check of its keys, and refreshes counts the times that GMKs were asked for.
	verifying bool
	refreshes int
}

// Encrypted reports whether the call's speech is encrypted from end to end. In a private call, Peer is then
// who has signed the key, or for whom it was made. A call that is encrypted stays so.
func (c *Call) Encrypted() (encrypted bool) {
	c.client.queue.Wait(func() { encrypted = c.encryption.encrypted })
	return encrypted
}

// withSecrets runs find off the queue, and gives what it has found to then on the queue.
func (c *Client) withSecrets(find func(context.Context) (secrets, error), then func(secrets, error)) {
	go func() {
		ctx, cancel := context.WithTimeout(c.life, keyTime)
		defer cancel()
		found, err := find(ctx)
		c.queue.Do(func() { then(found, err) })
	}()
}

// secretsToPlace returns the keys for a call that the user places. Each attempt needs its own, or it would be taken for a replay.
func (c *Client) secretsToPlace(ctx context.Context, p plan) (found secrets, err error) {
	switch {
	case c.keeper == nil || p.options.Plain:
		return found, nil
	case p.kind == GroupCall:
		return c.groupSecrets(ctx, p.group)
	case p.kind != FirstToAnswer:
		found.pck, err = c.makePCK(ctx, p.callees[0])
	}
	found.encrypted = true
	return found, err
}

// groupSecrets returns a group's keys, followed by those of the others, under which speech may still be on its way.
func (c *Client) groupSecrets(ctx context.Context, group ident.Group, others ...ident.Group) (found secrets, err error) {
	c.queue.Wait(func() { found.outdated = c.keying.changed })
	if found.gmks, err = c.groupKeys(ctx, group); err != nil {
		return found, err
	}
	found.encrypted = len(found.gmks) > 0
	for _, other := range others {
		more, _ := c.groupKeys(ctx, other) // the call does without
		found.gmks = slices.Concat(found.gmks, more)
	}
	return found, nil
}

// awaitGroupSecrets is for a group that is known to have a key. A regroup's call may overtake the notice that says whose it is.
func (c *Client) awaitGroupSecrets(ctx context.Context, group ident.Group) (secrets, error) {
	for limit := time.After(keyWait); ; {
		found, err := c.groupSecrets(ctx, group)
		if found.encrypted || !c.takesGroupKeys() {
			return found, err
		}
		c.refetchGroupKeys(group)
		select {
		case <-found.outdated:
		case <-limit:
			return found, err
		}
	}
}

// keyOffer is what an INVITE, a re-INVITE or a Connect says about a call's encryption.
type keyOffer struct {
	group ident.Group
	// senders are those who may have signed the message, in a call without a group.
	senders []ident.User
	message []byte
}

// secretsOffered returns the keys of an encrypted call that is offered, or the refusal (11.1.1.2.1.2 step 4).
func (c *Client) secretsOffered(ctx context.Context, o keyOffer) (found secrets, err error) {
	const clause = "11.1.1.2.1.2 step 4"
	switch {
	case c.keeper == nil:
		return found, refusal.New(sipmsg.NotAcceptableHere, clause, "the call is encrypted, and the called client has no keys: it has no KMS")
	case o.group != "":
		if found, err = c.awaitGroupSecrets(ctx, o.group); err != nil || !found.encrypted {
			refused := refusal.New(sipmsg.NotAcceptableHere, "TS 33.180 7.3", "the call is encrypted, and the called client has no key for the group")
			refused.Detail = err
			return found, refused
		}
	case o.message != nil:
		if found.pck, err = c.openPCK(ctx, o.message, o.senders...); err != nil {
			refused := refusal.Warn(sipmsg.NotAcceptableHere, refusal.KeyNotAuthentic, clause+" d", "")
			refused.Detail = err
			return found, refused
		}
	}
	found.encrypted = true
	return found, nil
}

// keyMessageIn returns a description's I_MESSAGE: nil if it has none, and empty if that cannot be read.
func keyMessageIn(d sdp.Description) []byte {
	if d.KeyMgmt.IsZero() {
		return nil
	}
	return append([]byte{}, d.KeyMgmt.FirstMIKEY()...)
}

// encrypt puts the call's speech under these keys.
func (c *Call) encrypt(found secrets) {
	e, cipher := &c.encryption, c.cipher.Load()
	switch {
	case found.pck != nil:
		if cipher = e.ciphers[found.pck.key.ID]; cipher == nil {
			cipher = speech.NewPrivate(found.pck.key, found.pck.sender == "")
		}
		e.ciphers[found.pck.key.ID], e.taken = cipher, append(e.taken, found.pck.message)
	case !found.encrypted:
		return
	case len(found.gmks) == 0:
	case cipher == nil:
		cipher = speech.NewGroup(c.client.User(), found.gmks...)
	default:
		cipher.SetKeys(found.gmks...)
	}
	e.secrets = found
	c.cipher.Store(cipher)
	c.media.retry(c)
	if len(found.gmks) > 0 && found.outdated != c.client.keying.changed {
		c.refreshKeys(nil)
	}
}

// groupKeysChanged is told on the queue of a group's new keys. A regroup has another group's, so every call asks anew.
func (c *Client) groupKeysChanged(group ident.Group, gmks []*keys.Key) {
	close(c.keying.changed)
	c.keying.changed = make(chan struct{})
	for call := range c.calls {
		if call.group == group && call.temporary == "" && call.encryption.encrypted && len(gmks) > 0 {
			call.encryption.refreshes++
			call.encrypt(secrets{encrypted: true, gmks: gmks, outdated: c.keying.changed})
		} else {
			call.refreshKeys(nil)
		}
	}
}

// refreshKeys asks for an encrypted group call's keys again, and then calls done if that is set. The call keeps what it has if there are none.
func (c *Call) refreshKeys(done func()) {
	if c.kind != GroupCall || !c.encryption.encrypted || c.state == over {
		return
	}
	c.encryption.refreshes++
	turn, group, others := c.encryption.refreshes, c.keyGroup(), []ident.Group(nil)
	if c.constituent != "" { // its members move to the temporary group's key one by one
		others = append(others, c.constituent)
	}
	c.client.withSecrets(func(ctx context.Context) (secrets, error) { return c.client.groupSecrets(ctx, group, others...) }, func(found secrets, err error) {
		if err != nil {
			c.client.config.Log.Warn("a call keeps its group key", "group", string(group), "error", err)
		} else if turn == c.encryption.refreshes && c.state != over {
			c.encrypt(found)
		}
		if done != nil {
			done()
		}
	})
}

// keyGroup is the group under whose key the user talks.
func (c *Call) keyGroup() ident.Group { return cmp.Or(c.temporary, c.group) }

// answerWithKey makes the key that the offer has left to the answerer, and then answers (6.2.2 step 5).
func (c *Call) answerWithKey(answer func(sdp.KeyMgmt)) {
	c.client.withSecrets(func(ctx context.Context) (found secrets, err error) {
		found.encrypted = true
		found.pck, err = c.client.makePCK(ctx, c.caller)
		return found, err
	}, func(found secrets, err error) {
		switch {
		case c.state != answering:
		case err != nil:
			c.session.Reject(refusal.New(sipmsg.NotAcceptableHere, "11.1.1.2.1.2 step 5", "the called client cannot make the call's key").Response(c.client.sip.Agent()))
			c.notChosen()
			c.finish(err)
		default:
			c.encrypt(found)
			answer(sdp.MIKEY(found.pck.message))
		}
	})
}

// secureAnswered calls proceed once a call that the user has placed has the keys that its answer calls for. info is the answer's.
func (c *Call) secureAnswered(info mcinfo.Info, message []byte, proceed func()) {
	e, was := &c.encryption, c.keyGroup()
	verified := func() {
		if e.verifying = false; c.state == calling {
			proceed()
		}
	}
	switch c.locate(info); {
	case e.encrypted && c.keyGroup() != was:
		e.verifying = true
		c.refreshKeys(verified)
	case e.encrypted && c.cipher.Load() == nil:
		e.verifying = true
		c.verifyAnswerer(message, verified)
	default:
		proceed()
	}
}

// verifyAnswerer is step 2 for the 200 in 11.1.1.2.1.1, and step 1 for the re-INVITE in 11.1.1.2.2.1.
func (c *Call) verifyAnswerer(message []byte, verified func()) {
	senders := c.rung
	if c.peer != "" {
		senders = []ident.User{c.peer}
	}
	c.client.withSecrets(func(ctx context.Context) (found secrets, err error) {
		if found.encrypted = true; message == nil {
			return found, fmt.Errorf("%w: the answer has none", mikeysakke.ErrMalformed)
		}
		found.pck, err = c.client.openPCK(ctx, message, senders...)
		return found, err
	}, func(found secrets, err error) {
		switch {
		case c.state != calling:
		case err != nil: // the emergency states were only requested, and so go back with the call
			c.release(content.ReleasedFor(mcinfo.AuthenticationFailed), fmt.Errorf("%w: %w", ErrNotAuthentic, err), nil)
		default:
			c.peer = found.pck.sender
			c.encrypt(found)
			verified()
		}
	})
}

// checkReoffer refuses a later offer that would take an encrypted call's or session's protection away, or that a client without keys cannot follow.
func (c *Client) checkReoffer(agreed sdp.Description, offer *sdp.Description) error {
	switch {
	case offer == nil:
	case agreed.Audio.Secure && !offer.Audio.Secure:
		return refusal.New(sipmsg.NotAcceptableHere, "RFC 3264 8", "the call is encrypted, and the offer is not RTP/SAVP")
	case offer.Audio.Secure && c.keeper == nil:
		return refusal.New(sipmsg.NotAcceptableHere, "RFC 3264 8", "the offer is RTP/SAVP, and the client has no keys: it has no KMS")
	}
	return nil
}

// secureReoffer calls accept once the call has the keys that a later offer needs, or else refuses that.
func (c *Call) secureReoffer(m *session.Modification, accept func()) {
	if m.Offer == nil || !m.Offer.Audio.Secure {
		accept()
		return
	}
	e, o := &c.encryption, keyOffer{senders: []ident.User{c.peer}, message: keyMessageIn(*m.Offer)}
	isNew := o.message != nil && !slices.ContainsFunc(e.taken, func(taken []byte) bool { return bytes.Equal(taken, o.message) })
	switch {
	case c.kind == GroupCall && !e.encrypted: // it is merged into an encrypted call
		if o.group = c.keyGroup(); c.concerns(m.Info) {
			o.group = m.Info.CallingGroup
		}
	case c.kind != GroupCall && !e.encrypted && !isNew:
		m.Refuse(refusal.New(sipmsg.NotAcceptableHere, "RFC 4567 4.1", "the offer is RTP/SAVP, and has no key"))
		return
	case c.kind == GroupCall || !isNew:
		accept()
		return
	case c.cipher.Load() == nil && c.state == calling: // 6.3.2.1.8.x: Connect will say who has answered
		e.offered = o.message
		accept()
		return
	}
	c.client.withSecrets(func(ctx context.Context) (secrets, error) { return c.client.secretsOffered(ctx, o) }, func(found secrets, err error) {
		if err != nil {
			m.Refuse(err)
			return
		}
		if c.state != over {
			c.encrypt(found)
		}
		accept()
	})
}
