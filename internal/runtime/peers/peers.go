// Package peers says which source addresses a listener admits.
package peers

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
)

// List is a set of addresses and CIDR prefixes. The zero List admits nobody.
// *List is a pflag.Value and a pflag.SliceValue.
type List struct {
	prefixes []netip.Prefix
	set      bool // the default has been replaced
}

// Loopback admits this machine's loopback addresses.
func Loopback() List {
	return List{prefixes: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("::1/128")}}
}

// Contains ignores an IPv6 zone, and takes an IPv4-mapped address as IPv4.
func (l List) Contains(addr netip.Addr) bool {
	addr = addr.Unmap().WithZone("")
	return slices.ContainsFunc(l.prefixes, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// Set takes entries with commas between. Its first use replaces the default, and later ones add.
func (l *List) Set(text string) error {
	var entries []string
	if l.set {
		entries = l.GetSlice()
	}
	return l.Replace(append(entries, text))
}

// Append adds entries.
func (l *List) Append(text string) error { return l.Replace(append(l.GetSlice(), text)) }

// Replace sets the whole list. After an error the list is as it was.
func (l *List) Replace(entries []string) error {
	var prefixes []netip.Prefix
	for entry := range strings.FieldsSeq(strings.ReplaceAll(strings.Join(entries, " "), ",", " ")) {
		prefix, err := parse(entry)
		if err != nil {
			return err
		}
		prefixes = append(prefixes, prefix)
	}
	l.prefixes, l.set = prefixes, true
	return nil
}

// GetSlice returns the entries as prefixes.
func (l List) GetSlice() []string {
	entries := make([]string, len(l.prefixes))
	for i, prefix := range l.prefixes {
		entries[i] = prefix.String()
	}
	return entries
}

// String returns what Set reads.
func (l List) String() string { return strings.Join(l.GetSlice(), ",") }

// Type names the value in a command's help.
func (List) Type() string { return "addresses" }

func parse(entry string) (netip.Prefix, error) {
	prefix, err := netip.ParsePrefix(entry)
	if err != nil {
		addr, err := netip.ParseAddr(entry)
		if err != nil || addr.Zone() != "" {
			return netip.Prefix{}, fmt.Errorf("%q is not an IP address or a CIDR prefix such as 10.0.0.0/8", entry)
		}
		prefix = netip.PrefixFrom(addr, addr.BitLen())
	}
	const mappedBits = 96
	if prefix = prefix.Masked(); prefix.Addr().Is4In6() {
		prefix = netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-mappedBits)
	}
	return prefix, nil
}
