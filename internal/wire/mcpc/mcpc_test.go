package mcpc

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"os"
	"reflect"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/rtcpapp"
)

// The values are those that the Alea dissector read, since tshark does not decode MCPC.
func TestOutsidePackets(t *testing.T) {
	session := Session{Type: Prearranged, URI: "sip:sess1@example.org"}
	want := map[string]Message{
		"mcpc_connect": {
			Type: Connect, AckWanted: true, SSRC: 0x11223344, Session: session, Group: "sip:g1@example.org",
			Streams: floormsg.Some(Streams{1, 2}), AnswerState: floormsg.Some(Confirmed), Inviting: "sip:alice@example.org",
		},
		"mcpc_disconnect":  {Type: Disconnect, AckWanted: true, SSRC: 0x11223344, Session: session},
		"mcpc_acknowledge": {Type: Acknowledge, SSRC: 0x11223344, ReasonCode: floormsg.Some(Accepted)},
	}
	file, err := os.ReadFile(testkit.Data(t, "floor", "constructed.json"))
	if err != nil {
		t.Fatal(err)
	}
	var packets []struct{ Name, Hex string }
	if err := json.Unmarshal(file, &packets); err != nil {
		t.Fatal(err)
	}
	for _, p := range packets {
		var messages []Message // none in a floor control packet
		if m, ours := want[p.Name]; ours {
			messages = []Message{m}
			delete(want, p.Name)
			if got := hex.EncodeToString(m.Append(nil)); got != p.Hex {
				t.Errorf("%s encodes as %s, want %s", p.Name, got, p.Hex)
			}
		}
		if got, err := Decode(testkit.Unhex(t, p.Hex)); err != nil || !reflect.DeepEqual(got, messages) {
			t.Errorf("%s decodes as %+v, %v; want %+v", p.Name, got, err, messages)
		}
	}
	if len(want) > 0 {
		t.Errorf("packets not found: %v", want)
	}
}

func TestKeyMessageHasALongLength(t *testing.T) {
	m := Message{KeyMessage: []byte{0xAA, 0xBB}}
	want := testkit.Unhex(t, "80cc0004 00000000 4d435043"+"c0 0002 aabb 000000")
	if got := m.Append(nil); !bytes.Equal(got, want) {
		t.Errorf("got %x, want %x", got, want)
	}
}

func TestDecodeSkipsWhatItCannotRead(t *testing.T) {
	got, err := Decode(testkit.Unhex(t, "83cc0002 00000001 4d435043"+ // unknown subtype
		"92cc0002 00000001 4d435043"+ // Acknowledge cannot ask for one
		"81cc0006 00000001 4d435043 01000000 03012000 06010000 07020004"+ // three bad fields, one good
		"81cc0009"))
	want := []Message{{Type: Disconnect, SSRC: 1, ReasonCause: floormsg.Some[ReasonCause](4)}}
	if !errors.Is(err, rtcpapp.ErrMalformed) || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v; want %+v and an error", got, err, want)
	}
}

func TestRoundTrip(t *testing.T) {
	uri := rapid.StringMatching(`sip:[a-zé]{1,20}@[a-z]{1,9}`)
	rapid.Check(t, func(t *rapid.T) {
		m := Message{
			Type:        Type(rapid.IntRange(0, 2).Draw(t, "type")),
			SSRC:        rapid.Uint32().Draw(t, "ssrc"),
			Session:     Session{SessionType(rapid.Uint8().Draw(t, "kind")), uri.Draw(t, "session")},
			Group:       ident.Group(uri.Draw(t, "group")),
			Streams:     floormsg.Some(rapid.Make[Streams]().Draw(t, "streams")),
			Warning:     rapid.StringMatching(`[ -~é]{0,100}`).Draw(t, "warning"),
			AnswerState: floormsg.Some(AnswerState(rapid.Uint16().Draw(t, "state"))),
			Inviting:    ident.User(uri.Draw(t, "inviting")),
			ReasonCode:  floormsg.Some(ReasonCode(rapid.Uint16().Draw(t, "code"))),
			ReasonCause: floormsg.Some(ReasonCause(rapid.Uint16().Draw(t, "cause"))),
			Invited:     ident.User(uri.Draw(t, "invited")),
			KeyMessage:  bytes.Repeat([]byte{7}, rapid.IntRange(1, 900).Draw(t, "key")),
		}
		m.AckWanted = m.Type != Acknowledge && rapid.Bool().Draw(t, "ack")
		if got, err := Decode(m.Append(nil)); err != nil || !reflect.DeepEqual(got, []Message{m}) {
			t.Fatalf("got %+v, %v; want %+v", got, err, m)
		}
	})
}

func FuzzDecode(f *testing.F) {
	f.Add(Message{AckWanted: true, Session: Session{Chat, "sip:s@h"}, Group: "sip:g@h", KeyMessage: []byte{1}}.Append(nil))
	f.Add(Message{Type: Acknowledge, ReasonCode: floormsg.Some(Busy)}.Append(nil))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		messages, _ := Decode(datagram)
		for _, m := range messages {
			if got, err := Decode(m.Append(nil)); err != nil || !reflect.DeepEqual(got, []Message{m}) {
				t.Fatalf("got %+v, %v; want %+v", got, err, m)
			}
		}
	})
}
