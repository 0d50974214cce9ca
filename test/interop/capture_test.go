package interop

import (
	"encoding/hex"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/test/rig"
)

func TestTsharkReadsAWholeCall(t *testing.T) {
	t.Parallel()
	fleet, ip := rig.Fleet("ann", "ben", "cleo"), rig.Loopback(t)
	fleet.Floor = fleetxml.Floor{T1: 6 * time.Second, T2: 45 * time.Second, T8: time.Minute}
	fleet.Groups[0].Members[0].Priority = 3
	s := rig.Start(t, fleet, "--sip", ip+":15060", "--media-ports", "20000-20001")
	network := fmt.Sprintf("tcp port %d or tcp port %d or udp port %d", s.Controlling.Addr().Port(), s.Participating.Addr().Port(), s.Controlling.Trunk.Addr().Port())
	// ICMP is left out: it quotes the start of a packet to a client that has gone.
	file := record(t, fmt.Sprintf("(host %s and not icmp) or (src and dst host 127.0.0.1 and (%s))", ip, network), func() { wholeCall(t, s) })

	t.Run("SIP", func(t *testing.T) {
		const keepAlive = "udp.payload==0d:0a:0d:0a or udp.payload==0d:0a or tcp.payload==0d:0a:0d:0a or tcp.payload==0d:0a" // RFC 5626 3.5.1
		packets := decode(t, file, "(udp.port==15060 or (tcp.len>0 and not tcp.analysis.retransmission)) and not ("+keepAlive+")", "sip", "-d", "tcp.port==1-65535,sip")
		checkSIP(t, packets, ip)
		t.Run("XML", func(t *testing.T) { checkXML(t, packets) })
	})
	t.Run("floor", func(t *testing.T) {
		checkFloor(t, decode(t, file, "udp.port==20001", "rtcp", "--disable-protocol", "sip"))
	})
	t.Run("speech", func(t *testing.T) { checkSpeech(t, file) })
}

func wholeCall(t *testing.T, s *rig.System) {
	t.Helper()
	ctx := rig.Context(t)
	ann, ben := s.Access.SignOn(t, "ann"), s.Access.SignOn(t, "ben", rig.OverTCP)
	rig.Must(t, ann.Affiliate(ctx, rig.Crew))
	calls := rig.Connect(t, ann, ben)
	rig.Must(t, calls[0].Press(ctx))
	cleo := s.Access.Radio(t, "cleo").Call(rig.Offer{PayloadType: 104})
	cleo.SendFloor(floormsg.Message{Type: floormsg.Request})
	cleo.Expect(floormsg.Deny)
	cleo.Say(rig.Frames('c', 1))
	cleo.Expect(floormsg.Revoke)
	cleo.SendFloor(floormsg.Message{Type: floormsg.Release, AckWanted: true})
	cleo.Expect(floormsg.Ack)
	rig.Turn(t, calls[0], 'a', ben)
	cleo.Hear(rig.Frames('a', 10))
	rig.Must(t, ann.Close(ctx))
	rig.Must(t, ben.Close(ctx))
	rig.Eventually(t, func() error {
		if n := s.Metric(t, "mcptt_sip_received_total", `kind="2xx"`, `service="controlling"`); n < 2 {
			return fmt.Errorf("%v of ben's INVITE and cleo's BYE have been answered", n)
		}
		return nil
	})
}

func same[V comparable](t *testing.T, got, want map[string]V) {
	t.Helper()
	if !maps.Equal(got, want) {
		t.Errorf("tshark read\n%#v\nwant\n%#v", got, want)
	}
}

// checkSIP counts each request that succeeded, once however often it was sent.
func checkSIP(t *testing.T, packets []node, access string) {
	requests, succeeded, media := map[string]bool{}, map[string]int{}, map[string]bool{}
	for _, packet := range packets {
		side := "network"
		if strings.Contains(packet.show("ip.addr"), access) {
			side = "access"
		}
		for _, m := range packet.all("sip") {
			id, method := m.show("sip.Call-ID", "sip.CSeq"), m.show("sip.CSeq.method")
			if answered, known := requests[id]; !known && m.show("sip.Method") != "" {
				requests[id] = false
			} else if known && !answered && m.show("sip.Status-Code") == "200" && method != "NOTIFY" { // the last NOTIFY may find its client gone
				requests[id] = true
				succeeded[side+" "+method]++
			}
			for _, description := range m.all("sdp") {
				media[side+" "+description.show("sdp.media.media", "sdp.media.proto", "sdp.mime.type", "sdp.sample_rate")] = true
				if got := description.show("sdp.media.port"); strings.Contains(description.show("sdp.connection_info.address"), access) && got != "20000 20001" {
					t.Errorf("the server's SDP has the ports %s", got)
				}
			}
		}
	}
	same(t, succeeded, map[string]int{
		"access REGISTER": 5, "access PUBLISH": 3, "access SUBSCRIBE": 2, "access INVITE": 3, "access BYE": 3, "network INVITE": 3, "network BYE": 3,
	})
	const one, two = "audio application RTP/AVP udp AMR-WB 16000", "audio application RTP/AVP udp AMR-WB AMR-WB 16000 16000"
	same(t, media, map[string]bool{"access " + one: true, "access " + two: true, "network " + one: true})
}

