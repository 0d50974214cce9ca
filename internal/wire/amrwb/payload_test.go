package amrwb

import (
	"bytes"
	"errors"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/testkit"
)

func packings() []Packing { return []Packing{BandwidthEfficient, OctetAligned} }

func frameTypes() []uint8 { return []uint8{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 14, 15} }

// frameOf makes an undamaged frame whose speech bits repeat a pattern.
func frameOf(frameType uint8, pattern ...byte) Frame {
	h := header(frameType<<3) | undamaged
	f := make(Frame, h.frameSize())
	f[0] = byte(h)
	copyBits(f, 8, bytes.Repeat(pattern, len(f)), 0, h.speechBits())
	return f
}

func anyFrames() *rapid.Generator[[]Frame] {
	return rapid.SliceOfN(rapid.Custom(func(t *rapid.T) Frame {
		f := frameOf(rapid.SampledFrom(frameTypes()).Draw(t, "type"), rapid.SliceOfN(rapid.Byte(), 1, 7).Draw(t, "pattern")...)
		if rapid.Bool().Draw(t, "damaged") {
			f[0] &^= byte(undamaged)
		}
		return f
	}), 1, 6)
}

func TestBytes(t *testing.T) {
	noise, none, ones := Frame(testkit.Unhex(t, "4c 123456789a")), Frame{0x7C}, Frame(testkit.Unhex(t, "04"+strings.Repeat("ff", 16)+"f0"))
	for _, tc := range []struct {
		packing Packing
		frames  []Frame
		hex     string
	}{
		{OctetAligned, []Frame{noise}, "f0 4c 123456789a"},            // no mode request; type 9, undamaged; 40 bits
		{OctetAligned, []Frame{none, noise}, "f0 fc 4c 123456789a"},   // the first entry says that one follows
		{BandwidthEfficient, []Frame{none}, "f7c0"},                   // 1111, 0 1111 1, padding
		{BandwidthEfficient, []Frame{noise}, "f4c48d159e2680"},        // 1111, 0 1001 1, 40 bits, padding
		{BandwidthEfficient, []Frame{none, noise}, "ffd3 123456789a"}, // 1111, 1 1111 1, 0 1001 1, 40 bits
		// 132 bits of ones, and the next frame straight after them
		{BandwidthEfficient, []Frame{ones, noise}, "f853" + strings.Repeat("ff", 16) + "f 123456789a 0"},
	} {
		want := testkit.Unhex(t, tc.hex)
		if got := AppendPayload(nil, tc.packing, tc.frames...); !bytes.Equal(got, want) {
			t.Errorf("%v %x: packed as %x, want %x", tc.packing, tc.frames, got, want)
		}
		if got, err := ParsePayload(want, tc.packing); err != nil || !reflect.DeepEqual(got, tc.frames) {
			t.Errorf("%v %x: parsed as %x, %v", tc.packing, want, got, err)
		}
	}
}

func TestFramesThatCannotBeSent(t *testing.T) {
	if got := AppendPayload(nil, OctetAligned); !bytes.Equal(got, testkit.Unhex(t, "f0 7c")) {
		t.Errorf("no frames gave %x, want NO_DATA", got)
	}
	if got := AppendPayload(nil, OctetAligned, nil, Frame{0x14, 1}, Frame{0x54}); !bytes.Equal(got, testkit.Unhex(t, "f0 f0 f0 70")) {
		t.Errorf("three bad frames gave %x, want three of lost speech", got)
	}
}

func TestBadPayloads(t *testing.T) {
	speech := frameOf(2, 0xA5)
	for _, tc := range []struct {
		name    string
		packing Packing
		payload []byte
		want    error
	}{
		{"empty", BandwidthEfficient, nil, ErrTruncated},
		{"no table", OctetAligned, testkit.Unhex(t, "f0"), ErrTruncated},
		{"endless table", BandwidthEfficient, testkit.Unhex(t, "ffff"), ErrTruncated},
		{"short frame", OctetAligned, testkit.Unhex(t, "f0 4c 12345678"), ErrTruncated},
		{"extra octet", OctetAligned, testkit.Unhex(t, "f0 4c 123456789a 00"), ErrTooLong},
		{"type 10", OctetAligned, testkit.Unhex(t, "f0 54"), ErrFrameType},
		{"type 13", OctetAligned, testkit.Unhex(t, "f0 6c"), ErrFrameType},
		{"octet-aligned by mistake", BandwidthEfficient, AppendPayload(nil, OctetAligned, speech), ErrTooLong},
	} {
		if _, err := ParsePayload(tc.payload, tc.packing); !errors.Is(err, tc.want) {
			t.Errorf("%s: ParsePayload gave %v, want %v", tc.name, err, tc.want)
		}
		for _, to := range packings() {
			if got, err := Repack([]byte("rtp"), tc.payload, tc.packing, to); !errors.Is(err, tc.want) || string(got) != "rtp" {
				t.Errorf("%s: Repack gave %x, %v; want %v", tc.name, got, err, tc.want)
			}
		}
		if HasSpeech(tc.payload, tc.packing) {
			t.Errorf("%s counts as speech", tc.name)
		}
	}
}

