package media

import (
	"net/netip"
	"slices"
	"time"
)

// retirement is how long packets from a finished flow are kept from teaching its address to another leg.
const retirement = 5 * time.Second

// claim is what a port knows about whose packets it may get.
type claim struct {
	peer Peer
	// said is the address in the peer's SDP, once there is one.
	said netip.AddrPort
	// heard is the address that the peer's packets last came from.
	heard netip.AddrPort
}

// behindNAT reports whether the address will have to be learnt.
func (c *claim) behindNAT() bool {
	return c.peer.Signalling.IsValid() && (c.peer.NAT || c.said.IsValid() && c.said.Addr() != c.peer.Signalling)
}

type set map[*stream]struct{}

type index[K comparable] map[K]set

func (x index[K]) put(key K, s *stream, on bool) {
	switch {
	case !on:
		if delete(x[key], s); len(x[key]) == 0 {
			delete(x, key)
		}
	case x[key] == nil:
		x[key] = set{s: {}}
	default:
		x[key][s] = struct{}{}
	}
}

// directory decides which waiting stream a packet from a new address belongs
// to. A stream waits from each offer and answer until its first packet.
type directory struct {
	byAddress    index[netip.AddrPort]
	bySignalling index[netip.Addr]
	bySaidIP     index[netip.Addr]
	natted       index[netip.Addr]
	retired      map[netip.AddrPort]retiredFlow
	retiredOrder []netip.AddrPort
}

type retiredFlow struct {
	said  netip.AddrPort
	until time.Time
}

func newDirectory() directory {
	return directory{
		byAddress: index[netip.AddrPort]{}, bySignalling: index[netip.Addr]{}, bySaidIP: index[netip.Addr]{},
		natted: index[netip.Addr]{}, retired: map[netip.AddrPort]retiredFlow{},
	}
}

// wait adds a stream to those that wait, or removes it. Its claim must not change in between.
func (d *directory) wait(s *stream, on bool) {
	for _, address := range [...]netip.AddrPort{s.said, s.heard} {
		if address.IsValid() {
			d.byAddress.put(address, s, on)
		}
	}
	if !s.peer.Signalling.IsValid() {
		return
	}
	d.bySignalling.put(s.peer.Signalling, s, on)
	if s.said.IsValid() {
		d.bySaidIP.put(s.said.Addr(), s, on)
	}
	if s.behindNAT() {
		d.natted.put(s.peer.Signalling, s, on)
	}
}

// confusable reports whether a claim and a waiting stream could be taken for each other.
func (d *directory) confusable(c *claim) bool {
	if c.behindNAT() {
		return len(d.bySignalling[c.peer.Signalling]) > 0
	}
	return len(d.natted[c.peer.Signalling]) > 0 || len(d.byAddress[c.said]) > 0
}

// owner returns the one stream that a packet can be from, or nil. A stream that
// signals from the packet's IP goes before one that merely names it in SDP.
func (d *directory) owner(from netip.AddrPort, now time.Time) *stream {
	var named []*stream
	for s := range d.byAddress[from] {
		named = append(named, s)
	}
	if i := slices.IndexFunc(named, func(s *stream) bool { return s.peer.Signalling == from.Addr() }); i >= 0 {
		return named[i]
	}
	if len(named) > 0 {
		return named[0]
	}
	learners := d.bySignalling[from.Addr()]
	if len(learners) == 0 {
		learners = d.bySaidIP[from.Addr()]
	}
	if len(learners) != 1 {
		return nil
	}
	for s := range learners {
		// A client that offers the same socket again may come through the same NAT mapping.
		if old, ok := d.retired[from]; !ok || now.After(old.until) || old.said == s.said {
			return s
		}
	}
	return nil
}

// retire notes the addresses of a claim that has ended or changed.
func (d *directory) retire(c *claim, now time.Time) {
	for len(d.retiredOrder) > 0 && now.After(d.retired[d.retiredOrder[0]].until) {
		delete(d.retired, d.retiredOrder[0])
		d.retiredOrder = d.retiredOrder[1:]
	}
	for _, address := range [...]netip.AddrPort{c.said, c.heard} {
		if _, known := d.retired[address]; !known && address.IsValid() {
			d.retiredOrder = append(d.retiredOrder, address)
		}
		if address.IsValid() {
			d.retired[address] = retiredFlow{c.said, now.Add(retirement)}
		}
	}
}
