package rtcpapp

import (
	"bytes"
	"encoding/hex"
	"errors"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

type field struct {
	id    uint8
	value string
}

func fieldsOf(packets []Packet) []field {
	var fields []field
	for _, p := range packets {
		for id, v := range p.Fields() {
			fields = append(fields, field{id, string(v)})
		}
	}
	return fields
}

func build(dst []byte, subtype uint8, ssrc uint32, fields []field) []byte {
	b := Begin(dst, "TEST", subtype, ssrc)
	for _, f := range fields {
		b.Field(f.id, []byte(f.value))
	}
	return b.End()
}

func TestSplit(t *testing.T) {
	const good = "81cc0003 00000001 54455354 05026162"
	ab := []field{{5, "ab"}}
	for _, tc := range []struct {
		name, hex string
		want      []field
		fault     string
	}{
		{"empty datagram", "", nil, ""},
		{"after a receiver report", "80c90001 00000001" + good, ab, ""},
		{"after another name", "81cc0003 00000001 4d435054 05027878" + good, ab, ""},
		{"after an APP packet with no name", "81cc0000" + good, ab, ""},
		{"RTCP padding", "a1cc0004 00000001 54455354 05026162 06020004", ab, ""},
		{"long length", "81cc0004 00000001 54455354 c0000261 62000000", []field{{192, "ab"}}, ""},
		{"field past the end", "81cc0004 00000001 54455354 05026162 06036162", ab, ""},
		{"long field past the end", "a1cc0004 00000001 54455354 05026162 c0000002", ab, ""},
		{"stray bytes", good + "81cc", ab, "2 bytes are too few"},
		{"wrong version", "41cc0002 00000001 54455354", nil, "version is 1"},
		{"cut short", "81cc0003 00000001 54455354", nil, "claims 16 bytes and has 12"},
		{"too much padding", "a1cc0002 00000001 54455354", nil, "84 bytes of padding"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			datagram, err := hex.DecodeString(strings.ReplaceAll(tc.hex, " ", ""))
			if err != nil {
				t.Fatal(err)
			}
			packets, err := Split(datagram, "TEST")
			if got := fieldsOf(packets); !reflect.DeepEqual(got, tc.want) {
				t.Errorf("got %v, want %v", got, tc.want)
			}
			if errors.Is(err, ErrMalformed) != (tc.fault != "") || err != nil && !strings.Contains(err.Error(), tc.fault) {
				t.Errorf("got error %v, want %q", err, tc.fault)
			}
		})
	}
}

func TestValuesThatDoNotFitAreLeftOut(t *testing.T) {
	got := build(nil, 0, 0, []field{{1, ""}, {191, strings.Repeat("x", 256)}, {192, strings.Repeat("x", 65536)}})
	if want := build(nil, 0, 0, nil); !bytes.Equal(got, want) {
		t.Errorf("got %d bytes, want the header alone", len(got))
	}
}

func TestRoundTrip(t *testing.T) {
	anyField := rapid.Custom(func(t *rapid.T) field {
		return field{rapid.Uint8().Draw(t, "id"), rapid.StringN(1, -1, MaxShortValue).Draw(t, "value")}
	})
	rapid.Check(t, func(t *rapid.T) {
		prefix := rapid.SliceOfN(rapid.Byte(), 0, 5).Draw(t, "prefix")
		subtype, ssrc := rapid.Uint8Max(31).Draw(t, "subtype"), rapid.Uint32().Draw(t, "ssrc")
		fields := rapid.SliceOfN(anyField, 1, 5).Draw(t, "fields")
		got, err := Split(build(prefix, subtype, ssrc, fields)[len(prefix):], "TEST")
		if err != nil || len(got) != 1 || got[0].Subtype != subtype || got[0].SSRC != ssrc || !reflect.DeepEqual(fieldsOf(got), fields) {
			t.Fatalf("got %v, %v", got, err)
		}
	})
}

func FuzzSplit(f *testing.F) {
	f.Add(build(nil, 17, 1, []field{{1, "abc"}, {200, "d"}}))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		packets, _ := Split(datagram, "TEST")
		var fields []field
		for _, f := range fieldsOf(packets) {
			if f.value != "" {
				fields = append(fields, f)
			}
		}
		if again, err := Split(build(nil, 0, 0, fields), "TEST"); err != nil || !reflect.DeepEqual(fieldsOf(again), fields) {
			t.Fatalf("got %v, %v; want %v", fieldsOf(again), err, fields)
		}
	})
}
