package media

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/mcptt/mcptt/internal/wire/amrwb"
)

// sharedPorts is how many ports are open all the time. Few ports make large batches.
const sharedPorts = 16

// maxSparePorts bounds the ports that a pool without a list opens for legs that cannot share.
const maxSparePorts = 8192

// ErrNoPort is wrapped by the error for a leg that could be confused with another on every port.
var ErrNoPort = errors.New("no media port is free for this address")

// Config describes a pool.
type Config struct {
	Listen netip.Addr
	// Advertise is the address in SDP.
	Advertise netip.Addr
	// Ports are those that may be used, at least two. Without any, free ones are picked.
	Ports   Ports
	Log     *slog.Logger
	Metrics *Metrics
}

type kind uint8

const (
	audioKind kind = iota
	floorKind
)

// Pool is the UDP ports that legs share. A flow is known by local port and remote address.
type Pool struct {
	config Config
	// readers are those of each kind. Floor control has its own, so that it does not wait behind speech.
	readers [2][]*reader
	batches sync.Pool

	// mu is taken by signalling, and for a packet from an address that is not known yet.
	mu     sync.Mutex
	ports  [2][]*port // by kind
	unused Ports
	closed bool
}

type port struct {
	*socket
	directory
	reader  *reader
	kind    kind
	spare   bool // closed when its last stream leaves
	streams int
	devices map[string]int
	flows   Table[netip.AddrPort, stream]
}

// OpenPool opens the shared ports.
func OpenPool(config Config) (*Pool, error) {
	count := sharedPorts
	if len(config.Ports) == 1 {
		return nil, errors.New("the list of media ports needs at least two: one for speech and one for floor control")
	} else if len(config.Ports) > 0 {
		count = min(count, len(config.Ports))
	}
	p := &Pool{config: config, unused: slices.Clone(config.Ports)}
	for i := range 2 * min((runtime.NumCPU()+1)/2, sharedPorts/2) { // the trunk's reader needs a core as well
		r, err := newReader(&p.config, false)
		if err != nil {
			p.Close()
			return nil, err
		}
		p.readers[i%2] = append(p.readers[i%2], r)
	}
	for i := range count {
		if _, err := p.openPort(kind(i%2), false); err != nil {
			p.Close()
			return nil, err
		}
	}
	return p, nil
}

func (p *Pool) openPort(k kind, spare bool) (*port, error) {
	var number uint16
	switch {
	case p.closed:
		return nil, fmt.Errorf("%w: the server is stopping", ErrNoPort)
	case len(p.unused) > 0:
		number, p.unused = p.unused[0], p.unused[1:]
	case len(p.config.Ports) > 0:
		return nil, fmt.Errorf("%w: the limit is the %d ports in the list", ErrNoPort, len(p.config.Ports))
	case len(p.ports[k]) >= maxSparePorts:
		return nil, fmt.Errorf("%w: the limit is %d ports", ErrNoPort, maxSparePorts)
	}
	s, err := openSocket(netip.AddrPortFrom(p.config.Listen, number))
	if err != nil {
		p.release(number)
		return nil, err
	}
	port := &port{socket: s, directory: newDirectory(), kind: k, spare: spare, devices: map[string]int{}}
	port.reader = p.readers[k][len(p.ports[k])%len(p.readers[k])]
	if err := port.reader.add(s, func(out *Batch, from netip.AddrPort, packet []byte) { p.receive(port, out, from, packet) }); err != nil {
		port.reader.remove(s)
		p.release(number)
		return nil, err
	}
	p.ports[k] = append(p.ports[k], port)
	p.config.Metrics.ports.Inc()
	return port, nil
}

func (p *Pool) release(number uint16) {
	if len(p.config.Ports) > 0 {
		p.unused = append(p.unused, number)
	}
}

func (p *Pool) closeIfUnused(unused *port) {
	if !unused.spare || unused.streams > 0 || p.closed {
		return
	}
	p.ports[unused.kind] = slices.DeleteFunc(p.ports[unused.kind], func(other *port) bool { return other == unused })
	p.config.Metrics.ports.Dec()
	unused.reader.remove(unused.socket)
	p.release(unused.port)
}

// choose returns a port on which the claim cannot be confused with another.
// Among those it avoids the ports where that might change, and keeps a call's legs together.
func (p *Pool) choose(k kind, c *claim, current *port) (*port, error) {
	if current != nil && current.suits(c) {
		return current, nil
	}
	var best *port
	ports, lowest := p.ports[k], 0
	for i := range ports {
		candidate := ports[(i+int(c.peer.Call%(sharedPorts/2)))%len(ports)]
		if !candidate.suits(c) {
			continue
		}
		if cost := candidate.cost(c); best == nil || cost < lowest {
			best, lowest = candidate, cost
		}
		if lowest == 0 {
			break
		}
	}
	if best != nil {
		return best, nil
	}
	return p.openPort(k, true)
}

