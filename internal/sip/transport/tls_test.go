package transport

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/mcptt/mcptt/internal/runtime/certs"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// ponger answers pings, and passes on the flows that are lost.
type ponger chan Flow

func (ponger) Receive(Flow, *sipmsg.Message, *sipmsg.ParseError) {}
func (ponger) KeepAlive(Flow) bool                               { return true }
func (p ponger) Lost(flow Flow)                                  { p <- flow }

func checked[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func dialFor(t *testing.T, addr netip.AddrPort) net.Conn {
	t.Helper()
	conn := checked(net.Dial("tcp", addr.String()))
	t.Cleanup(func() { conn.Close() })
	checked(0, conn.SetDeadline(time.Now().Add(handshakeTimeout/2))) // so that no time-out can do the work
	return conn
}

func wantPong(t *testing.T, conn net.Conn) {
	t.Helper()
	checked(io.WriteString(conn, ping))
	if got := checked(io.ReadAll(io.LimitReader(conn, int64(len(pong))))); string(got) != pong {
		t.Fatalf("got %q", got)
	}
}

func wantClosed(t *testing.T, what string, conn net.Conn) {
	t.Helper()
	if _, err := io.ReadAll(conn); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("%s is still open", what)
	}
}

func TestStalledAndGarbageHandshakesHoldNobodyUp(t *testing.T) {
	source := checked(certs.Open(checked(checked(certs.OpenAuthority(t.TempDir())).Issue("server", "sip.test"))))
	loopback := netip.MustParseAddrPort("127.0.0.1:0")
	for name, own := range map[string]netip.AddrPort{"a port of its own": loopback, "beside TCP": {}} {
		t.Run(name, func(t *testing.T) {
			failures := make(chan error, 16)
			s := checked(Listen(Config{Listen: loopback, MaxMessage: AccessLimit, TLS: Security{
				Listen: own, Server: source.Server(nil), Failed: func(_ Flow, err error) { failures <- err },
			}}))
			s.maxHandshakes = 2
			s.Serve(make(ponger, 16))
			addr := s.Addr()
			if wantPong(t, dialFor(t, addr)); own.IsValid() {
				addr = s.TLSAddr()
			}
			garbage := dialFor(t, addr)
			checked(io.WriteString(garbage, "\x16\x03\x01\x00\x04junk"))
			wantClosed(t, "a garbage handshake", garbage)
			if err := <-failures; errors.Is(err, os.ErrDeadlineExceeded) {
				t.Errorf("garbage was left to time out: %v", err)
			}

			oldest, slow := dialFor(t, addr), dialFor(t, addr)
			checked(io.WriteString(slow, "\x16\x03"))
			wantPong(t, tls.Client(dialFor(t, addr), source.Client("sip.test")))
			wantClosed(t, "the oldest handshake", oldest)
			s.Close()
			wantClosed(t, "a handshake at the end", slow)
		})
	}
}

func TestDisconnectEndsAHandshakeWithAFrozenPeer(t *testing.T) {
	frozen, lost := checked(net.Listen("tcp", "127.0.0.1:0")), make(ponger, 1)
	defer frozen.Close()
	s := checked(Listen(Config{Listen: netip.MustParseAddrPort("127.0.0.1:0"), MaxMessage: AccessLimit, TLS: Security{
		Client: func(Flow) (*tls.Config, error) { return &tls.Config{ServerName: "sip.test"}, nil },
		Failed: func(_ Flow, err error) { t.Errorf("it was left to fail: %v", err) },
	}}))
	defer s.Close()
	s.Serve(lost)
	flow := Flow{Protocol: TLS, Remote: addrPort(frozen.Addr())}
	s.Connect(flow)
	conn := checked(frozen.Accept())
	defer conn.Close()
	if s.Disconnect(flow); <-lost != flow {
		t.Error("another flow is lost")
	}
}
