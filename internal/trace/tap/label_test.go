package tap

import (
	"net/netip"
	"testing"
)

type deaf struct{ Observer }

func (deaf) Dialog(string, About) {}

func TestAProbeHasAPeerOnlyIfTheTargetHasAnAddress(t *testing.T) {
	var tap Tap
	tap.Set([]Trace{{ID: "trace", User: "sip:ann@mc.example"}}, deaf{})
	for target, want := range map[string]netip.AddrPort{
		"sip:participating@192.0.2.1:5070": netip.MustParseAddrPort("192.0.2.1:5070"),
		"sip:participating@mc.example":     {},
	} {
		if got := tap.Label("call", target, About{User: "sip:ann@mc.example"}).Peer; got != want {
			t.Errorf("%s gives %v", target, got)
		}
	}
}
