package participating

import (
	"context"
	"math/rand/v2"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/store"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/mcpc"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// A replica checkpoints its relays under one key, with a field for each client.
// Relays follow the binding: whichever replica gets a client resumes them.
const relaysPrefix store.Key = "relays/"

// mediaLinger is how long a relay that has moved goes on carrying media, so that none is lost in between.
const mediaLinger = time.Second

func relaysKey(replica string) store.Key { return relaysPrefix + store.Key(replica) }

func relaysField(user ident.User, client ident.Client) store.Field {
	return store.Field(string(user) + " " + string(client))
}

// save checkpoints the relay, once both its sessions are established, or its pre-established one.
func (r *relay) save() {
	r.trace()
	if r.ended || r.access == nil {
		return
	}
	record := &statepb.Relay{Group: string(r.group), Kind: string(r.kind), ListenedTo: r.listenedTo, Temporary: string(r.temporary), Partner: r.partner}
	if r.network != nil {
		if network, up := r.network.Snapshot(); up {
			record.Network = statepb.SessionOf(network)
		}
	}
	access, up := r.access.Snapshot()
	if !up || r.pre == nil && record.GetNetwork() == nil {
		return
	}
	if record.Access = statepb.SessionOf(access); r.pre != nil {
		record.PreEstablished = proto.CloneOf(r.pre.record)
		record.PreEstablished.ClientSdp = r.pre.offer.Marshal()
	}
	r.service.registry.save(r, record)
	if record.GetNetwork() != nil || r.pre.state != inUse {
		r.settle()
	}
}

func (g *registry) save(r *relay, record *statepb.Relay) {
	g.mu.Lock()
	defer g.mu.Unlock()
	r.saved = record
	g.checkpoint(r.device)
}

// checkpoint is called with the lock held. The record of a client that has moved is for its new replica to read.
func (g *registry) checkpoint(d *device) {
	if d.moved {
		return
	}
	record := &statepb.Relays{Version: statepb.Version}
	for _, r := range d.relays {
		if r.saved != nil {
			record.Relays = append(record.Relays, r.saved)
		}
	}
	var data []byte
	if len(record.Relays) > 0 {
		data = statepb.Encode(record)
	}
	g.service.journal.Put(relaysField(d.user.id, d.id), data)
}

// checkpointAll writes every relay again, after the store has lost them.
func (g *registry) checkpointAll() {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, u := range g.users {
		for _, d := range u.devices {
			if len(d.relays) > 0 {
				g.checkpoint(d)
			}
		}
	}
}

// dropCheckpoint deletes what an earlier run or a moved client has left under this replica's key.
func (g *registry) dropCheckpoint(user ident.User, client ident.Client) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if u := g.users[user]; u != nil && u.device(client) != nil {
		g.checkpoint(u.device(client))
	} else {
		g.service.journal.Put(relaysField(user, client), nil)
	}
}

// resume takes up the calls that a client had at another replica, or at an earlier run of this one.
func (s *Service) resume(ctx context.Context, user ident.User, client ident.Client, from string) {
	ref := store.Ref{Key: relaysKey(from), Field: relaysField(user, client)}
	values, err := s.config.Store.Read(ctx, []store.Ref{ref})
	var record statepb.Relays
	if err == nil {
		err = statepb.Decode(values[0], &record)
	}
	if err != nil {
		s.config.Log.Warn("a client's calls could not be resumed", "user", string(user), "error", err)
	}
	d := s.registry.device(user, client)
	if d == nil || len(record.GetRelays()) == 0 {
		return
	}
	for _, saved := range record.GetRelays() {
		s.start(restored(d, saved), func(r *relay) error { return r.resume(saved) }, func(err error) {
			s.config.Log.Warn("a call could not be resumed", "user", string(user), "group", saved.GetGroup(), "error", err)
		})
	}
	if from != s.replica {
		_ = s.config.Store.Apply(ctx, ref.Key, store.Change{Delete: []store.Field{ref.Field}}) // what stays is swept up
	}
}