// bodies returns the body parts of a packet's SIP messages.
func bodies(t *testing.T, packet node) (all body.Parts) {
	t.Helper()
	payload := append(packet.all("udp.payload"), packet.all("tcp.payload")...)[0]
	data, err := hex.DecodeString(payload.Hex)
	rig.Must(t, err)
	for _, m := range packet.all("sip") {
		for _, field := range m.all("sip.msg_body") {
			parts, err := body.Parse(m.show("sip.Content-Type"), data[field.At-payload.At:][:field.Size])
			rig.Must(t, err)
			all = append(all, parts...)
		}
	}
	return all
}

func checkXML(t *testing.T, packets []node) {
	documents, types := map[string]bool{}, map[string]bool{}
	for _, packet := range packets {
		for _, part := range bodies(t, packet) {
			if types[string(part.Type)] = true; part.Type != body.SDP {
				// The PIDF schema wants an xs:ID where MCPTT puts the client ID.
				documents[strings.ReplaceAll(string(part.Data), `<tuple id="urn:uuid:`, `<tuple id="uuid-`)] = true
			}
		}
	}
	same(t, types, map[string]bool{string(body.SDP): true, string(body.Info): true, string(body.PIDF): true, string(body.PocSettings): true})
	all := strings.Join(slices.Collect(maps.Keys(documents)), "")
	for _, value := range []string{"<session-type>prearranged<", "mcptt-calling-user-id", "mcptt-calling-group-id", "mcptt-called-party-id", `status="affiliated"`} {
		if !strings.Contains(all, value) {
			t.Errorf("no document has %s", value)
		}
	}
	for document := range documents {
		testkit.ValidateXML(t, []byte(document))
	}
}

func checkFloor(t *testing.T, packets []node) {
	got := map[string]bool{}
	for _, p := range packets {
		message := p.show("rtcp.app.name", "rtcp.app.subtype", "rtcp.mcptt.granted_partys_id")
		for _, field := range []string{"priority", "duration", "rej_cause.floor_deny", "rej_cause.floor_revoke", "perm_to_req_floor", "source", "msg_type", "floor_ind"} {
			if value := p.show("rtcp.app_data.mcptt." + field); value != "" {
				message += " " + field + "=" + value
			}
		}
		if got[message] = true; p.show("rtcp.length_check") != "1" {
			t.Errorf("%s has a wrong length", message)
		}
	}
	// 32768 is a normal call, and 1024 more the server's support of queueing.
	same(t, got, map[string]bool{
		"KEEP 0":                            true,
		"MCPT 0":                            true,
		"MCPT 0 priority=3 floor_ind=32768": true,
		"MCPT 1 priority=3 duration=45 floor_ind=33792":                 true,
		"MCPT 2 sip:ann@mc.example perm_to_req_floor=1 floor_ind=33792": true,
		"MCPT 3 rej_cause.floor_deny=1":                                 true,
		"MCPT 4 floor_ind=32768":                                        true,
		"MCPT 20":                                                       true,
		"MCPT 5 floor_ind=33792":                                        true,
		"MCPT 6 rej_cause.floor_revoke=3":                               true,
		"MCPT 10 source=2 msg_type=4":                                   true,
	})
}

func checkSpeech(t *testing.T, file string) {
	for _, c := range []struct {
		payloadType, packing string
		packets              int
	}{{"97", "octet aligned", 20}, {"104", "BW-efficient", 11}} {
		got := map[string]int{}
		for _, p := range decode(t, file, "udp.port==20000 and rtp.p_type=="+c.payloadType, "rtp", "--disable-protocol", "sip",
			"-d", "rtp.pt=="+c.payloadType+",amr", "-o", "amr.mode:Wideband AMR", "-o", "amr.encoding.version:RFC 3267 "+c.packing) {
			got[p.show("rtp.version", "amr.wb.cmr", "amr.wb.toc.ft", "amr.toc.q")]++
		}
		delete(got, "2 15 15 1") // keep-alives, whose number depends on the time taken
		same(t, got, map[string]int{"2 15 2 1": c.packets})
	}
}
