// Package tap is where the SIP and packet paths show their messages to a trace.
// While no trace runs, each of its hooks is one atomic load.
package tap

import (
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/mcptt/mcptt/internal/keys/xmlprotect"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// Trace is a running trace. It has one of User, Group and Call.
type Trace struct {
	ID    string
	User  ident.User
	Group ident.Group
	Call  string
}

// About says whose a dialog or a stream is. What is not known is empty.
type About struct {
	User  ident.User
	Group ident.Group
	Call  string
	// Merged is the temporary or constituent group whose call is joined with this one.
	Merged ident.Group
	// Behind are the users for whom a leg between two functions stands.
	Behind []ident.User
}

// Covers reports whether the trace records what is about this.
func (t Trace) Covers(a About) bool {
	return t.User != "" && (t.User == a.User || slices.Contains(a.Behind, t.User)) ||
		t.Group != "" && (t.Group == a.Group || t.Group == a.Merged) || t.Call != "" && t.Call == a.Call
}

// Identify returns the user who has signed on at the far end of a flow, if one has, and whether the flow is an IMS core's. m may be nil.
type Identify func(flow transport.Flow, m *sipmsg.Message, sent bool) (user ident.User, core bool)

// SIP is a message that a listener has sent or received.
type SIP struct {
	// Message is nil for bytes that are not SIP.
	Message *sipmsg.Message
	Fault   *sipmsg.ParseError
	Sent    bool
	Flow    transport.Flow
	Local   netip.AddrPort
	// Key is what a sent message's XML is protected with.
	Key xmlprotect.Key
	// Identify is set on the listener that clients reach.
	Identify Identify
}

// Observer takes what a Tap sees. Its methods must not block, and must copy what they keep.
type Observer interface {
	SIP(SIP)
	// Opened gives the plain form of a message that was received with protected XML.
	Opened(plain *sipmsg.Message)
	// Dialog says whose the messages with a Call-ID are.
	Dialog(callID string, about About)
	Floor(*Probe, Packet)
}

// Tap is one replica's. A nil Tap is never on.
type Tap struct {
	readers atomic.Int32

	on atomic.Pointer[setting]

	mu      sync.Mutex
	surveys []func()
}

type setting struct {
	Observer
	traces []Trace
}

// Observer returns nil while no trace runs.
func (t *Tap) Observer() Observer {
	if t != nil {
		if s := t.on.Load(); s != nil {
			return s.Observer
		}
	}
	return nil
}

// On reports whether a trace runs.
func (t *Tap) On() bool { return t != nil && t.on.Load() != nil }

// Traces returns the traces that run. The result must not be changed.
func (t *Tap) Traces() []Trace {
	if t != nil {
		if s := t.on.Load(); s != nil {
			return s.traces
		}
	}
	return nil
}

// OnChange has survey called whenever the traces change, to label the dialogs and streams that exist by then.
func (t *Tap) OnChange(survey func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.surveys = append(t.surveys, survey)
}

// Set says which traces run.
func (t *Tap) Set(traces []Trace, observer Observer) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if slices.Equal(traces, t.Traces()) {
		return
	}
	if len(traces) == 0 {
		t.on.Store(nil)
	} else {
		t.on.Store(&setting{observer, traces})
	}
	for _, survey := range t.surveys {
		survey()
	}
}

// Label says whose a dialog is, and returns the probe for its floor control, or nil if no trace covers it.
// target is the far end's Contact URI, or empty if that is a client.
func (t *Tap) Label(callID, target string, about About) *Probe {
	s := t.on.Load()
	if s == nil {
		return nil
	}
	var ids []string
	for _, trace := range s.traces {
		if trace.Covers(about) {
			ids = append(ids, trace.ID)
		}
	}
	if ids == nil {
		return nil
	}
	s.Dialog(callID, about)
	uri, _ := sipmsg.ParseURI(target)
	peer, literal := uri.AddrPort()
	if !literal { // a name gives a port without an address
		peer = netip.AddrPort{}
	}
	return &Probe{About: about, Traces: ids, Client: target == "", Peer: peer, observer: s.Observer}
}

// Probe is on a stream of floor control that is traced. Once it is in use, it never changes.
type Probe struct {
	About
	Traces []string
	// Client is set if the far end is one. Otherwise Peer is its SIP address, if that is known.
	Client bool
	Peer   netip.AddrPort
	// Trunk is the far end's, if the stream is on one.
	Trunk netip.AddrPort

	observer Observer
}

// Packet is a datagram of floor control, without the protection of its hop.
type Packet struct {
	// Data is nil for one that has failed authentication.
	Data          []byte
	Sent          bool
	Local, Remote netip.AddrPort
	Carrier       Carrier
}

// Carrier is how floor control travels.
type Carrier string

// The carriers.
const (
	UDP   Carrier = "UDP"
	SRTCP Carrier = "SRTCP"
	Trunk Carrier = "trunk"
)

// See records a packet. It does not wait.
func (p *Probe) See(packet Packet) { p.observer.Floor(p, packet) }

// And returns the probe for a packet that serves two users' streams. p may be nil.
func (p *Probe) And(other *Probe) *Probe {
	if p == nil {
		return other
	}
	both := *p
	both.User, both.Traces = "", Union(p.Traces, other.Traces)
	return &both
}

// Union returns the IDs of both lists, and changes neither.
func Union(ids, more []string) []string {
	for _, id := range more {
		if !slices.Contains(ids, id) {
			ids = append(slices.Clip(ids), id)
		}
	}
	return ids
}
