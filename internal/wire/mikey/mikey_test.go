package mikey

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/testkit"
)

var sample = append([]byte{
	1, 26, 5, 1, 0x10, 0, 0, 7, 0, 1, // HDR: a PCK, with an empty map
	11, 0, 0xec, 0x89, 0x8d, 0xa8, 0x80, 0, 0, 0, // T
	14, 2, 0xaa, 0xbb, // RAND
	14, 1, 1, 0, 1, 'a', // IDR: the initiator's URI
	14, 9, 1, 0, 1, 0xcc, // IDR: the responder's UID
	10, 6, 1, 0, 1, 'k', // IDR: the initiator's KMS
	26, 0, 0, 0, 3, 0, 1, 6, // SP: AES-GCM
	21, 1, 2, 0, 1, 0xdd, // SAKKE
	4, 7, 0, 1, 0xee, // EXT: key parameters
	0x20, 0x81, // SIGN
}, make([]byte, SignatureSize)...)

func TestSample(t *testing.T) {
	want := Message{
		CSB: 0x10000007, Time: At(time.Date(2025, 10, 2, 23, 47, 52, 5e8, time.UTC)), Rand: []byte{0xaa, 0xbb},
		Initiator: Party{URI: "a", KMS: "k"}, Responder: Party{UID: []byte{0xcc}}, Policy: []byte{0, 1, 6}, SAKKE: []byte{0xdd}, KeyParameters: []byte{0xee},
	}
	got, err := Parse(append(slices.Clone(sample), "\r\n"...))
	if err != nil || !reflect.DeepEqual(got.Message, want) || !bytes.Equal(append(got.Covered, got.Signature...), sample) {
		t.Fatalf("got %+v, %v; want %+v", got, err, want)
	}
	if unsigned, err := want.Unsigned(); err != nil || !bytes.Equal(unsigned, got.Covered) {
		t.Errorf("wrote %x, %v", unsigned, err)
	}
	want.Initiator.URI = strings.Repeat("a", 1<<16)
	if _, err := want.Unsigned(); err == nil {
		t.Error("wrote a field that is too long")
	}
}

func TestFaultsAreNamed(t *testing.T) {
	for _, c := range []struct {
		at    int
		value byte
		want  string
	}{{0, 2, "version 2"}, {1, 0, "type 0"}, {2, 99, "payload type 99"}, {9, 3, "map type 3"}, {11, 2, "not NTP"}, {51, 2, "set 2"}, {52, 1, "scheme 1"}, {56, 0, "no signature"}, {61, 0x10, "not ECCSI"}} {
		data := slices.Clone(sample)
		data[c.at] = c.value
		if _, err := Parse(data); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
	for n := range sample {
		if _, err := Parse(sample[:n]); err == nil || !strings.Contains(err.Error(), "cut short") {
			t.Errorf("%d octets: %v", n, err)
		}
	}
}

func TestVendorMessageWithClearIdentities(t *testing.T) {
	var v struct {
		Messages []struct {
			Initiator, Responder string
			Base64               []byte
		} `json:"parse_only"`
	}
	data, err := os.ReadFile(testkit.Data(t, "keys", "ts33180-vectors.json"))
	if err := errors.Join(err, json.Unmarshal(data, &v)); err != nil {
		t.Fatal(err)
	}
	want := v.Messages[0]
	m, err := Parse(want.Base64)
	if err != nil || m.Initiator.URI != want.Initiator || m.Responder.URI != want.Responder {
		t.Fatalf("got %+v, %v", m, err)
	}
	if unsigned, err := m.Unsigned(); err != nil || !bytes.Equal(append(unsigned, m.Signature...), want.Base64) {
		t.Errorf("wrote %x, %v", unsigned, err)
	}
}

func roundTrip(t rapid.TB, m Message) {
	unsigned, err := m.Unsigned()
	got, errParse := Parse(append(unsigned, make([]byte, SignatureSize)...))
	if err := errors.Join(err, errParse); err != nil || !reflect.DeepEqual(got.Message, m) {
		t.Fatalf("%+v became %+v, %v", m, got, err)
	}
}

func roundTripParameters(t rapid.TB, p Parameters) {
	plain, err := p.Marshal()
	got, errParse := ParseParameters(plain)
	if err := errors.Join(err, errParse); err != nil || !reflect.DeepEqual(got, p) {
		t.Fatalf("%+v became %+v, %v", p, got, err)
	}
}

func TestRoundTrip(t *testing.T) {
	some := rapid.SliceOfN(rapid.Byte(), 1, 40)
	maybe := rapid.OneOf(rapid.Just[[]byte](nil), some)
	rapid.Check(t, func(t *rapid.T) {
		text := func() string { return rapid.String().Draw(t, "text") }
		at := time.Unix(rapid.Int64Range(1, 4e9).Draw(t, "time"), 0).UTC()
		if got := At(at).Time(); !got.Equal(at) {
			t.Fatalf("%s became %s", at, got)
		}
		roundTrip(t, Message{
			rapid.Uint32().Draw(t, "CSB"), At(at), some.Draw(t, "RAND"), Party{text(), maybe.Draw(t, "UID"), text()}, Party{text(), maybe.Draw(t, "UID"), text()},
			maybe.Draw(t, "policy"), some.Draw(t, "SAKKE"), maybe.Draw(t, "parameters"),
		})
		roundTripParameters(t, Parameters{Status: 1, Expiry: at, Text: text(), Groups: []string{text(), text()}})
	})
}

func FuzzMessage(f *testing.F) {
	f.Add(sample)
	f.Add(slices.Concat(sample[:8], []byte{1, mapGeneric, 4, 0, 1, 0, 0, 0, 1, 9}, sample[10:]))
	f.Fuzz(func(t *testing.T, data []byte) {
		if m, err := Parse(data); err == nil {
			if !bytes.HasPrefix(data, append(m.Covered, m.Signature...)) {
				t.Fatal("the signature does not cover all before it")
			}
			roundTrip(t, m.Message)
		}
	})
}

func FuzzParameters(f *testing.F) {
	f.Add(append(make([]byte, 17), 0, 5, 1, groupElement, 0, 1, 'g'))
	f.Add(append([]byte{envelopeType}, make([]byte, 60)...))
	f.Fuzz(func(t *testing.T, data []byte) {
		if p, err := ParseParameters(data); err == nil {
			roundTripParameters(t, p)
		}
		if e, err := ParseEnvelope(data); err == nil && e.Header != nil && len(e.Body) < 1<<16 {
			written, err := e.Marshal()
			again, errParse := ParseEnvelope(written)
			if err := errors.Join(err, errParse); err != nil || !reflect.DeepEqual(again, e) {
				t.Fatalf("%x became %x, %v", e, again, err)
			}
		}
	})
}
