package trunk

import (
	"bytes"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/wire/sdp"
)

var packet = []byte{
	'M', 'T', 1, // version 1
	3,          // floor control for all but the leg
	0, 0, 1, 2, // leg 258
	0, 0, 0, 0, 0, 0, 0, 9, // fencing number
	1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 2, // secret
	0xaa, // payload
}

func TestParse(t *testing.T) {
	h, payload, err := Parse(packet)
	if want := (Header{FloorToOthers, 258, 9, sdp.Secret{0: 1, 15: 2}}); err != nil || h != want || !bytes.Equal(payload, []byte{0xaa}) {
		t.Errorf("got %+v %x %v", h, payload, err)
	}
	for _, bad := range [][]byte{packet[:31], append([]byte("MT\x02"), packet[3:]...), append([]byte("MT\x01\x04"), packet[4:]...)} {
		if _, _, err := Parse(bad); err == nil {
			t.Errorf("%x was accepted", bad)
		}
	}
}

func TestRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want, payload := rapid.Make[Header]().Draw(t, "header"), rapid.SliceOf(rapid.Byte()).Draw(t, "payload")
		want.Kind %= FloorToOthers + 1
		if got, rest, err := Parse(want.Append(nil, payload)); err != nil || got != want || !bytes.Equal(rest, payload) {
			t.Fatalf("got %+v %x %v", got, rest, err)
		}
	})
}

func FuzzParse(f *testing.F) {
	f.Add(packet)
	f.Fuzz(func(t *testing.T, data []byte) {
		if h, payload, err := Parse(data); err == nil && !bytes.Equal(h.Append(nil, payload), data) {
			t.Fatalf("%x was not kept", data)
		}
	})
}
