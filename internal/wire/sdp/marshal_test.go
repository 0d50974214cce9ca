package sdp_test

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"net/netip"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/sdp"
)

const richOffer = head + "a=key-mgmt:mikey AQID\r\na=mcptt-trunk:1 192.0.2.1 9 " + secret + " 3 4\r\n" +
	"m=image 6000 udptl t38\r\n" + floor + "a=fmtp:MCPTT mc_queueing;mc_priority=5;mc_granted;mc_implicit_request\r\n" +
	"m=audio 4000 RTP/AVP 98 97\r\na=rtpmap:98 AMR-WB/16000\r\na=fmtp:98 octet-align=1;mode-set=0,2\r\na=rtpmap:97 AMR-WB/16000\r\na=recvonly\r\n"

func TestAnswer(t *testing.T) {
	answer := parse(t, richOffer).Answer(addr("[::ffff:192.0.2.7]:5000"), addr("[2001:db8::7]:5002"))
	answer.SessionID, answer.Version = 1, 2
	want := []string{
		"v=0", "o=- 1 2 IN IP4 192.0.2.7", "s=-", "c=IN IP4 192.0.2.7", "t=0 0",
		"m=image 0 udptl t38",
		"m=application 5002 udp MCPTT", "c=IN IP6 2001:db8::7",
		"m=audio 5000 RTP/AVP 98", "i=speech", "a=rtpmap:98 AMR-WB/16000",
		"a=fmtp:98 octet-align=1;mode-set=0,2;mode-change-capability=2;max-red=0", "a=ptime:20", "a=maxptime:240", "a=sendonly", "",
	}
	if d := cmp.Diff(want, strings.Split(string(answer.Marshal()), "\r\n")); d != "" {
		t.Error(d)
	}
}

func TestFloorLineOfAnAnswer(t *testing.T) {
	here := addr("192.0.2.7:5000")
	if got := parse(t, head+audio).Answer(here, here).Marshal(); bytes.Contains(got, []byte("m=application")) {
		t.Errorf("floor control was not offered:\n%s", got)
	}
	refusing := sdp.Description{Floor: &sdp.Floor{}}.Answer(here, here)
	refusing.Floor = nil
	for _, answer := range []sdp.Description{refusing, parse(t, edit("4002", "0")).Answer(here, here)} {
		if got := answer.Marshal(); !bytes.HasSuffix(got, []byte("\r\nm=application 0 udp MCPTT\r\n")) {
			t.Errorf("floor control is not refused:\n%s", got)
		}
	}
}