func TestHasSpeech(t *testing.T) {
	none := frameOf(typeNoData, 0)
	for _, tc := range []struct {
		frames []Frame
		want   bool
	}{
		{nil, false},
		{[]Frame{none, none}, false},
		{[]Frame{none, frameOf(2, 1)}, true},
		{[]Frame{frameOf(typeComfortNoise, 1)}, true},
	} {
		for _, p := range packings() {
			if got := HasSpeech(AppendPayload(nil, p, tc.frames...), p); got != tc.want {
				t.Errorf("%v %x: got %t", p, tc.frames, got)
			}
		}
	}
}

func TestRoundTripThroughRepack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		frames, mode := anyFrames().Draw(t, "frames"), rapid.ByteMax(15).Draw(t, "mode request")
		from, to := rapid.SampledFrom(packings()).Draw(t, "from"), rapid.SampledFrom(packings()).Draw(t, "to")
		payload, want := AppendPayload(nil, from, frames...), AppendPayload([]byte{0xFF}, to, frames...)
		payload[0], want[1] = mode<<4|payload[0]&0x0F, mode<<4|want[1]&0x0F
		dirty := bytes.Repeat([]byte{0xFF}, 500)
		got, err := Repack(dirty[:1], payload, from, to)
		if err != nil || !bytes.Equal(got, want) {
			t.Fatalf("repacked as %x, %v; want %x", got, err, want)
		}
		if parsed, err := ParsePayload(got[1:], to); err != nil || !reflect.DeepEqual(parsed, frames) {
			t.Fatalf("parsed as %x, %v", parsed, err)
		}
	})
}

func TestThePacketPathAllocatesNothing(t *testing.T) {
	dst := make([]byte, 0, 1500)
	for _, from := range packings() {
		payload := AppendPayload(nil, from, frameOf(2, 0xA5), frameOf(8, 0x5A))
		allocs := testing.AllocsPerRun(100, func() {
			for _, to := range packings() {
				_, good := Repack(dst, payload, from, to)
				_, bad := Repack(dst, payload[:9], from, to)
				if good != nil || bad == nil || !HasSpeech(payload, from) {
					t.Fatal(good, bad)
				}
			}
		})
		if allocs != 0 {
			t.Errorf("from %v: %v allocations", from, allocs)
		}
	}
}

func FuzzPayload(f *testing.F) {
	for _, p := range packings() {
		f.Add(AppendPayload(nil, p, frameOf(0, 0xA5), frameOf(15, 0), frameOf(9, 1)), p == OctetAligned)
	}
	f.Fuzz(func(t *testing.T, payload []byte, aligned bool) {
		from, to := BandwidthEfficient, OctetAligned
		if aligned {
			from, to = to, from
		}
		frames, err := ParsePayload(payload, from)
		repacked, repackErr := Repack(nil, payload, from, to)
		if !errors.Is(repackErr, err) {
			t.Fatalf("ParsePayload gave %v and Repack %v", err, repackErr)
		}
		if err != nil {
			return
		}
		want := AppendPayload(nil, to, frames...)
		want[0] = payload[0]&0xF0 | want[0]&0x0F
		if again, err := ParsePayload(repacked, to); err != nil || !reflect.DeepEqual(again, frames) || !bytes.Equal(repacked, want) {
			t.Fatalf("repacked as %x (%v), want %x", repacked, err, want)
		}
	})
}

func BenchmarkRepack(b *testing.B) {
	for _, from := range packings() {
		b.Run("from "+from.String(), func(b *testing.B) {
			payload, dst := AppendPayload(nil, from, frameOf(2, 0xA5)), make([]byte, 0, 1500)
			b.ReportAllocs()
			for b.Loop() {
				if _, err := Repack(dst, payload, from, OctetAligned-from); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
