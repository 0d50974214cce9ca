package trace

import (
	"cmp"
	"net/netip"
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/mcptt/mcptt/internal/runtime/feed"
	"github.com/mcptt/mcptt/internal/state/roster"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/trace/mask"
	"github.com/mcptt/mcptt/internal/trace/tap"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

var serviceLanes = map[roster.Service]mcpttv1.TraceLaneKind{
	roster.Participating:  mcpttv1.TraceLaneKind_TRACE_LANE_KIND_PARTICIPATING,
	roster.NonControlling: mcpttv1.TraceLaneKind_TRACE_LANE_KIND_NON_CONTROLLING,
	roster.Controlling:    mcpttv1.TraceLaneKind_TRACE_LANE_KIND_CONTROLLING,
}

func nameOf(m roster.Member) string { return string(m.Service) + "/" + m.Name }

func everyReplica(r *roster.Roster) (members []roster.Member) {
	for service := range serviceLanes {
		members = append(members, r.Live(service)...)
	}
	return members
}

// lanes names the ends of hops.
type lanes struct {
	self roster.Member
	// replicas keeps those that have gone while a trace runs, since their last messages matter most.
	replicas map[netip.AddrPort]roster.Member
}

func replicaLane(m roster.Member, address netip.AddrPort) *mcpttv1.TraceLane {
	return &mcpttv1.TraceLane{Id: nameOf(m), Kind: serviceLanes[m.Service], Name: string(m.Service), Replica: m.Name, Address: address.String()}
}

// far returns the lane of whoever has sent or is sent a message.
func (l lanes) far(in *sighting) *mcpttv1.TraceLane {
	var client bool
	var address, listens netip.AddrPort
	if in.sip == nil {
		client, address, listens = in.probe.Client, cmp.Or(in.packet.Remote, netip.AddrPortFrom(in.probe.Peer.Addr(), 0)), in.probe.Peer
	} else {
		if client, address, listens = in.sip.Identify != nil, in.sip.Flow.Remote, in.sip.Flow.Remote; !client {
			l.recognise(in.sip)
		}
	}
	if client {
		name := cmp.Or(mask.Text(string(in.about.User)), address.Addr().String())
		return &mcpttv1.TraceLane{Id: "client/" + name, Kind: mcpttv1.TraceLaneKind_TRACE_LANE_KIND_CLIENT, Name: name, Address: address.String()}
	}
	if m, ours := l.replicas[listens]; ours {
		return replicaLane(m, address)
	}
	name := cmp.Or(listens, address).Addr().String()
	return &mcpttv1.TraceLane{Id: "peer/" + name, Kind: mcpttv1.TraceLaneKind_TRACE_LANE_KIND_PEER, Name: name, Address: address.String()}
}

// recognise learns which replica has opened a connection. That comes from any port, and carries requests both ways.
func (l lanes) recognise(s *tap.SIP) {
	var said netip.AddrPort
	switch m := s.Message; {
	case m == nil:
	case m.IsRequest() != s.Sent:
		via, _ := m.TopVia()
		said, _ = via.AddrPort()
	case m.IsRequest():
		uri, _ := sipmsg.ParseURI(m.URI)
		said, _ = uri.AddrPort()
	}
	replica, ours := l.replicas[said]
	if _, known := l.replicas[s.Flow.Remote]; !known && ours && said.Addr() == s.Flow.Remote.Addr() {
		l.replicas[s.Flow.Remote] = replica
	}
}

// describe returns a sighting's messages, masked, as they leave this process.
func (l lanes) describe(in *sighting) (records []*statepb.Sighting) {
	var messages []*mcpttv1.TraceMessage
	sent, local := in.packet.Sent, in.packet.Local
	if in.sip != nil {
		messages, sent, local = append(messages, sipMessage(*in.sip)), in.sip.Sent, in.sip.Local
	} else {
		messages = floorMessages(in.packet.Data)
	}
	far := l.far(in)
	for _, m := range messages {
		if m.From, m.To = far, replicaLane(l.self, local); sent {
			m.From, m.To = m.GetTo(), m.GetFrom()
		}
		m.Time, m.Transport, m.Text = timestamppb.New(in.time), cmp.Or(m.GetTransport(), string(in.packet.Carrier)), strings.ToValidUTF8(m.GetText(), "?")
		m.UserId, m.GroupId, m.CallId = mask.Text(string(in.about.User)), mask.Text(string(in.about.Group)), feed.Text(mask.Text(in.about.Call))
		record := &statepb.Sighting{Sent: sent}
		switch {
		case far.GetReplica() == "":
		case in.sip != nil && in.sip.Message != nil:
			record.Twin = transaction(in.sip.Message, in.sip.Message.Status)
		default:
			record.Twin = digest(string(m.GetData()))
		}
		record.Message, _ = proto.Marshal(m) // it fails only for text that is not UTF-8
		records = append(records, record)
	}
	return records
}