func TestDirection(t *testing.T) {
	for d, want := range map[sdp.Direction]string{
		sdp.SendRecv: "sendrecv true true sendrecv", sdp.SendOnly: "sendonly true false recvonly",
		sdp.RecvOnly: "recvonly false true sendonly", sdp.Inactive: "inactive false false inactive",
	} {
		if got := fmt.Sprint(d, d.Sends(), d.Receives(), d.Reverse()); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestValuesCannotAddLines(t *testing.T) {
	d := parse(t, basic)
	d.KeyMgmt.Audio = []string{"mikey x\r\nc=IN IP4 192.0.2.66"}
	if got := parse(t, string(d.Marshal())); got.Audio.Addr != d.Audio.Addr {
		t.Errorf("speech goes to %v", got.Audio.Addr)
	}
}

func TestTsharkReadsWhatWeMeant(t *testing.T) {
	text2pcap, tshark := testkit.Program(t, "text2pcap"), testkit.Program(t, "tshark")
	offer := parse(t, richOffer)
	offer.KeyMgmt = sdp.KeyMgmt{} // tshark would decode it, and it is not real MIKEY
	data := offer.Marshal()
	message := fmt.Appendf(nil, "INVITE sip:a@x SIP/2.0\r\nCall-ID: 1\r\nCSeq: 1 INVITE\r\nContent-Type: application/sdp\r\nContent-Length: %d\r\n\r\n%s", len(data), data)
	capture := filepath.Join(t.TempDir(), "offer.pcap")
	convert := exec.CommandContext(t.Context(), text2pcap, "-u", "5060,5060", "-", capture)
	convert.Stdin = strings.NewReader(hex.Dump(message))
	if out, err := convert.CombinedOutput(); err != nil {
		t.Fatalf("text2pcap: %v\n%s", err, out)
	}
	want := map[string]string{
		"sdp.owner.sessionid": "11", "sdp.owner.version": "12", "sdp.connection_info.address": "192.0.2.1",
		"sdp.session_attr": "mcptt-trunk:1 192.0.2.1 9 " + secret + " 3 4",
		"sdp.media":        "image 0 udptl t38,application 4002 udp MCPTT,audio 4000 RTP/AVP 98 97",
		"sdp.media_title":  "speech", "sdp.mime.type": "AMR-WB,AMR-WB", "sdp.sample_rate": "16000,16000",
		"sdp.fmtp.parameter": "mc_queueing,mc_priority=5,mc_granted,mc_implicit_request," +
			"octet-align=1,mode-set=0,2,mode-change-capability=2,max-red=0,mode-change-capability=2,max-red=0",
		"_ws.malformed": "", "_ws.expert": "",
	}
	args := []string{"-n", "-r", capture, "-T", "fields", "-E", "header=y"}
	for field := range want {
		args = append(args, "-e", field)
	}
	out, err := exec.CommandContext(t.Context(), tshark, args...).Output()
	if err != nil {
		t.Fatal(err)
	}
	names, values, _ := strings.Cut(strings.TrimSuffix(string(out), "\n"), "\n")
	got := map[string]string{}
	for i, value := range strings.Split(values, "\t") {
		got[strings.Split(names, "\t")[i]] = value
	}
	if d := cmp.Diff(want, got); d != "" {
		t.Error(d)
	}
}

func checkRoundTrip(t rapid.TB, want sdp.Description) {
	got, err := sdp.Parse(want.Marshal())
	if d := diff(want, got); err != nil || d != "" {
		t.Fatal(err, d)
	}
}

func drawAddr(t *rapid.T) netip.AddrPort {
	ip := rapid.SampledFrom([]string{"192.0.2.1", "192.0.2.2", "2001:db8::1"}).Draw(t, "ip")
	return netip.AddrPortFrom(netip.MustParseAddr(ip), rapid.Uint16Min(1).Draw(t, "port"))
}

func drawAudio(t *rapid.T) sdp.Audio {
	format := rapid.Custom(func(t *rapid.T) sdp.Format {
		return sdp.Format{
			PayloadType:  rapid.Uint8Range(96, 127).Draw(t, "type"),
			OctetAligned: rapid.Bool().Draw(t, "aligned"),
			ModeSet:      sdp.ModeSet(rapid.Uint16Max(511).Draw(t, "modes")),
		}
	})
	formats := rapid.SliceOfNDistinct(format, 1, 3, func(f sdp.Format) uint8 { return f.PayloadType }).Draw(t, "formats")
	return sdp.Audio{
		Addr: drawAddr(t), PayloadType: formats[0].PayloadType, OctetAligned: formats[0].OctetAligned, ModeSet: formats[0].ModeSet,
		Direction: sdp.Direction(rapid.Uint8Max(3).Draw(t, "direction")), Alternatives: formats[1:], Secure: rapid.Bool().Draw(t, "secure"),
	}
}

func TestRoundTrip(t *testing.T) {
	keys := rapid.SliceOfN(rapid.StringMatching(`mikey [A-Za-z0-9+/]{1,8}=?`), 0, 2)
	streams := []sdp.Stream{{Role: sdp.Speech}, {Role: sdp.FloorControl}, {Media: "video", Proto: "RTP/AVPF", Format: "96"}}
	rapid.Check(t, func(t *rapid.T) {
		flag := func(name string) bool { return rapid.Bool().Draw(t, name) }
		d := sdp.Description{
			SessionID: rapid.Uint64().Draw(t, "id"), Version: rapid.Uint64().Draw(t, "version"), Audio: drawAudio(t),
			KeyMgmt: sdp.KeyMgmt{Session: keys.Draw(t, "keys"), Audio: keys.Draw(t, "keys")},
			Layout:  rapid.Permutation(streams).Draw(t, "layout"),
		}
		if flag("floor") {
			d.KeyMgmt.Floor = keys.Draw(t, "keys")
			d.Floor = &sdp.Floor{
				Addr: drawAddr(t), Queueing: flag("queueing"), Granted: flag("granted"), ImplicitRequest: flag("implicit"),
				Priority: rapid.Ptr(rapid.Uint8(), true).Draw(t, "priority"),
			}
		}
		if flag("trunk") {
			d.Trunk = &sdp.Trunk{Addr: drawAddr(t)}
			if flag("secret") {
				d.Trunk.Secret = sdp.Secret(rapid.SliceOfN(rapid.ByteMin(1), 16, 16).Draw(t, "secret"))
				d.Trunk.Fence, d.Trunk.Leg = rapid.Uint64().Draw(t, "fence"), rapid.Uint32().Draw(t, "leg")
			}
		}
		checkRoundTrip(t, d)
	})
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(basic))
	f.Add([]byte(richOffer))
	f.Add([]byte(edit("4002", "0") + floor + "c=IN IP6 ::\r\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if offer, err := sdp.Parse(data); err == nil {
			checkRoundTrip(t, offer)
			checkRoundTrip(t, offer.Answer(addr("192.0.2.7:5000"), addr("192.0.2.7:5002")))
		}
	})
}

func BenchmarkParse(b *testing.B) {
	data := parse(b, basic+"a=fmtp:MCPTT mc_queueing;mc_priority=5").Marshal()
	b.ReportAllocs()
	for b.Loop() {
		if _, err := sdp.Parse(data); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkMarshal(b *testing.B) {
	d := parse(b, basic+"a=fmtp:MCPTT mc_queueing;mc_priority=5")
	b.ReportAllocs()
	for b.Loop() {
		d.Marshal()
	}
}
