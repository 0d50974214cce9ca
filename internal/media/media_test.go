package media

import (
	"bytes"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/amrwb"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/trunk"
)

var loopback = netip.MustParseAddr("127.0.0.1")

func config(ports ...uint16) Config {
	return Config{Listen: loopback, Advertise: loopback, Ports: ports, Log: slog.New(slog.DiscardHandler), Metrics: NewMetrics(nil)}
}

func openPool(t testing.TB, c Config) *Pool {
	p, err := OpenPool(c)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(p.Close)
	return p
}

func listen(t testing.TB) (*net.UDPConn, netip.AddrPort) {
	conn, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.AddrPortFrom(loopback, 0)))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return conn, conn.LocalAddr().(*net.UDPAddr).AddrPort()
}

func answer(t testing.TB, p *Pool, peer Peer, audio sdp.Audio) (*Leg, netip.AddrPort) {
	leg, err := p.Open(peer)
	if err != nil {
		t.Fatal(err)
	}
	local, err := leg.Answer(sdp.Description{Audio: audio})
	if err != nil {
		t.Fatal(err)
	}
	return leg, local.Audio.Addr
}

var frame = amrwb.Frame(append([]byte{2<<3 | 4}, bytes.Repeat([]byte{0xa8}, 32)...))

func speech(payloadType byte, packing amrwb.Packing) []byte {
	return amrwb.AppendPayload([]byte{0x80, 0x80 | payloadType, 0, 1, 0, 0, 0, 2, 0, 0, 0, 3}, packing, frame)
}

type fanoutSink struct{ Fanout }

func (s *fanoutSink) Voice(out *Batch, v *Voice)                      { s.Fanout.Voice(out, v, 0) }
func (s *fanoutSink) Floor(*Batch, []byte)                            {}
func (s *fanoutSink) TrunkVoice(out *Batch, _ trunk.Header, v *Voice) { s.Voice(out, v) }
func (s *fanoutSink) TrunkFloor(*Batch, trunk.Header, []byte)         {}

type trunkSink struct {
	route  *Route
	header trunk.Header
}

func (s trunkSink) Voice(out *Batch, v *Voice) { out.Send(s.route, out.WrapVoice(s.header, v)) }
func (trunkSink) Floor(*Batch, []byte)         {}

