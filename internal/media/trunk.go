package media

import (
	"net/netip"

	"github.com/mcptt/mcptt/internal/keys"

	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/trunk"
)

// TrunkSink gets the trunk packets of one call, under the same rules as a Sink.
type TrunkSink interface {
	TrunkVoice(out *Batch, header trunk.Header, v *Voice)
	TrunkFloor(out *Batch, header trunk.Header, datagram []byte)
}

// Trunk is the one socket over which a service exchanges all media with our
// other services. Speech and floor control share it, so they stay in order.
type Trunk struct {
	config Config
	socket *socket
	admit  func(netip.Addr) bool
	opener *trunk.Opener
	calls  Table[sdp.Secret, TrunkSink]
	reader *reader
}

// OpenTrunk opens the first of the configured ports, or a free one, for the peers that admit allows. With an SPK all of it is sealed.
func OpenTrunk(config Config, admit func(netip.Addr) bool, spk *keys.Key) (*Trunk, error) {
	var number uint16
	if len(config.Ports) > 0 {
		number = config.Ports[0]
	}
	s, err := openSocket(netip.AddrPortFrom(config.Listen, number))
	if err != nil {
		return nil, err
	}
	t := &Trunk{config: config, socket: s, admit: admit}
	if spk != nil {
		s.sealer, t.opener = trunk.NewSealer(spk), trunk.NewOpener(spk)
	}
	if t.reader, err = newReader(&t.config, true); err != nil {
		s.close()
		return nil, err
	}
	if err := t.reader.add(s, t.receive); err != nil {
		t.Close()
		return nil, err
	}
	return t, nil
}

// Addr returns the address for SDP.
func (t *Trunk) Addr() netip.AddrPort { return netip.AddrPortFrom(t.config.Advertise, t.socket.port) }

// Route returns the route to another service's trunk, or nil if that is not a peer.
func (t *Trunk) Route(remote netip.AddrPort) *Route {
	if !t.admit(remote.Addr()) {
		return nil
	}
	return newRoute(t.socket, remote, format{})
}

// Attach has the packets with a call's secret go to the sink, until detach is called.
func (t *Trunk) Attach(secret sdp.Secret, sink TrunkSink) (detach func()) {
	t.calls.Put(secret, &sink)
	return func() { t.calls.Remove(secret, &sink) }
}

func (t *Trunk) receive(out *Batch, from netip.AddrPort, packet []byte) {
	if t.opener != nil && t.admit(from.Addr()) {
		if packet = t.opener.Open(packet); packet == nil {
			t.config.Metrics.unauthentic.Inc()
			return
		}
	}
	header, payload, err := trunk.Parse(packet)
	sink := t.calls.Get(header.Secret)
	switch {
	case err != nil || sink == nil || !t.admit(from.Addr()):
		t.config.Metrics.unknown.Inc()
	case header.Kind == trunk.Floor || header.Kind == trunk.FloorToOthers:
		(*sink).TrunkFloor(out, header, payload)
	default:
		if v := out.parseVoice(payload); v != nil {
			v.format.packing = sdp.Format{OctetAligned: header.Kind == trunk.VoiceAligned}.Packing()
			(*sink).TrunkVoice(out, header, v)
		}
	}
}

// Close closes the socket and waits for its reader.
func (t *Trunk) Close() {
	t.reader.remove(t.socket)
	t.reader.close()
}
