// Package partners is the routing table of the other MCPTT systems with which this one works.
package partners

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/runtime/certs"

	"github.com/mcptt/mcptt/internal/wire/ident"
)

// Aid is how far a partner may take our groups into its temporary groups (TS 24.379 10.1.1.5.2.2).
type Aid uint8

// The kinds of mutual aid.
const (
	// None refuses the partner.
	None Aid = iota
	// Ordinary has our non-controlling function invite the members.
	Ordinary
	// Trusted gives the partner the members, for it to invite.
	Trusted
)

// Partner is another system.
type Partner struct {
	// SPK protects the hops to it, if one is agreed.
	SPK        *keys.Key
	Identities ident.Services
	// These are the host:port of its functions.
	Participating, Controlling, NonControlling string
	Aid                                        Aid
	// Addresses are where its requests come from. Without TLS there is at least one.
	Addresses []netip.Prefix
	// TLS, if set, has its authorities. It is then known by a certificate for Name, and not by its address.
	TLS  *certs.Source
	Name string
}

// Domain returns the partner's domain, or "" for nil.
func (p *Partner) Domain() string {
	if p == nil {
		return ""
	}
	return p.Identities.Domain
}

// Table finds partners, and never changes. A nil Table has none. Its methods return nil for what is no partner's.
type Table struct {
	domains map[string]*Partner
	groups  map[ident.Group]*Partner
	all     []*Partner

	dir         string
	own         certs.Files
	certificate *certs.Source
}

// OfGroup returns a group's owner. A group that the table names goes before any domain, our own included.
func (t *Table) OfGroup(group ident.Group) *Partner {
	if t != nil && t.groups[group] != nil {
		return t.groups[group]
	}
	return t.Named(group.Domain())
}

// OfUser returns the partner that serves a user.
func (t *Table) OfUser(user ident.User) *Partner { return t.Named(user.Domain()) }

// Named returns the partner that has a domain.
func (t *Table) Named(domain string) *Partner {
	if t == nil {
		return nil
	}
	return t.domains[strings.ToLower(domain)]
}

// At returns the partner whose plain requests come from an address.
func (t *Table) At(addr netip.Addr) *Partner {
	if t == nil {
		return nil
	}
	return t.overlapping(single(addr))
}

func (t *Table) overlapping(prefix netip.Prefix) *Partner {
	for _, p := range t.all {
		if p.TLS == nil && slices.ContainsFunc(p.Addresses, prefix.Overlaps) {
			return p
		}
	}
	return nil
}

func single(addr netip.Addr) netip.Prefix {
	return netip.PrefixFrom(addr.Unmap(), addr.Unmap().BitLen())
}