func restored(d *device, saved *statepb.Relay) *relay {
	r := &relay{device: d, saved: saved, partner: saved.GetPartner()}
	if saved.GetNetwork() != nil {
		r.purpose = purpose{ident.Group(saved.GetGroup()), mcinfo.SessionType(saved.GetKind()), saved.GetListenedTo(), ident.Group(saved.GetTemporary())}
	}
	if saved.GetPreEstablished() != nil {
		if r.pre = (&preEstablished{record: proto.CloneOf(saved.GetPreEstablished()), ssrc: rand.Uint32()}); saved.GetNetwork() != nil {
			r.pre.state = inUse
		}
	}
	return r
}

// resume moves a relay's sessions here, each by a re-INVITE.
func (r *relay) resume(saved *statepb.Relay) error {
	access, err := saved.GetAccess().Value()
	if err != nil {
		return err
	}
	s := r.service
	access.Dialog.Flow, _ = s.registry.flowOf(r.device)
	if err := r.openClient(access.Dialog.Flow); err != nil {
		return err
	}
	contact, _ := sipmsg.ParseAddress(access.Dialog.Contact)
	identity, _ := parseSessionIdentity(contact.URI)
	if access.Dialog.Contact = s.sessionContact(identity, access.Dialog.Flow.Protocol); r.pre != nil {
		if r.pre.offer, err = preEstablishedOffer(body.Parts{{Type: body.SDP, Data: r.pre.record.GetClientSdp()}}); err != nil {
			return err
		}
		access.Dialog.Contact = sipmsg.FocusContact(s.preEstablishedURI(access.Dialog))
		r.attach(nil)
	}
	r.access = session.Resume(s.towards(r.device), &r.queue, access, 1, r.client.Offer(access.Local.Audio, access.Local.Floor), r.resumedAccessEvents())
	if r.access.KeysOnce = r.pre != nil; r.pre == nil || r.pre.state == inUse {
		err = r.resumeNetwork(saved.GetNetwork())
	} else { // a call that was being set up, or is newer than the checkpoint, is lost. The session's own identity stands for it.
		r.pre.state, r.pre.record.Identity = callReleasing, s.preEstablishedURI(access.Dialog)
		r.access.Reinvite(session.Change{Done: func(*sipmsg.Message) {
			if !r.ended && r.pre.state == callReleasing {
				r.sendDisconnect(mcpc.Message{})
			}
		}})
	}
	if err == nil {
		r.save()
	}
	return err
}

// resumedAccessEvents repeats a Disconnect that was due before the client had answered, and so had nowhere to go.
func (r *relay) resumedAccessEvents() session.Events {
	events, moved := r.accessEvents(), false
	agreed := events.Agreed
	events.Agreed = func(answer sdp.Description) error {
		err := agreed(answer)
		if !moved && r.pre != nil && r.pre.state == callReleasing && r.pre.acknowledged != nil {
			r.sendDisconnect(mcpc.Message{})
		}
		moved = true
		return err
	}
	return events
}

func (r *relay) resumeNetwork(saved *statepb.Session) error {
	network, err := saved.Value()
	if err != nil {
		return err
	}
	if err := r.openPlain(); err != nil {
		return err
	}
	offer := r.plain.Offer(network.Local.Audio, network.Local.Floor)
	offer.Trunk, r.ours, network.Dialog.Contact = r.offeredTrunk(), network.Local.Trunk != nil, r.service.networkContact()
	r.network = session.Resume(r.service.config.Link.SIP, &r.queue, network, 1, offer, r.networkEvents())
	return nil
}

// surrender leaves the relay to the replica that has its client now. Nothing is sent.
func (r *relay) surrender() {
	if r.saved == nil {
		r.release()
		return
	}
	if r.ended {
		return
	}
	r.ended, r.surrendered = true, true
	r.access.Forget()
	if r.pre != nil {
		r.pre.repeat.Stop()
	}
	if r.saved.GetNetwork() != nil {
		r.network.Forget()
	} else if r.network != nil { // a call that is being set up cannot move
		r.network.Hangup(nil, nil)
	}
	r.timer.Set(&r.queue, mediaLinger, func() {
		r.free()
		r.service.live.Done()
	})
}
