package partners

import (
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcptt/mcptt/internal/runtime/certs"
)

func TestPartnersWithCertificatesAndKeys(t *testing.T) {
	dir := t.TempDir()
	authority, err := certs.OpenAuthority(dir)
	if err == nil {
		_, err = authority.Issue("own", "own")
	}
	if err != nil || os.WriteFile(filepath.Join(dir, "spk"), []byte(strings.Repeat("random text ", 4)), 0o600) != nil {
		t.Fatal(err)
	}
	const own, functions = "cert: own.pem\nkey: own-key.pem\n", "participating: 192.0.2.1:1, controlling: 192.0.2.1:2, non-controlling: 192.0.2.1:3"
	load := func(top string, entries ...string) (*Table, error) {
		text := top + "partners:\n"
		for _, entry := range entries {
			text += "- {" + functions + ", " + entry + "}\n"
		}
		return parse([]byte(text), "own", dir)
	}
	table, err := load(own, "domain: a, ca: ca.pem, spk: spk", "domain: b, ca: ca.pem, name: SIP.b, addresses: [192.0.2.0/28]", "domain: c")
	if err != nil {
		t.Fatal(err)
	}
	a, b, inside, outside := table.Named("a"), table.Named("b"), netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.99")
	if a.Name != "a" || b.Name != "sip.b" || a.SPK == nil || b.SPK != nil {
		t.Errorf("got %+v and %+v", a, b)
	}
	if !a.MayBeAt(outside) || b.MayBeAt(outside) || !b.MayBeAt(inside) || table.At(inside).Domain() != "c" || table.At(inside.Next()) != nil {
		t.Error("an address must only narrow what a certificate admits")
	}
	for cause, c := range map[string][]string{
		`needs "cert" and "key"`:        {"", "domain: a, ca: ca.pem"},
		"go together":                   {"cert: own.pem\n"},
		"does not match":                {"cert: own.pem\nkey: ca-key.pem\n"},
		"ca: read the CA: no such file": {own, "domain: a, ca: absent"},
		`name: it needs "ca"`:           {own, "domain: a, name: a"},
		"is not a host name":            {own, "domain: a, ca: ca.pem, name: a b"},
		"cannot both have":              {own, "domain: a, ca: ca.pem", "domain: b, ca: ca.pem, name: a"},
		"spk: it must name a file":      {"", "domain: a, spk: 30000001:SECRET"},
	} {
		if _, err := load(c[0], c[1:]...); err == nil || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), "SECRET") {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}
