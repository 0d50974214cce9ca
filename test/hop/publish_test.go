package hop

import (
	"bytes"
	"net/netip"
	"testing"

	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

// registrar answers REGISTER itself, and passes all else between a server and the client that last registered.
func registrar(t *testing.T, server netip.AddrPort) string {
	socket := rig.Socket(t, "127.0.0.1")
	go func() {
		var client netip.AddrPort
		for buffer := make([]byte, 1<<16); ; {
			n, from, err := socket.ReadFromUDPAddrPort(buffer)
			datagram, to := buffer[:n], server
			switch {
			case err != nil:
				return
			case bytes.HasPrefix(datagram, []byte("REGISTER")):
				datagram, client, to = []byte(handset.Message(datagram).Reply(200, "registrar")), from, from
			case from == server:
				to = client
			}
			_, _ = socket.WriteToUDPAddrPort(datagram, to) // the sender repeats it
		}
	}()
	return rig.AddrOf(socket).String()
}

func TestTheClientPublishesItsCSKIfREGISTERDoesNotArrive_7_2_2(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, rig.Fleet("ann"))
	access := rig.Access{Servers: []string{registrar(t, netip.MustParseAddrPort(s.Addresses.SIP))}, Issuer: s.Issuer}
	for _, warning := range []string{`warning="141"`, `warning="139"`} { // the second run meets the CSK of the first
		ann := access.SignOn(t, "ann", withKMS(s.Addresses.KMS))
		rig.Equal(t, "affiliations", len(ann.Affiliations()), 1)
		if s.Metric(t, "mcptt_refusals_total", warning) == 0 {
			t.Errorf("nothing was refused with %s", warning)
		}
	}
}
