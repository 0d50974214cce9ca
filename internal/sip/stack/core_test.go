package stack

import (
	"net/netip"
	"testing"

	"github.com/mcptt/mcptt/internal/sip/transport"
)

func TestTheSourcesOfACoreWithOnlyTLSNeedTLS(t *testing.T) {
	at, source := netip.MustParseAddrPort("192.0.2.1:5061"), netip.MustParseAddrPort("192.0.2.2:5060")
	for _, second := range []transport.Protocol{transport.UDP, transport.TLS} {
		core := NewCore([]transport.Flow{{Protocol: transport.TLS, Remote: at}, {Protocol: second, Remote: at}}, func(a netip.Addr) bool { return a == source.Addr() }, nil)
		for _, over := range []transport.Protocol{transport.UDP, transport.TCP, transport.TLS} {
			if got := core.Sent(transport.Flow{Protocol: over, Remote: source}); got != (over == transport.TLS || second != transport.TLS) {
				t.Errorf("a source over %s, of a core with TLS and %s: %t", over, second, got)
			}
		}
	}
}