func (pt *port) suits(c *claim) bool {
	return !pt.confusable(c) && (c.behindNAT() || pt.flows.Get(c.said) == nil)
}

func (pt *port) cost(c *claim) int {
	if !c.peer.Signalling.IsValid() { // a server may use one address for many legs
		return pt.streams
	}
	cost := 4*pt.devices[c.peer.Device] + 2*min(len(pt.bySignalling[c.peer.Signalling]), 1)
	if pt.spare {
		cost++
	}
	return cost
}

func (p *Pool) receive(pt *port, out *Batch, from netip.AddrPort, packet []byte) {
	if isReport(packet) { // sent to the speech port's neighbour, which here is another stream's
		return
	}
	s := pt.flows.Get(from)
	if s == nil {
		if s = p.learn(pt, out, from); s == nil {
			p.config.Metrics.unknown.Inc()
			return
		}
	}
	input := s.leg.input.Load()
	switch {
	case input == nil || input.sink == nil:
	case pt.kind == floorKind:
		if cipher := s.leg.cipher.Load(); cipher != nil {
			named := len(packet) > srtcpOverhead || bytes.Contains(packet, []byte("MCP"))
			if packet = cipher.Open(out.room(len(packet)), packet); packet == nil && named {
				p.config.Metrics.unauthentic.Inc()
				s.leg.traceReceived(pt.socket, from, nil)
			}
		}
		if bytes.Contains(packet, []byte("MCP")) { // anything without the name MCPT or MCPC is a keep-alive
			s.leg.traceReceived(pt.socket, from, packet)
			input.sink.Floor(out, packet)
		}
	default:
		if v := out.parseVoice(packet); v != nil && input.isSpeech(v) {
			input.sink.Voice(out, v)
		}
	}
}

// isReport tells the RTCP of an RTP stream from floor control, which is type 204.
func isReport(packet []byte) bool {
	return len(packet) >= 2 && packet[1] >= 200 && packet[1] <= 207 && packet[1] != 204
}

func (in *input) isSpeech(v *Voice) bool {
	for _, f := range in.formats {
		if f.payloadType == v.format.payloadType {
			v.format = f
			return in.secure && mayBeSpeech(len(v.parsed.Payload)) || !in.secure && amrwb.HasSpeech(v.parsed.Payload, f.packing)
		}
	}
	return false
}

// mayBeSpeech tells SRTP's keep-alives by their size: a frame without data, the tag, and an MKI of 4 or 8 octets with or without the ROC.
func mayBeSpeech(size int) bool {
	const empty = 2 + 16 + 4
	return size > empty && size != empty+4 && size != empty+8
}

func (p *Pool) learn(pt *port, out *Batch, from netip.AddrPort) *stream {
	p.mu.Lock()
	defer p.mu.Unlock()
	s := pt.owner(from, time.Now())
	if s == nil {
		return nil
	}
	moved := from != s.said && from != s.heard
	pt.wait(s, false)
	pt.flows.Remove(s.heard, s)
	s.heard = from
	pt.flows.Put(from, s)
	// This may be a stray from a neighbour's cancelled leg, so a client that is where it said still gets its flow.
	if from != s.said && s.said.IsValid() && s.said.Addr() == s.peer.Signalling {
		pt.byAddress.put(s.said, s, true)
	}
	s.aim()
	if missed := s.missed.Swap(nil); moved && missed != nil {
		out.Send(s.route.Load(), *missed)
	}
	if moved && s.said.IsValid() {
		p.config.Metrics.learnt.Inc()
	}
	return s
}

// Send gives f a batch, for sending from outside the packet path.
func (p *Pool) Send(f func(out *Batch)) {
	out, ok := p.batches.Get().(*Batch)
	if !ok {
		out = &Batch{metrics: p.config.Metrics}
	}
	f(out)
	out.flush()
	p.batches.Put(out)
}

// Close closes the ports and waits for their readers.
func (p *Pool) Close() {
	p.mu.Lock()
	p.closed = true
	ports := slices.Concat(p.ports[:]...)
	p.mu.Unlock()
	for _, pt := range ports {
		pt.reader.remove(pt.socket)
	}
	for _, r := range slices.Concat(p.readers[:]...) {
		r.close()
	}
}
