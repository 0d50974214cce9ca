package participating

import (
	"bytes"
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/media"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/mcpc"
	"github.com/mcptt/mcptt/internal/wire/rtcpapp"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

var sessionTypes = map[mcinfo.SessionType]mcpc.SessionType{
	mcinfo.Prearranged: mcpc.Prearranged, mcinfo.Chat: mcpc.Chat, mcinfo.Private: mcpc.Private, mcinfo.FirstToAnswer: mcpc.Private,
}

// connectMessage returns the Connect for the call whose controlling function has sent this message and description.
func (r *relay) connectMessage(from *sipmsg.Message, remote sdp.Description) mcpc.Message {
	identity := r.service.sessionURI(r.identityOf(from), r.access.Dialog.Flow.Protocol)
	if len(identity) >= rtcpapp.MaxShortValue {
		identity = r.passingIdentity()
	}
	r.pre.record.Identity = identity
	streams := mcpc.Streams{Audio: 1, Control: 2}
	if layout := r.access.Local().Layout; layout != nil {
		streams.Audio = uint8(1 + slices.IndexFunc(layout, func(s sdp.Stream) bool { return s.Role == sdp.Speech }))
		streams.Control = uint8(1 + slices.IndexFunc(layout, func(s sdp.Stream) bool { return s.Role == sdp.FloorControl }))
	}
	if remote.Floor == nil {
		streams.Control = 0
	}
	return mcpc.Message{Type: mcpc.Connect, Session: mcpc.Session{Type: sessionTypes[r.kind], URI: identity}, Group: r.called(), Streams: floormsg.Some(streams)}
}

// passingIdentity returns a session identity that tells a call from others, but will not do to rejoin it.
func (r *relay) passingIdentity() string {
	return r.service.access.URI(sessionUser, r.access.Dialog.Flow.Protocol) + ";gr=" + stack.NewToken()
}

// sendConnect calls accepted once the client has. Any other reason code ends the call, as silence does.
func (r *relay) sendConnect(message mcpc.Message, accepted func()) {
	refuse := func(status sipmsg.Status, reason string) {
		r.network.Reject(refusal.New(status, "TS 24.380 9.3.2", reason).Response(r.service.config.Link.SIP.Agent()))
		r.leaveCall()
	}
	r.pre.acknowledged = func(code mcpc.ReasonCode) {
		switch code {
		case mcpc.Accepted:
			accepted()
		case mcpc.Busy:
			refuse(sipmsg.BusyHere, "the client is busy")
		case mcpc.NotAccepted:
			refuse(sipmsg.TemporarilyUnavailable, "the client has not accepted the call")
		case mcpc.AuthenticationFailed:
			r.network.Reject(refusal.Warn(sipmsg.NotAcceptableHere, refusal.KeyNotAuthentic, "TS 24.380 9.3.2", "").Response(r.service.config.Link.SIP.Agent()))
			r.leaveCall()
		default:
			refuse(sipmsg.NotAcceptableHere, "the client could not verify the call's key")
		}
	}
	r.transmit(message, r.pre.record.GetT55(), r.pre.record.GetC55(), func() {
		refuse(sipmsg.TemporarilyUnavailable, "the client has not acknowledged Connect")
		r.access.Refresh() // a client that has lost the session must not miss the next call too
	})
}

func (r *relay) sendDisconnect(message mcpc.Message) {
	p := r.pre
	if p.record.GetIdentity() == "" { // the field is mandatory, also for a call that was refused
		p.record.Identity = r.passingIdentity()
	}
	message.Type, message.Session.URI = mcpc.Disconnect, p.record.GetIdentity()
	idle := func() { p.state, p.acknowledged = notInUse, nil } // an adopter sends Disconnect in any case, so this needs no checkpoint
	p.state, p.acknowledged = callReleasing, func(mcpc.ReasonCode) { idle() }
	r.transmit(message, p.record.GetT56(), p.record.GetC56(), idle)
}

// transmit sends so many copies, the first included, an interval of milliseconds apart, unless an Acknowledge comes.
func (r *relay) transmit(message mcpc.Message, interval int64, copies uint32, unanswered func()) {
	message.AckWanted, message.SSRC = true, r.pre.ssrc
	r.service.metrics.callControl.WithLabelValues(message.Type.String()).Inc()
	r.service.config.Access.Media.Send(func(out *media.Batch) { out.SendFloor(r.client, message.Append(nil)) })
	r.pre.repeat.Set(&r.queue, time.Duration(interval)*time.Millisecond, func() {
		if copies > 1 {
			r.transmit(message, interval, copies-1, unanswered)
		} else {
			unanswered()
		}
	})
}

func (r *relay) receiveAcknowledge(code mcpc.ReasonCode) {
	if acknowledged := r.pre.acknowledged; acknowledged != nil && !r.ended {
		r.pre.repeat.Stop()
		r.pre.acknowledged = nil
		acknowledged(code)
	}
}

// attach has what the client sends go to a call's sink, or nowhere.
func (r *relay) attach(sink media.Sink) {
	if r.pre != nil {
		sink = sessionSink{r, sink}
	}
	r.client.Attach(sink)
}

// sessionSink takes a pre-established session's own messages out of what its client sends.
type sessionSink struct {
	relay *relay
	call  media.Sink
}

// Voice implements media.Sink.
func (s sessionSink) Voice(out *media.Batch, v *media.Voice) {
	if s.call != nil {
		s.call.Voice(out, v)
	}
}

// Floor implements media.Sink.
func (s sessionSink) Floor(out *media.Batch, datagram []byte) {
	const maxUnserved = 8
	messages, _ := mcpc.Decode(datagram) // what precedes a fault counts
	for _, message := range messages {
		if r := s.relay; message.Type == mcpc.Acknowledge && r.pre.unserved.Load() < maxUnserved {
			r.pre.unserved.Add(1)
			r.queue.Do(func() {
				r.pre.unserved.Add(-1)
				r.receiveAcknowledge(message.ReasonCode.Value)
			})
		}
	}
	if s.call != nil && (len(messages) == 0 || bytes.Contains(datagram, []byte("MCPT"))) {
		s.call.Floor(out, datagram)
	}
}
