package link

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"testing"

	"github.com/mcptt/mcptt/internal/runtime/certs"
	"github.com/mcptt/mcptt/internal/runtime/partners"
	"github.com/mcptt/mcptt/internal/sip/transport"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestASecuredPartnersPlainFlowIsNotOurOwn(t *testing.T) {
	files, table := must(must(certs.OpenAuthority(t.TempDir())).Issue("own", "mc.example")), filepath.Join(t.TempDir(), "partners.yaml")
	text := fmt.Appendf(nil, `{cert: %q, key: %q, partners: [{domain: police.example, ca: %q, addresses: [10.1.0.0/16, 10.2.0.0/16, 127.0.0.1],
  participating: "10.1.0.1:5070", controlling: "10.1.0.1:5071", non-controlling: "10.1.0.1:5072"}]}`, files.Cert, files.Key, files.CA)
	l := &Link{config: Config{Advertise: netip.MustParseAddr("10.2.0.1")}}
	if err := errors.Join(os.WriteFile(table, text, 0o600), l.config.Peers.Set("10.0.0.0/8,127.0.0.0/8")); err != nil {
		t.Fatal(err)
	}
	l.Partners = must(partners.Load(table, "mc.example"))
	for from, want := range map[string]bool{"10.1.0.9:1": false, "10.2.0.9:1": true, "10.3.0.9:1": true, "127.0.0.1:1": true} {
		if got := l.admits(transport.Flow{Protocol: transport.TCP, Remote: netip.MustParseAddrPort(from)}); got != want {
			t.Errorf("%s is admitted: %t", from, got)
		}
	}
}
