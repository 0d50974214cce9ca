package partners

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

const example = "../../../examples/partners.yaml"

func TestExample(t *testing.T) {
	table, err := Load(example, "region.example")
	if err != nil {
		t.Fatal(err)
	}
	const police, ambulance = "police.example", "ambulance.example"
	at := func(addr string) *Partner { return table.At(netip.MustParseAddr(addr)) }
	for i, c := range []struct {
		got  *Partner
		want string
	}{
		{table.OfGroup("sip:patrol@police.example"), police},
		{table.OfGroup("sip:joint@region.example"), police},
		{table.OfGroup("sip:north@region.example"), ""},
		{table.OfUser("sip:joint@region.example"), ""},
		{table.OfUser("sip:a@ambulance.example:5060"), ambulance},
		{table.OfUser("tel:+1"), ""},
		{table.Named("Police.Example"), police},
		{at("::ffff:192.0.2.15"), police},
		{at("192.0.2.16"), ""},
		{at("198.51.100.8"), ambulance},
		{at("198.51.100.9"), ""},
		{table.At(netip.Addr{}), ""},
	} {
		if c.got.Domain() != c.want {
			t.Errorf("case %d: got %q, want %q", i, c.got.Domain(), c.want)
		}
	}
	p := table.Named(police)
	if p.Aid != Ordinary || table.Named(ambulance).Aid != None || p.Identities.NonControlling != "sip:non-controlling@police.example" ||
		p.Participating != "192.0.2.10:5070" || p.Controlling != "192.0.2.10:5080" || p.NonControlling != "192.0.2.10:5090" {
		t.Errorf("got %+v", p)
	}
}

func TestNilTableHasNoPartners(t *testing.T) {
	var table *Table
	if table.OfGroup("sip:g@x") != nil || table.OfUser("sip:a@x") != nil || table.Named("x") != nil || table.At(netip.IPv6Loopback()) != nil {
		t.Error("found a partner")
	}
}

// partner takes four lines.
func partner(domain, host string) string {
	return fmt.Sprintf("- domain: %s\n  participating: '%s:1'\n  controlling: '%[2]s:2'\n  non-controlling: '%[2]s:3'\n", domain, host)
}

func TestErrorsNameFileLineAndCause(t *testing.T) {
	a, b := "partners:\n"+partner("a", "192.0.2.1"), partner("b", "192.0.2.2")
	for text, want := range map[string]string{
		"partner: []":                                 `line 1: unknown key "partner"`,
		"partners: [a]":                               "line 1: expected lines",
		"partners:\n- domain: a":                      `line 2: the partner has no "participating"`,
		"partners:\n- domain: [a, b]":                 "line 2: domain: expected one value",
		"#\n\xff":                                     "line 2: unknown encoding",
		a + "---\npartners:":                          "line 7: a second YAML document",
		a + "  aid: none":                             `line 6: unknown key "aid"`,
		a + "  Domain: c":                             `line 6: key "Domain" is given twice`,
		a + "  mutual-aid: yes":                       "line 6: mutual-aid: expected none",
		a + "  addresses: [a.example]":                `line 6: addresses: "a.example" is neither`,
		a + "  groups: [north]":                       "line 6: groups: invalid identity",
		a + partner("A", "192.0.2.2"):                 `line 6: domain: "A" is listed twice`,
		a + partner("OWN", "[::1]"):                   `line 6: domain: "OWN" is this system's own`,
		a + partner("b", "sip:b"):                     `line 7: participating: "sip:b:1" is not host:port`,
		a + partner("b", "b.example"):                 `line 6: b needs "addresses"`,
		a + partner("b", "192.0.2.1"):                 "line 6: 192.0.2.1 overlaps the addresses of a",
		a + b + "  addresses: '::ffff:192.0.2.0/120'": "line 10: addresses: ::ffff:192.0.2.0/120 overlaps",
		a + "  groups: g@x\n" + b + "  groups: [g@X]": "line 11: groups: sip:g@x is already listed for a",
	} {
		path := filepath.Join(t.TempDir(), "partners.yaml")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := Load(path, "own"); err == nil || !strings.HasPrefix(err.Error(), path+": "+want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestSpellingIsTolerated(t *testing.T) {
	table, err := parse([]byte("\ufeff---\r\nPartners:\r\n"+partner("A", "[2001:db8::1]")+"  MUTUAL_AID: Trusted\r\n  groups:\r\n---\r\n"), "own", "")
	if p := table.At(netip.MustParseAddr("2001:db8::1")); err != nil || p.Domain() != "a" || p.Aid != Trusted {
		t.Error(p, err)
	}
}

// checkRoundTrip writes a table's partners out again, but for their groups.
func checkRoundTrip(t rapid.TB, table *Table) {
	text := "partners:\n"
	for _, p := range table.all {
		text += fmt.Sprintf("- domain: %q\n  participating: %q\n  controlling: %q\n  non-controlling: %q\n  mutual-aid: %s\n  addresses:\n",
			p.Domain(), p.Participating, p.Controlling, p.NonControlling, []string{"none", "ordinary", "trusted"}[p.Aid])
		for _, prefix := range p.Addresses {
			text += fmt.Sprintf("  - %q\n", prefix)
			if table.At(prefix.Addr()) != p {
				t.Fatalf("%s is not at %s", p.Domain(), prefix)
			}
		}
	}
	if again, err := parse([]byte(text), "own", ""); err != nil || !reflect.DeepEqual(again.all, table.all) {
		t.Fatal(err, text)
	}
}

func TestRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := "partners:\n"
		for _, n := range rapid.SliceOfDistinct(rapid.Byte(), rapid.ID).Draw(t, "partners") {
			text += partner(fmt.Sprint("p", n), fmt.Sprint("192.0.2.", n))
		}
		table, err := parse([]byte(text), "own", "")
		if err != nil {
			t.Fatal(err)
		}
		checkRoundTrip(t, table)
	})
}

func FuzzParse(f *testing.F) {
	f.Add([]byte("partners:\n" + partner("a", "[::1]") + "  groups: [g@x]\n  addresses: [192.0.2.0/28]\n" + partner("b", "192.0.2.99")))
	f.Fuzz(func(t *testing.T, data []byte) {
		if table, err := parse(data, "own", ""); err == nil {
			checkRoundTrip(t, table)
		}
	})
}
