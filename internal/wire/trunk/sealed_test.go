package trunk

import (
	"bytes"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/keys"
)

func TestOpenerTakesEachPacketOnce(t *testing.T) {
	spk := keys.New(keys.SPK)
	a, b, opener := NewSealer(spk), NewSealer(spk), NewOpener(spk)
	first, second, other := a.Append(nil, packet), a.Append(nil, packet), b.Append(nil, packet)
	if bytes.Contains(first, packet[4:]) || bytes.Equal(first[sealedStart:], second[sealedStart:]) || bytes.Equal(first[sealedStart:], other[sealedStart:]) {
		t.Error("the packet shows, or a key and nonce repeat")
	}
	bad := [][]byte{bytes.Clone(packet), NewSealer(keys.New(keys.SPK)).Append(nil, packet)}
	for i := range first {
		forged := bytes.Clone(first)
		forged[i] ^= 1
		bad = append(bad, forged, bytes.Clone(first[:i]))
	}
	for i, sealed := range bad {
		if opener.Open(sealed) != nil || opener.senders.Len() != 0 {
			t.Fatalf("bad packet %d is opened or remembered", i)
		}
	}
	for _, want := range [][]byte{packet, nil} {
		for _, sealed := range [][]byte{second, other, first} {
			if got := opener.Open(bytes.Clone(sealed)); !bytes.Equal(got, want) {
				t.Errorf("opened %x, want %x", got, want)
			}
		}
	}
}

func TestWindowAgreesWithASet(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s, seen, highest := new(sender), map[uint64]bool{}, int64(0)
		for range 200 {
			step := rapid.Int64Range(-2, 2).Draw(t, "halves")*window/2 + rapid.Int64Range(-65, 65).Draw(t, "offset")
			count := uint64(max(highest+step, 1))
			fresh := s.first(count)
			if fresh && seen[count] || !fresh && !seen[count] && step > 64-window {
				t.Fatalf("count %d after %d: fresh %v, seen %v", count, highest, fresh, seen[count])
			}
			seen[count], highest = true, max(highest, int64(count))
		}
	})
}

func TestSealingAllocatesNothing(t *testing.T) {
	spk, buffer := keys.New(keys.SPK), make([]byte, 0, 200)
	sealer, opener := NewSealer(spk), NewOpener(spk)
	if n := testing.AllocsPerRun(100, func() {
		if opener.Open(sealer.Append(buffer, packet)) == nil {
			t.Fatal("refused")
		}
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func FuzzSealed(f *testing.F) {
	spk := keys.New(keys.SPK)
	f.Add(packet)
	f.Add(NewSealer(keys.New(keys.SPK)).Append(nil, packet))
	f.Fuzz(func(t *testing.T, data []byte) {
		opener := NewOpener(spk)
		if opener.Open(bytes.Clone(data)) != nil {
			t.Fatal("opened what was not sealed with the key")
		}
		if got := opener.Open(NewSealer(spk).Append([]byte{9}, data)[1:]); got == nil || !bytes.Equal(got, data) {
			t.Fatalf("opened %x", got)
		}
	})
}
