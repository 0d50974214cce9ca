package srtcp

import (
	"bytes"
	"encoding/binary"
	"testing"

	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/testkit"
)

func published(t *testing.T, derivation, sample int, id keys.ID) (key *keys.Key, plain, protected []byte) {
	secret, rand, plain, protected := testkit.SRTPVector(t, derivation, sample)
	return &keys.Key{ID: id, Secret: [keys.Size]byte(secret), Rand: rand}, plain, protected
}

func only(ranges ...Range) Ranges {
	return func() (r Range, ok bool) {
		if ok = len(ranges) > 0; ok {
			r, ranges = ranges[0], ranges[1:]
		}
		return r, ok
	}
}

var request = []byte("\x80\xcc\x00\x02\x00\x00\x00\x07MCPT")

func TestVector(t *testing.T) {
	key, plain, protected := published(t, 2, 1, 0x1c5f7886)
	if got := New(key, only(Range{SSRC: 0x11223344})).Seal(nil, plain); !bytes.Equal(got, protected) {
		t.Errorf("sealed %x", got)
	}
	if got := New(key, only()).Open(nil, protected); !bytes.Equal(got, plain) {
		t.Errorf("opened %x", got)
	}
}

func TestOpenRefuses(t *testing.T) {
	key, ranges := keys.New(keys.CSK), ClientRanges()
	a, b := New(key, ranges), New(key, ranges)
	first, second := a.Seal(nil, request), a.Seal(nil, request)
	bad := [][]byte{request, New(keys.New(keys.CSK), ranges).Seal(nil, request), b.Seal(nil, request)}
	for i := range first {
		for _, bit := range []byte{1, 0x80} {
			forged := bytes.Clone(first)
			forged[i] ^= bit
			bad = append(bad, forged, first[:i])
		}
	}
	for _, packet := range bad {
		if b.Open(nil, packet) != nil {
			t.Errorf("opened %x", packet)
		}
	}
	if b.Open(nil, second) == nil || b.Open(nil, first) == nil {
		t.Error("reordered packets are refused")
	}
	if b.Open(nil, second) != nil || b.Open(nil, first) != nil {
		t.Error("repeated packets are opened")
	}
}

func TestChangeOfRange(t *testing.T) {
	key, ranges := keys.New(keys.SPK), []Range{{1<<32 - 1, 1<<31 - 1 - RangeSize}, {0, 0}}
	a, b := New(key, only(ranges...)), New(key, only())
	for _, r := range ranges {
		for i := range uint32(RangeSize) {
			packet := a.Seal(nil, request)
			if got := b.Open(nil, packet); got == nil || !bytes.Equal(got[8:], request[8:]) {
				t.Fatalf("packet %d of %v opens as %x", i, r, got)
			}
			if ssrc, index := binary.BigEndian.Uint32(packet[4:]), binary.BigEndian.Uint32(packet[len(packet)-8:])&^(1<<31); ssrc != r.SSRC || index != r.Index+i+1 {
				t.Fatalf("packet %d of %v has %d and %d", i, r, ssrc, index)
			}
		}
	}
	if a.Seal(nil, request) != nil {
		t.Error("sealed without a nonce")
	}
	for _, r := range ranges {
		if a.Open(nil, New(key, only(r)).Seal(nil, request)) != nil {
			t.Errorf("its own packet of %v is opened", r)
		}
	}
}

func TestClientRangesAvoidEachOtherAndTheServers(t *testing.T) {
	ranges, seen := ClientRanges(), map[Range]bool{}
	for range 1000 {
		r, ok := ranges()
		if !ok || seen[r] || r.SSRC >= 1<<31 {
			t.Fatalf("got %v, %v", r, ok)
		}
		seen[r] = true
	}
}

func TestANewArbiterShowsAsANewSSRC(t *testing.T) {
	a, b := New(keys.New(keys.CSK), only(Range{SSRC: 1}, Range{SSRC: 2})), []byte{}
	for _, datagram := range []string{
		"\x85\xcc\x00\x02\x00\x00\x00\x07MCPT", // Floor Idle
		"\x82\xcc\x00\x02\x00\x00\x00\x09MCPC", // Acknowledge, which has Floor Taken's subtype
		"\x80\xcc\x00\x02\x00\x00\x00\x09MCPT", // a member's Floor Request
		"\x92\xcc\x00\x02\x00\x00\x00\x07MCPT", // Floor Taken
		"\x82\xcc\x00\x02\x00\x00\x00\x08MCPT", // another server's
		"\x85\xcc\x00\x02\x00\x00\x00\x06MCPT", // a third's, for which there is no range
	} {
		b = append(b, a.Seal(nil, []byte(datagram))[7])
	}
	if want := []byte{1, 1, 1, 1, 2, 2}; !bytes.Equal(b, want) {
		t.Errorf("the SSRCs are %v, want %v", b, want)
	}
}
