package sdp_test

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/mcptt/mcptt/internal/wire/sdp"
)

const (
	head   = "v=0\r\no=ann 11 12 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\n"
	audio  = "m=audio 4000 RTP/AVP 97\r\ni=speech\r\na=rtpmap:97 AMR-WB/16000\r\n"
	floor  = "m=application 4002 udp MCPTT\r\n"
	basic  = head + audio + floor
	secret = "0102030405060708090a0b0c0d0e0f10"
)

func addr(s string) netip.AddrPort { return netip.MustParseAddrPort(s) }

func diff(want, got sdp.Description) string {
	return cmp.Diff(want, got, cmpopts.EquateComparable(netip.AddrPort{}), cmpopts.EquateEmpty())
}

func parse(t testing.TB, text string) sdp.Description {
	t.Helper()
	d, err := sdp.Parse([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return d
}

// expect parses text, and wants the value of basic after a change.
func expect(t *testing.T, text string, change func(*sdp.Description)) {
	t.Helper()
	want := sdp.Description{
		SessionID: 11, Version: 12,
		Audio:  sdp.Audio{Addr: addr("192.0.2.1:4000"), PayloadType: 97},
		Floor:  &sdp.Floor{Addr: addr("192.0.2.1:4002")},
		Layout: []sdp.Stream{{Role: sdp.Speech}, {Role: sdp.FloorControl}},
	}
	change(&want)
	if d := diff(want, parse(t, text)); d != "" {
		t.Errorf("%s\n%s", text, d)
	}
}

func edit(old, replacement string) string { return strings.Replace(basic, old, replacement, 1) }

func TestSpellingsOfTheSameDescription(t *testing.T) {
	for name, text := range map[string]string{
		"strict":              basic,
		"upper-case UDP":      edit("udp", "UDP"),
		"lower-case codec":    edit("AMR-WB/16000", "amr-wb/16000/1"),
		"no rtpmap":           edit("a=rtpmap:97 AMR-WB/16000\r\n", ""),
		"i= after a=":         edit("i=speech\r\n", "a=ptime:20\r\ni=speech\r\n"),
		"unknown b=":          edit("i=speech\r\n", "b=NOVEL:x\r\n"),
		"unknown line":        edit("t=0 0\r\n", "x=1\r\n"),
		"session order":       edit("c=IN IP4 192.0.2.1\r\nt=0 0", "t=0 0\r\na=tool:x\r\nc=IN IP4 192.0.2.1"),
		"odd origin":          edit("ann 11 12 IN IP4 192.0.2.1", "Ann Lee 11 12 IN IP4 host.example"),
		"mapped address":      edit("c=IN IP4 192.0.2.1", "c=IN IP6 ::ffff:192.0.2.1"),
		"no last line ending": basic + "a=floorid:0 mstrm:1",
		"bare LF":             strings.ReplaceAll(basic, "\r", ""),
		"indentation":         "\r\n" + strings.ReplaceAll(basic, "\r\n", " \r\n\t  "),
		"misspelt, unknown":   basic + "a=fmtp:MCPTT mc_queing;mc_ssrc=7;mc_priority=high\r\n",
		"flags set to 0":      basic + "a=fmtp:MCPTT mc_granted=0;mc_queueing=0;mc_implicit_request=false\r\n",
		"options set to 0":    head + audio + "a=fmtp:97 octet-align=0;crc=0;robust-sorting=0;channels=1\r\n" + floor,
	} {
		t.Run(name, func(t *testing.T) { expect(t, text, func(*sdp.Description) {}) })
	}
}

func TestFloorParameters(t *testing.T) {
	for fmtp, want := range map[string]sdp.Floor{
		"mc_queueing;mc_priority=5;mc_granted;mc_implicit_request": {Queueing: true, Priority: new(uint8(5)), Granted: true, ImplicitRequest: true},
		"MCPTT mc_priority=0;mc_granted":                           {Priority: new(uint8(0)), Granted: true},
		" MC_Priority = 255 ; mc_implicit_request;":                {Priority: new(uint8(255)), ImplicitRequest: true},
		"mc_priority=256\r\na=fmtp:mcptt mc_queueing":              {Queueing: true},
	} {
		want.Addr = addr("192.0.2.1:4002")
		expect(t, basic+"a=fmtp:MCPTT "+fmtp, func(d *sdp.Description) { d.Floor = &want })
	}
}

func TestChoiceOfFormat(t *testing.T) {
	formats := "m=audio 4000 RTP/AVP 0 96 100 101 102 103 104 98 97 98\r\na=rtpmap:96 AMR/8000\r\na=rtpmap:100 AMR-WB/16000/2\r\n"
	for number, fmtp := range map[int]string{
		101: "crc=1", 102: "robust-sorting=1", 103: "interleaving=4", 104: "mode-set=9", 98: "octet-align=1; mode-set=0, 2,8", 97: "max-red=0",
	} {
		formats += fmt.Sprintf("a=fmtp:%d %s\r\na=rtpmap:%[1]d AMR-WB/16000\r\n", number, fmtp)
	}
	expect(t, head+formats+floor, func(d *sdp.Description) {
		d.Audio.PayloadType, d.Audio.OctetAligned, d.Audio.ModeSet = 98, true, 0b1_0000_0101
		d.Audio.Alternatives = []sdp.Format{{PayloadType: 97}}
	})
}

func TestChoiceOfStreams(t *testing.T) {
	const other = "m=audio 5000 RTP/AVP 99\r\n"
	speech, control, unused := sdp.Stream{Role: sdp.Speech}, sdp.Stream{Role: sdp.FloorControl}, sdp.Stream{Media: "audio", Proto: "RTP/AVP", Format: "99"}
	expect(t, head+other+floor+audio, func(d *sdp.Description) { d.Layout = []sdp.Stream{unused, control, speech} })
	expect(t, edit("i=speech\r\n", "")+other, func(d *sdp.Description) { d.Layout = append(d.Layout, unused) })
	expect(t, head+audio, func(d *sdp.Description) { d.Floor, d.Layout = nil, d.Layout[:1] })
	expect(t, edit("4002", "0"), func(d *sdp.Description) { d.Floor = nil })
	expect(t, edit("4002", "0")+floor, func(d *sdp.Description) {
		d.Layout = []sdp.Stream{speech, {Media: "application", Proto: "udp", Format: "MCPTT"}, control}
	})
}

func TestAddressesAndDirection(t *testing.T) {
	expect(t, basic+"c=IN IP6 2001:db8::1\r\n", func(d *sdp.Description) { d.Floor.Addr = addr("[2001:db8::1]:4002") })
	expect(t, head+"a=recvonly\r\n"+audio+floor, func(d *sdp.Description) { d.Audio.Direction = sdp.RecvOnly })
	expect(t, head+"a=inactive\r\n"+audio+"a=sendonly\r\n"+floor, func(d *sdp.Description) { d.Audio.Direction = sdp.SendOnly })
	for attribute, want := range map[string]sdp.Direction{"sendrecv": sdp.SendOnly, "recvonly": sdp.Inactive} {
		expect(t, head+audio+"c=IN IP4 0.0.0.0\r\na="+attribute+"\r\n"+floor, func(d *sdp.Description) {
			d.Audio.Addr, d.Audio.Direction = addr("0.0.0.0:4000"), want
		})
	}
}

func TestTrunk(t *testing.T) {
	full := sdp.Trunk{Addr: addr("[::1]:9"), Secret: [16]byte{1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16}, Fence: 1 << 40, Leg: 7}
	for value, want := range map[string]*sdp.Trunk{
		"1 192.0.2.9 9":                          {Addr: addr("192.0.2.9:9")},
		"1 ::1 9 " + secret + " 1099511627776 7": &full,
		"2 192.0.2.9 9":                          nil,
		"":                                       nil,
		"1 host.example 9":                       nil,
		"1 0.0.0.0 9":                            nil,
		"1 ::1 0":                                nil,
		"1 ::1 9 " + secret:                      nil,
		"1 ::1 9 " + secret + "11 1 1":           nil,
		"1 ::1 9 " + secret + " 1 4294967296":    nil,
		"1 ::1 9 " + strings.Repeat("0", 32) + " 1 1": nil,
	} {
		expect(t, head+"a=mcptt-trunk:"+value+"\r\n"+audio+floor, func(d *sdp.Description) { d.Trunk = want })
	}
}

func TestSecretIsMasked(t *testing.T) {
	trunk := sdp.Trunk{Secret: sdp.Secret(bytes.Repeat([]byte{0xAB}, 16))}
	var out bytes.Buffer
	for _, verb := range []string{"%v", "%+v", "%#v", "%x", "%d"} {
		fmt.Fprintf(&out, verb, trunk)
	}
	for _, handler := range []slog.Handler{slog.NewTextHandler(&out, nil), slog.NewJSONHandler(&out, nil)} {
		slog.New(handler).Info("", "secret", trunk.Secret, "trunk", &trunk)
	}
	if strings.Count(out.String(), "[redacted]") != 9 {
		t.Error(out.String())
	}
}

func TestRefusals(t *testing.T) {
	const noCodec = "no usable AMR-WB"
	for text, cause := range map[string]string{
		head:                                     noCodec,
		head + "m=audio 4000 RTP/AVP 0\r\n":      noCodec,
		head + "m=audio 4000 RTP/AVP 96 97\r\n":  noCodec,
		head + audio + "a=fmtp:97 channels=2":    noCodec,
		edit("4000", "0"):                        noCodec,
		edit("RTP/AVP", "UDP/TLS/RTP/SAVP"):      noCodec,
		edit("16000", "8000"):                    noCodec,
		"":                                       "no o= line",
		"hello":                                  "line 1: the first line is not v=0",
		edit("11", "x"):                          "bad o=",
		edit("4000", "70000"):                    "70000",
		edit(" 97\r", "\r"):                      "line 6: m= has the wrong number of fields",
		edit("c=IN IP4 192.0.2.1\r\n", ""):       "m=audio has no c= line",
		basic + "c=IN IP4 host.example":          `"host.example" is not an IP address`,
		basic + "c=IN IP4 224.2.1.1/127":         "unicast",
		basic + "c=IN IP6 fe80::1%eth0":          "unicast",
		basic + "c=IN IP4 ::1 m=audio 1 UDP 0":   "c= has the wrong number of fields",
		head + "mcptt-trunk:1 ::1 9 " + secret:   "line 6: it does not have the form",
		head + "a=mcptt-trunk:1 ::1 \r" + secret: "line 6: it holds a control character",
	} {
		_, err := sdp.Parse([]byte(text))
		if err == nil || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), secret) ||
			errors.Is(err, sdp.ErrNoSpeechCodec) != (cause == noCodec) {
			t.Errorf("%q: got %v, want %s", text, err, cause)
		}
	}
}
