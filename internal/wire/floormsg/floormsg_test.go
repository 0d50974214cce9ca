package floormsg

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/rtcpapp"
)

// packet puts a header with SSRC 0 before fields in hex.
func packet(t testing.TB, subtype uint8, fields string) []byte {
	t.Helper()
	body := testkit.Unhex(t, fields)
	return append(testkit.Unhex(t, fmt.Sprintf("%02x cc %04x 00000000 4d435054", 0x80|subtype, 2+len(body)/4)), body...)
}

func TestBytes(t *testing.T) {
	for _, tc := range []struct {
		name    string
		message Message
		hex     string
	}{
		{
			"Floor Granted", Message{Type: Granted, AckWanted: true, SSRC: 7, Priority: Some[uint8](0), Duration: Some[uint16](30)},
			"91cc0004 00000007 4d435054" + // ack bit and type 1, APP, 5 words; SSRC; MCPT
				"00 02 0000" + // a priority of 0 is still sent
				"01 02 001e", // 30 s
		},
		{
			"Floor Taken, in the order that MCOP needs",
			Message{Type: Taken, GrantedParty: "sip:a@b", MayRequest: Some(true), Sequence: Some[uint16](258), AudioSSRC: Some[uint32](9)},
			"82cc0009 00000000 4d435054" +
				"04 07 7369703a614062 000000" + // identity, padded
				"05 02 0001" + // may request
				"08 02 0102" + // sequence number
				"0e 06 00000009 0000", // SSRC, spare
		},
		{
			"Track Info whose type needs no padding", Message{Track: TrackInfo{true, "fire", []uint32{9, 10}}},
			"80cc0006 00000000 4d435054" +
				"0b 0e 01 04 66697265" + // can queue, "fire"
				"00000009 0000000a", // references
		},
		{
			"List of Locations", Message{Type: Taken, Locations: []Location{{LocationNone, ""}, {LocationMBMSServiceArea, "\x12\x34"}}},
			"82cc0004 00000000 4d435054" +
				"14 05 02 00 04 1234 00", // two: none, and a service area
		},
	} {
		t.Run(tc.name, func(t *testing.T) {
			want := testkit.Unhex(t, tc.hex)
			if got := tc.message.Append(nil); !bytes.Equal(got, want) {
				t.Errorf("encoded %x, want %x", got, want)
			}
			got, err := Decode(want)
			clear(want) // the result must not share it
			if err != nil || !reflect.DeepEqual(got, []Message{tc.message}) {
				t.Errorf("decoded %+v, %v", got, err)
			}
		})
	}
}