func TestSpeechCrossesTheTrunkIntoEachLegsFormatWithoutAllocation(t *testing.T) {
	p := openPool(t, config())
	tr, err := OpenTrunk(config(), netip.Addr.IsLoopback, nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(tr.Close)
	var sink fanoutSink
	secret := sdp.Secret{1}
	tr.Attach(secret, &sink)

	var listeners []*net.UDPConn
	var want [][]byte
	for i := range 300 { // more than one system call holds
		conn, addr := listen(t)
		audio := sdp.Audio{Addr: addr, PayloadType: uint8(97 + i%3), OctetAligned: i%2 == 0}
		leg, _ := answer(t, p, Peer{Signalling: loopback}, audio)
		sink.Add(uint32(i+1), leg)
		listeners, want = append(listeners, conn), append(want, speech(audio.PayloadType, audio.Packing()))
		if err := conn.SetReadDeadline(time.Now().Add(time.Minute)); err != nil {
			t.Fatal(err)
		}
	}
	talker, addr := listen(t)
	leg, port := answer(t, p, Peer{Signalling: loopback}, sdp.Audio{Addr: addr, PayloadType: 97})
	leg.Attach(trunkSink{tr.Route(tr.Addr()), trunk.Header{Secret: secret}})

	packet, keepAlive, buffer := speech(97, amrwb.BandwidthEfficient), amrwb.AppendPayload(speech(97, 0)[:12], amrwb.BandwidthEfficient), make([]byte, 100)
	allocations := testing.AllocsPerRun(50, func() {
		for _, data := range [...][]byte{keepAlive, packet} {
			if _, err := talker.WriteToUDPAddrPort(data, port); err != nil {
				t.Fatal(err)
			}
		}
		for i, conn := range listeners {
			if n, err := conn.Read(buffer); err != nil || !bytes.Equal(buffer[:n], want[i]) {
				t.Fatalf("listener %d got %x, %v", i, buffer[:n], err)
			}
		}
	})
	if allocations > 0 {
		t.Errorf("%v allocations for a packet", allocations)
	}
}

func TestWhoseAddressAPacketTeaches(t *testing.T) {
	at := netip.MustParseAddrPort
	home, other := netip.MustParseAddr("127.0.0.2"), netip.MustParseAddr("127.0.0.3")
	natted := claim{peer: Peer{Signalling: home}, said: at("127.0.9.9:4000")}
	plain := claim{peer: Peer{Signalling: home}, said: at("127.0.0.2:4002")}
	ended := claim{said: at("127.0.9.9:3000"), heard: at("127.0.0.2:7")}
	for name, c := range map[string]struct {
		waiting []claim
		retired *claim
		after   time.Duration
		from    string
		want    int
	}{
		"the IP of its signalling":        {waiting: []claim{natted}, from: "127.0.0.2:7"},
		"the IP of its SDP":               {waiting: []claim{natted}, from: "127.0.9.9:7"},
		"a stranger":                      {waiting: []claim{natted}, from: "127.0.0.3:7", want: -1},
		"two could be meant":              {waiting: []claim{natted, plain}, from: "127.0.0.2:7", want: -1},
		"one names the address":           {waiting: []claim{natted, plain}, from: "127.0.0.2:4002", want: 1},
		"naming another's address":        {waiting: []claim{{peer: Peer{Signalling: other}, said: plain.said}, plain}, from: "127.0.0.2:4002", want: 1},
		"a server learns nothing":         {waiting: []claim{{said: plain.said}}, from: "127.0.0.2:7", want: -1},
		"a late packet of a finished leg": {waiting: []claim{natted}, retired: &ended, from: "127.0.0.2:7", want: -1},
		"its address much later":          {waiting: []claim{natted}, retired: &ended, after: time.Minute, from: "127.0.0.2:7"},
		"the same socket in a new call":   {waiting: []claim{natted}, retired: &claim{said: natted.said, heard: ended.heard}, from: "127.0.0.2:7"},
	} {
		d, now := newDirectory(), time.Unix(0, 0)
		var streams []*stream
		for _, claim := range c.waiting {
			streams = append(streams, &stream{claim: claim})
			d.wait(streams[len(streams)-1], true)
		}
		if c.retired != nil {
			d.retire(c.retired, now)
		}
		if got := slices.Index(streams, d.owner(at(c.from), now.Add(c.after))); got != c.want {
			t.Errorf("%s: got stream %d, want %d", name, got, c.want)
		}
	}
}

func TestLegsThatCouldBeConfusedDoNotShareAPort(t *testing.T) {
	p := openPool(t, config())
	said := netip.MustParseAddrPort("127.0.9.9:4000")
	for name, peer := range map[string]Peer{"behind one NAT": {Signalling: loopback}, "a server with one address": {}} {
		var legs []*Leg
		used := map[netip.AddrPort]bool{}
		for range 3 * sharedPorts {
			leg, port := answer(t, p, peer, sdp.Audio{Addr: said})
			legs, used[port] = append(legs, leg), true
		}
		for _, leg := range legs {
			leg.Close()
		}
		if open := len(slices.Concat(p.ports[:]...)); len(used) != len(legs) || open != sharedPorts {
			t.Errorf("%s: %d legs had %d ports, and left %d open", name, len(legs), len(used), open)
		}
	}
}

func TestAShortListServesManyLegsButNotTwoBehindOneNAT(t *testing.T) {
	var ports Ports
	for range 2 {
		_, addr := listen(t)
		ports = append(ports, addr.Port())
	}
	c := config(ports...)
	c.Listen = netip.MustParseAddr("127.0.0.77") // the numbers are held on 127.0.0.1, so nobody else picks them
	if probe, err := openSocket(netip.AddrPortFrom(c.Listen, 0)); err != nil {
		testkit.Missing(t, "this system has one loopback address only")
	} else {
		probe.close()
	}
	p := openPool(t, c)
	for i := range 200 {
		answer(t, p, Peer{Signalling: netip.AddrFrom4([4]byte{127, 1, 0, byte(i)}), NAT: true}, sdp.Audio{Addr: netip.MustParseAddrPort("127.0.9.9:4000")})
	}
	if _, err := p.Open(Peer{Signalling: netip.MustParseAddr("127.1.0.1"), NAT: true}); !errors.Is(err, ErrNoPort) {
		t.Errorf("got %v", err)
	}
}

func TestPortsRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := Ports(rapid.SliceOfDistinct(rapid.Uint16Range(1, 40), rapid.ID).Draw(t, "ports"))
		slices.Sort(want)
		var got Ports
		if err := got.Set(want.String()); err != nil || !slices.Equal(got, want) {
			t.Fatalf("%s became %v, %v", want.String(), got, err)
		}
	})
}

func FuzzPorts(f *testing.F) {
	f.Add("40000-40003, 7")
	f.Fuzz(func(t *testing.T, text string) {
		var first, again Ports
		if first.Set(text) == nil && (again.Set(first.String()) != nil || !slices.Equal(first, again) || slices.Contains(first, 0)) {
			t.Fatalf("%q became %v, then %v", text, first, again)
		}
	})
}
