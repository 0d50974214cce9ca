package baseline

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strings"

	"github.com/mcptt/mcptt/internal/cli/bench/crowd"
)

var audioPort = regexp.MustCompile(`m=audio (\d+) `)

// RTPEngine starts rtpengine in user space with a call for each listener, and returns where to send that listener's packets.
func RTPEngine(ctx context.Context, listeners []netip.AddrPort) (p *Program, inputs []netip.AddrPort, err error) {
	ports, err := freePorts(2)
	if err != nil {
		return nil, nil, err
	}
	control := "127.0.0.1:" + ports[0]
	p, err = Start("rtpengine", "--config-file=none", "--foreground", "--log-stderr", "--log-level=3", "--table=-1",
		"--interface=127.0.0.1", "--listen-ng="+control, "--port-min=10000", "--port-max=29999", "--timeout=3600")
	if err != nil {
		return nil, nil, err
	}
	if inputs, err = p.connect(ctx, control, netip.MustParseAddrPort("127.0.0.1:"+ports[1]), listeners); err != nil {
		p.Stop()
		return nil, nil, err
	}
	return p, inputs, nil
}

// connect speaks the ng protocol. Nothing flows back, so the talker's address is only a free port.
func (p *Program) connect(ctx context.Context, control string, talker netip.AddrPort, listeners []netip.AddrPort) (inputs []netip.AddrPort, err error) {
	conn, err := net.Dial("udp4", control)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	if err := p.await(ctx, conn, ng("ping", "command", "ping")); err != nil {
		return nil, err
	}
	for n, listener := range listeners {
		id := fmt.Sprint("call", n)
		reply, err := exchange(conn, ng("o"+id, "call-id", id, "command", "offer", "from-tag", "talker", "sdp", description(talker)), startTime)
		if err == nil && audioPort.MatchString(reply) {
			reply, err = exchange(conn, ng("a"+id, "call-id", id, "command", "answer", "from-tag", "talker", "sdp", description(listener), "to-tag", "listener"), startTime)
		}
		if err != nil {
			return nil, fmt.Errorf("rtpengine: %w", err)
		}
		port := audioPort.FindStringSubmatch(reply)
		if port == nil {
			return nil, fmt.Errorf("rtpengine refused call %d: %s", n, reply)
		}
		input, err := netip.ParseAddrPort("127.0.0.1:" + port[1])
		if err != nil {
			return nil, fmt.Errorf("rtpengine: %w", err)
		}
		inputs = append(inputs, input)
	}
	return inputs, nil
}

// ng returns a cookie and a bencoded dictionary of keys and values.
func ng(cookie string, pairs ...string) string {
	var dictionary strings.Builder
	for _, s := range pairs {
		fmt.Fprintf(&dictionary, "%d:%s", len(s), s)
	}
	return cookie + " d" + dictionary.String() + "e"
}

func description(at netip.AddrPort) string {
	return fmt.Sprintf("v=0\r\no=- 1 1 IN IP4 %[1]s\r\ns=-\r\nc=IN IP4 %[1]s\r\nt=0 0\r\nm=audio %[2]d RTP/AVP %[3]d\r\n"+
		"a=rtpmap:%[3]d AMR-WB/16000\r\na=fmtp:%[3]d octet-align=1\r\n", at.Addr(), at.Port(), crowd.PayloadType)
}