func TestMalformedFieldsAreSkipped(t *testing.T) {
	for name, field := range map[string]string{
		"priority of one octet":           "00 01 05 00",
		"cause of one octet":              "02 01 05 00",
		"cause 0":                         "02 03 0000 78 000000",
		"identity that is no URI":         "04 02 6162",
		"identity with a line break":      "06 04 6140 0a62 0000",
		"empty Track Info":                "0b 00 0000",
		"Track Info without a reference":  "0b 02 0100",
		"Track Info with half of one":     "0b 04 0100 0001 0000",
		"Track Info with too long a type": "0b 06 0109 00000001",
		"short SSRC":                      "0e 02 0001",
		"fewer users than counted":        "0f 05 02 03 614062 00",
		"a listed user that is no URI":    "0f 03 01 01 61 000000",
		"fewer SSRCs than counted":        "10 07 02 0000 00000001 000000",
		"alias past its list":             "12 02 01 05",
		"empty location":                  "13 00 0000",
		"listed location of unknown type": "14 02 01 63",
		"listed location cut short":       "14 02 01 06",
		"fewer locations than counted":    "14 02 02 00",
		"ID 107, which 13.0 did not use":  "6b 02 0001",
	} {
		got, err := Decode(packet(t, uint8(Deny), field+"0d02 8000"))
		if want := []Message{{Type: Deny, Indicator: NormalCall}}; err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestVersion13IDs(t *testing.T) {
	got, err := Decode(packet(t, uint8(Deny), "6602 0500 6702 001e 6802 0007 6902 0203 6a06 7369703a4061"+
		"6a07 7369703a614062 000000 6c02 0000 6d07 7369703a624062 000000 6e02 0004 6f02 0009"+
		"7007 7369703a634062 000000 7102 0003 7206 0100 00000008 7302 0400 7402 1000"))
	want := []Message{{
		Type: Deny, Priority: Some[uint8](5), Duration: Some[uint16](30), DenyCause: DenyQueueFull, Queue: Some(QueueInfo{2, 3}),
		GrantedParty: "sip:a@b", MayRequest: Some(false), User: "sip:b@b", QueueSize: Some[uint16](4), Sequence: Some[uint16](9),
		QueuedUser: "sip:c@b", Source: Some(SourceNonControlling), Track: TrackInfo{CanQueue: true, References: []uint32{8}},
		Acked: Some(Release), Indicator: EmergencyCall,
	}}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v\nwant %+v", got, err, want)
	}
}

func TestSubtypes(t *testing.T) {
	var known []uint8
	for subtype := range uint8(32) {
		if got, _ := Decode(packet(t, subtype, "")); len(got) > 0 {
			known = append(known, subtype)
		}
	}
	if want := []uint8{0, 1, 2, 3, 4, 5, 6, 8, 9, 10, 11, 14, 15, 17, 18, 19, 20, 21, 25, 27, 30}; !bytes.Equal(known, want) {
		t.Errorf("decoded subtypes %d, want %d", known, want)
	}
	if got := (Message{Type: Revoke, AckWanted: true}).Append(nil); !bytes.Equal(got, packet(t, 6, "")) {
		t.Errorf("Floor Revoke asks for an acknowledgement: %x", got)
	}
}

func TestBrokenFramingKeepsEarlierMessages(t *testing.T) {
	got, err := Decode(append(packet(t, uint8(Release), ""), 0x80, 0xCC, 0, 9))
	if !errors.Is(err, rtcpapp.ErrMalformed) || !reflect.DeepEqual(got, []Message{{Type: Release}}) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestValuesTooLongForTheirField(t *testing.T) {
	m := Message{
		Type: Deny, DenyCause: DenyOther, Phrase: strings.Repeat("é", 200),
		Aliases: []string{strings.Repeat("x", 300)}, AudioSSRCs: make([]uint32, 64),
	}
	got, err := Decode(m.Append(nil))
	if want := []Message{{Type: Deny, DenyCause: DenyOther, Phrase: strings.Repeat("é", 126)}}; err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestNames(t *testing.T) {
	got := fmt.Sprintf("%v; %v; %v; %v; %v", Taken, Type(7), DenyReceiveOnly, RevokeTooLong, RevokeCause(5))
	if want := "Floor Taken; floor message type 7; receive only; talked too long; cause 5"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

// maybe draws a value, or the zero value of an absent field.
func maybe[T any](t *rapid.T, g *rapid.Generator[T]) T {
	var absent T
	return rapid.OneOf(rapid.Just(absent), g).Draw(t, "field")
}

func optional[T comparable](t *rapid.T) Optional[T] {
	return maybe(t, rapid.Map(rapid.Make[T](), Some[T]))
}

func anyMessage() *rapid.Generator[Message] {
	text := rapid.StringMatching(`[ -~é火]{1,20}`)
	user := rapid.Map(rapid.StringMatching(`sip:[a-zA-Zé]{1,20}@[a-z]{1,9}`), func(s string) ident.User { return ident.User(s) })
	words := rapid.SliceOfN(rapid.Uint32(), 1, 5)
	kind := rapid.SampledFrom([]Type{0, 1, 2, 3, 4, 5, 6, 8, 9, 10, 11, 14, 15})
	location := rapid.Map(rapid.Uint8Max(uint8(LocationCoordinates)), func(kind uint8) Location {
		n, _ := LocationType(kind).size()
		return Location{LocationType(kind), "\x00\xff\x02\x03\x04\x05\x06"[:n]}
	})
	track := rapid.Custom(func(t *rapid.T) TrackInfo {
		return TrackInfo{maybe(t, rapid.Bool()), maybe(t, text), words.Draw(t, "references")}
	})
	return rapid.Custom(func(t *rapid.T) Message {
		m := Message{
			Type: kind.Draw(t, "type"), SSRC: maybe(t, rapid.Uint32()), Priority: optional[uint8](t), Duration: optional[uint16](t),
			Queue: optional[QueueInfo](t), GrantedParty: maybe(t, user), MayRequest: optional[bool](t), User: maybe(t, user),
			QueueSize: optional[uint16](t), Sequence: optional[uint16](t), QueuedUser: maybe(t, user), Source: optional[Source](t),
			Track: maybe(t, track), Acked: maybe(t, rapid.Map(kind, Some[Type])), Indicator: Indicator(maybe(t, rapid.Uint16())),
			AudioSSRC: optional[uint32](t), GrantedUsers: maybe(t, rapid.SliceOfN(user, 1, 4)), AudioSSRCs: maybe(t, words),
			Alias: maybe(t, text), Aliases: maybe(t, rapid.SliceOfN(text, 1, 4)),
			Location: maybe(t, rapid.Map(location, Some[Location])), Locations: maybe(t, rapid.SliceOfN(location, 1, 4)),
		}
		_, takesAck := m.Type.describe()
		m.AckWanted = takesAck && rapid.Bool().Draw(t, "ack")
		switch cause := rapid.Uint16Min(1).Draw(t, "cause"); m.Type {
		case Deny:
			m.DenyCause, m.Phrase = DenyCause(cause), maybe(t, text)
		case Revoke:
			m.RevokeCause, m.Phrase = RevokeCause(cause), maybe(t, text)
		default:
		}
		return m
	})
}

func encodeAll(messages []Message) []byte {
	var datagram []byte
	for _, m := range messages {
		datagram = m.Append(datagram)
	}
	return datagram
}

func TestRoundTrip(t *testing.T) {
	datagram := rapid.SliceOfN(anyMessage(), 1, 3)
	rapid.Check(t, func(t *rapid.T) {
		messages := datagram.Draw(t, "messages")
		if got, err := Decode(encodeAll(messages)); err != nil || !reflect.DeepEqual(got, messages) {
			t.Fatalf("got %+v, %v", got, err)
		}
	})
}

func FuzzDecode(f *testing.F) {
	for _, m := range samples() {
		f.Add(m.Append(nil))
	}
	f.Add(Message{Locations: []Location{{LocationMBSFNArea, "x"}}}.Append(nil))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		messages, _ := Decode(datagram)
		if got, err := Decode(encodeAll(messages)); err != nil || !reflect.DeepEqual(got, messages) {
			t.Fatalf("got %+v, %v\nwant %+v", got, err, messages)
		}
	})
}
