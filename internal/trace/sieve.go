package trace

import (
	"bytes"
	"cmp"
	"hash/fnv"
	"slices"
	"strconv"
	"time"

	lru "github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/trace/tap"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

const (
	// holdTime lets the service find out whose a request is, before the request is kept or dropped.
	holdTime = 150 * time.Millisecond
	// sealedTime is the longest wait for a message's XML to be opened, which may take a new key.
	sealedTime = time.Second
	maxDialogs = 1 << 16
	maxFlows   = 1 << 14
)

// sighting is one call of the tap.Observer.
type sighting struct {
	time time.Time
	size int

	sip *tap.SIP
	// client and core are what Identify has said.
	client ident.User
	core   bool
	// sealed is set while the message's XML is protected and may yet be opened.
	sealed bool

	probe  *tap.Probe
	packet tap.Packet

	opened *sipmsg.Message

	callID string
	// label is set from the start for a call of Dialog, and for a message once it leaves the sieve.
	label
}

// label is whose something is, and the traces that show it.
type label struct {
	about  tap.About
	traces []string
}

// sieve decides which traces show a message. It has no clock, and does no I/O.
type sieve struct {
	held    []*sighting
	sealed  map[uint64]*sighting
	dialogs *lru.LRU[uint64, label]
	// flows are where traced users were last seen, which counts when they are not signed on.
	flows *lru.LRU[transport.Flow, ident.User]
}

func newSieve() *sieve {
	s := &sieve{sealed: map[uint64]*sighting{}}
	s.dialogs, _ = lru.NewLRU[uint64, label](maxDialogs, nil) // it fails only for a size of 0
	s.flows, _ = lru.NewLRU[transport.Flow, ident.User](maxFlows, nil)
	return s
}

// digest is never 0, and is the same on every replica.
func digest(texts ...string) uint64 {
	h := fnv.New64a()
	for _, text := range texts {
		_, _ = h.Write(append([]byte(text), 0)) // it never fails
	}
	return h.Sum64() | 1
}

// transaction names a request, or with a status one of its responses.
func transaction(m *sipmsg.Message, status sipmsg.Status) uint64 {
	via, _ := m.TopVia()
	return digest(m.Get(sipmsg.CallID), via.Branch(), m.Get(sipmsg.CSeq), strconv.Itoa(int(status)))
}

// add reports whether it holds the sighting, for take to return.
func (s *sieve) add(in *sighting, traces []tap.Trace) (held bool) {
	switch {
	case in.probe != nil:
		in.label = label{in.probe.About, in.probe.Traces}
	case in.sip != nil:
		s.attribute(in, traces)
		s.watchSeal(in)
	case in.opened != nil:
		if original := s.unseal(transaction(in.opened, in.opened.Status)); original != nil {
			original.sip.Message = in.opened
			s.attribute(original, traces)
		}
		return false
	default:
		for _, t := range traces {
			if t.Covers(in.about) {
				in.traces = append(in.traces, t.ID)
			}
		}
		s.learn(in.callID, in.label, true)
		return false
	}
	s.held = append(s.held, in)
	return true
}

func (s *sieve) watchSeal(in *sighting) {
	switch m := in.sip.Message; {
	case m == nil:
	case in.sip.Sent && m.Status.Final(): // a request that is refused unopened stays so
		s.unseal(transaction(m, 0))
	case !in.sip.Sent && (bytes.Contains(m.Body, []byte(body.Signatures)) || bytes.Contains(m.Body, []byte("CipherValue"))):
		if key := transaction(m, m.Status); s.sealed[key] == nil {
			s.sealed[key], in.sealed = in, true
		}
	}
}

func (s *sieve) unseal(key uint64) *sighting {
	original := s.sealed[key]
	if original != nil {
		original.sealed = false
		delete(s.sealed, key)
	}
	return original
}

// attribute finds the traces that a message belongs to by itself. The other messages with its Call-ID then belong to them too.
func (s *sieve) attribute(in *sighting, traces []tap.Trace) {
	var n names
	m, access := in.sip.Message, in.sip.Identify != nil
	if m != nil && m.IsRequest() {
		n = namesOf(plainOf(in.sip))
	}
	found := label{about: tap.About{User: n.party(), Group: ident.Group(n.callingGroup)}}
	if access {
		found.about.User = cmp.Or(n.bearer, in.client)
	}
	last, _ := s.flows.Peek(in.sip.Flow)
	stranger := found.about.User == "" && (m == nil || m.IsRequest() && (!in.sip.Sent || in.core))
	for _, t := range traces {
		switch {
		case n.mention(t):
			found.about.Group, found.about.Call = cmp.Or(t.Group, found.about.Group), cmp.Or(t.Call, found.about.Call)
		case t.User == "":
			continue
		case !access && n.concern(t.User):
			found.about.User = cmp.Or(found.about.User, t.User)
		case access && (t.User == n.bearer || t.User == in.client || stranger && (t.User == last || n.resemble(t.User))):
			if found.about.User = cmp.Or(found.about.User, t.User); !in.core {
				s.flows.Add(in.sip.Flow, t.User)
			}
		default:
			continue
		}
		found.traces = append(found.traces, t.ID)
	}
	if in.label = found; m != nil {
		s.learn(m.Get(sipmsg.CallID), found, false)
	}
}

// plainOf opens a message that we have sent.
func plainOf(s *tap.SIP) *sipmsg.Message {
	if opened, err := s.Key.Open(s.Message); err == nil {
		return opened
	}
	return s.Message
}

// learn adds to what is known of a dialog. What its service says goes before what its messages do.
func (s *sieve) learn(callID string, l label, sure bool) {
	if callID == "" || len(l.traces) == 0 {
		return
	}
	known, _ := s.dialogs.Get(digest(callID))
	if !sure {
		known, l = l, known
	}
	s.dialogs.Add(digest(callID), l.or(known))
}

func (l label) or(other label) label {
	a, b := l.about, other.about
	return label{tap.About{User: cmp.Or(a.User, b.User), Group: cmp.Or(a.Group, b.Group), Call: cmp.Or(a.Call, b.Call)}, tap.Union(l.traces, other.traces)}
}

// take returns, in order and labelled, the sightings that have been held for long enough.
func (s *sieve) take(now time.Time) []*sighting {
	n := slices.IndexFunc(s.held, func(in *sighting) bool {
		age := now.Sub(in.time)
		return age < holdTime || in.sealed && age < sealedTime
	})
	if n < 0 {
		n = len(s.held)
	}
	due := s.held[:n]
	s.held = slices.Clone(s.held[n:])
	for _, in := range due {
		if in.sip == nil || in.sip.Message == nil {
			continue
		}
		m := in.sip.Message
		if in.sealed {
			s.unseal(transaction(m, m.Status))
		}
		if known, found := s.dialogs.Get(digest(m.Get(sipmsg.CallID))); found {
			in.label = known.or(in.label)
		}
	}
	return due
}
