package peers

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/spf13/pflag"
	"pgregory.net/rapid"
)

var _ pflag.SliceValue = (*List)(nil)

func TestContains(t *testing.T) {
	for _, c := range []struct{ args, in, out string }{
		{"", "127.0.0.1 127.9.9.9 ::1 ::ffff:127.0.0.1", "192.0.2.1 ::2"},
		{"--peer=", "", "127.0.0.1"},
		{"--peer=10.1.2.3/16,192.0.2.1 --peer=fe80::/10", "10.1.0.1 ::ffff:192.0.2.1 fe80::1%eth0", "127.0.0.1 10.2.0.0 192.0.2.2"},
		{"--peer=::ffff:10.0.0.0/104,::ffff:192.0.2.1", "10.9.9.9 192.0.2.1", "11.0.0.0"},
		{"--peer=::/0", "2001:db8::1", "192.0.2.1 ::ffff:192.0.2.1 invalid"},
	} {
		list, flags := Loopback(), pflag.NewFlagSet("", pflag.ContinueOnError)
		flags.Var(&list, "peer", "")
		if err := flags.Parse(strings.Fields(c.args)); err != nil {
			t.Fatal(err)
		}
		for want, addrs := range map[bool]string{true: c.in, false: c.out} {
			for text := range strings.FieldsSeq(addrs) {
				if addr, _ := netip.ParseAddr(text); list.Contains(addr) != want {
					t.Errorf("%q contains %s: want %v", c.args, text, want)
				}
			}
		}
	}
}

func TestBadEntryChangesNothing(t *testing.T) {
	for _, entry := range []string{"peer.example", "10.0.0.0/33", "10.0.0.1:5060", "010.0.0.1", "fe80::1%eth0"} {
		list := Loopback()
		if err := list.Set("10.0.0.1, " + entry); err == nil || !strings.Contains(err.Error(), entry) || list.String() != Loopback().String() {
			t.Errorf("%s: %v, leaving %s", entry, err, list)
		}
	}
}

func roundTrips(list List) bool {
	var again List
	return again.Set(list.String()) == nil && again.String() == list.String()
}

func TestRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		size := rapid.SampledFrom([]int{4, 16}).Draw(t, "size")
		addr, _ := netip.AddrFromSlice(rapid.SliceOfN(rapid.Byte(), size, size).Draw(t, "address"))
		addr = addr.Unmap()
		list := Loopback()
		err := list.Append(netip.PrefixFrom(addr, rapid.IntRange(0, addr.BitLen()).Draw(t, "bits")).String())
		if err != nil || !list.Contains(addr) || !list.Contains(netip.IPv6Loopback()) || !roundTrips(list) {
			t.Fatalf("%s, %v", list, err)
		}
	})
}

func FuzzSet(f *testing.F) {
	f.Add("10.0.0.1/8, ::1 ::ffff:192.0.2.1/120")
	f.Fuzz(func(t *testing.T, text string) {
		var list List
		if list.Set(text) == nil && !roundTrips(list) {
			t.Errorf("%s came back changed", list)
		}
	})
}
