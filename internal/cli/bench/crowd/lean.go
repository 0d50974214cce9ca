package crowd

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"net/netip"
	"runtime"
	"sync/atomic"
	"syscall"

	"github.com/google/uuid"
	"golang.org/x/sync/errgroup"

	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/pocsettings"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// Lean signs on more users than there are sockets for. Each sends what a client does, from an address of its own, and falls silent.
type Lean struct {
	Servers []string
	Domain  string
	used    atomic.Uint32
}

// SignOn leaves the users signed on for an hour.
func (l *Lean) SignOn(ctx context.Context, users, tokens []string) error {
	signOns, ctx := errgroup.WithContext(ctx)
	signOns.SetLimit(atOnce)
	for n := 0; n < len(users) && ctx.Err() == nil; n++ {
		signOns.Go(func() error {
			if err := l.signOn(ctx, l.Servers[n%len(l.Servers)], users[n], tokens[n]); err != nil {
				return fmt.Errorf("sign on %s: %w", users[n], err)
			}
			return nil
		})
	}
	return signOns.Wait()
}

// listen never uses an address twice, since a server knows a client by it.
func (l *Lean) listen(server netip.AddrPort) (*transport.Sockets, error) {
	route, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(server))
	if err != nil {
		return nil, err
	}
	route.Close()
	for {
		const firstPort = 1024
		n := l.used.Add(1)
		local := netip.AddrPortFrom(netip.MustParseAddrPort(route.LocalAddr().String()).Addr(), uint16(firstPort+n))
		if local.Addr().IsLoopback() && local.Addr().Is4() && runtime.GOOS == "linux" {
			local = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 1 + byte(n>>16), byte(n >> 8), byte(n)}), 0)
		} else if firstPort+n > math.MaxUint16 {
			return nil, errors.New("this machine has no port left for another user")
		}
		sockets, err := transport.Listen(transport.Config{Listen: local, MaxMessage: transport.NetworkLimit, NoAccept: true})
		if !errors.Is(err, syscall.EADDRINUSE) {
			return sockets, err
		}
	}
}

func (l *Lean) signOn(ctx context.Context, server, user, token string) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	services, badDomain := ident.ServicesOf(l.Domain)
	remote, badServer := transport.Resolve(ctx, server, netip.IPv4Unspecified())
	if err := errors.Join(badDomain, badServer); err != nil {
		return err
	}
	sockets, err := l.listen(remote)
	if err != nil {
		return err
	}
	defer sockets.Close()
	notified, notify := context.WithCancel(ctx)
	defer notify()
	accept := func(tx *stack.ServerTx) {
		tx.Respond(sipmsg.NewResponse(sipmsg.OK))
		notify()
	}
	sip := stack.New(stack.Config{Advertise: sockets.Addr(), Log: slog.New(slog.DiscardHandler), Request: accept, Stray: accept}, sockets)
	sockets.Serve(sip)
	flow, id := transport.Flow{Remote: remote}, ident.Client(uuid.New().URN())
	contact := sipmsg.ServiceContact(sip.URI("client", flow.Protocol))
	about := func(method sipmsg.Method, event string, parts ...body.Part) *sipmsg.Message {
		req := stack.NewDialog(user, services.Participating, services.Participating, contact, flow).Request(method).
			Add(sipmsg.Event, event).Add(sipmsg.Expires, sipmsg.FormatSeconds(sipmsg.MaxSeconds)).Add(sipmsg.PPreferredService, sipmsg.ICSI)
		return content.Attach(req, append(body.Parts{content.Info(mcinfo.Info{RequestURI: user, ClientID: id})}, parts...)...)
	}
	register := stack.NewDialog(user, user, "sip:"+l.Domain, contact, flow).Request(sipmsg.REGISTER).Add(sipmsg.Expires, sipmsg.FormatSeconds(3600))
	settings := pocsettings.Settings{Entities: []pocsettings.Entity{{ID: string(id), AnswerMode: pocsettings.Automatic}}}
	for _, req := range [...]*sipmsg.Message{
		content.Attach(register, content.Info(mcinfo.Info{AccessToken: mcinfo.Token(token), ClientID: id})),
		about(sipmsg.PUBLISH, sipmsg.SettingsEvent, body.Part{Type: body.PocSettings, Data: settings.Marshal()}),
		about(sipmsg.SUBSCRIBE, sipmsg.PresenceEvent).Add(sipmsg.Accept, string(body.PIDF)),
	} {
		if err := request(ctx, sip, req, flow); err != nil {
			return err
		}
	}
	<-notified.Done()
	return ctx.Err()
}

func request(ctx context.Context, sip *stack.Endpoint, req *sipmsg.Message, flow transport.Flow) error {
	final := make(chan sipmsg.Status, 1)
	tx := sip.Send(req, flow, func(res *sipmsg.Message) {
		if res.Status.Final() {
			final <- res.Status
		}
	})
	select {
	case status := <-final:
		if !status.Success() {
			return fmt.Errorf("%s got %d", req.Method, status)
		}
		return nil
	case <-ctx.Done():
		tx.Abandon()
		return ctx.Err()
	}
}
