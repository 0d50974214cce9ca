// Package client is an MCPTT client (3GPP TS 24.379 and TS 24.380): it signs a
// user on, affiliates to groups, places and answers group and private calls, raises alerts,
// asks for the floor, and sends and receives AMR-WB frames.
// It has no audio codec or device.
//
// Every method is safe for concurrent use. Users and groups are named by URI,
// such as "sip:north@mc.example".
package client

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/keys/kms"
	"github.com/mcptt/mcptt/internal/runtime/serial"
	"github.com/mcptt/mcptt/internal/runtime/token/claims"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// Config says who signs on, and where.
type Config struct {
	// Servers are the host:port of participating functions, in the order to try them. One is
	// required. When the client loses its server it signs on at the next, and keeps its calls.
	Servers []string
	// Token is the user's access token. It is required, and names the user.
	Token string
	// TCP makes SIP use TCP instead of UDP.
	TCP bool
	// LocalAddr, if set, is this machine's address for SIP and media. The default is the one on the way to a server.
	LocalAddr netip.Addr
	// TLS, if set, makes SIP use TLS instead. Without a ServerName, each server must have the host that Servers gives for it.
	TLS *tls.Config
	// ManualAnswer makes calls ring until Answer or Hangup.
	ManualAnswer bool
	// Domain is that of the servers' public service identities. The default is the user's.
	Domain string
	// ClientID tells this device from the user's others, and should stay the same
	// from one run to the next. The default is a new UUID URN.
	ClientID string
	// Queueing lets a request for the floor wait in the queue, in groups that have one, where it would otherwise be denied.
	Queueing bool
	// These are the values of Resource-Priority in the system's service configuration.
	// The defaults are mcpttp.15, mcpttp.8 and mcpttp.0.
	EmergencyResourcePriority, ImminentPerilResourcePriority, NormalResourcePriority string
	// XCAPRoot, if set, is the URL under which the user's documents are, such as
	// https://gms.example/xcap-root/. The client then follows them: see ProfileChanged.
	XCAPRoot string
	// KMS, if set, is the URL of the key management server, such as https://kms.example. The client then
	// encrypts its calls end to end, and its floor control and XML up to its server. Group calls need XCAPRoot too.
	KMS string
	// KMSToken, if set, goes to the KMS in place of Token. The servers see Token, so a KMS should not accept that.
	KMSToken string
	// HTTPClient fetches documents and keys. The default is http.DefaultClient.
	HTTPClient *http.Client
	// Log, if set, gets details of the signalling. It never gets the token.
	Log *slog.Logger
}

// Client is a signed-on user on one device.
type Client struct {
	config   Config
	user     ident.User
	id       ident.Client
	services ident.Services
	sockets  *transport.Sockets
	sip      *stack.Endpoint
	events   *mailbox
	// keeper is nil without Config.KMS.
	keeper *kms.Keeper
	gmks   groupKeyring
	// csk is nil without Config.KMS.
	csk    *keys.Key
	keying *keying
	// life ends with Close.
	life context.Context
	end  context.CancelFunc
	// closed is closed with the sockets, after which no response can come.
	closed chan struct{}
	// changing is held while the binding or the affiliations are changed.
	changing chan struct{}
	// voiced is set by speech, which shows that the server lives.
	voiced atomic.Bool
	// handshake is why TLS has last failed, until that has been reported.
	handshake atomic.Pointer[error]

	// The rest belongs to the queue.
	queue                 serial.Queue
	flow                  transport.Flow
	server                string
	granted               time.Duration // how long the server keeps what is published
	registration          *stack.Dialog
	affiliations          affiliations
	aliases               aliases
	standings             map[ident.Group]*standing
	calls                 map[*Call]struct{}
	sessions              []*Session
	callBacks             []Request
	selected              string
	follower              *profileFollower
	renewal, watch        serial.Timer
	ringTime              time.Duration
	pinged                time.Time
	ponged                bool // the server is known to answer pings
	signingOn, recovering bool
}

// SignOn authorises the user with the first server that takes it, publishes the
// answer mode, and learns the user's affiliations. The client then keeps itself
// signed on until Close. ctx bounds only the signing on. A group that is in a
// call invites the client at once, so Events may have something from the start.
func SignOn(ctx context.Context, config Config) (*Client, error) {
	c, err := newClient(config)
	if err != nil {
		return nil, err
	}
	if err := c.fetchKeys(ctx); err != nil {
		c.end()
		return nil, err
	}
	if err := c.open(ctx); err != nil {
		return nil, err
	}
	if err := c.signOn(ctx, config.Servers); err != nil {
		c.shut()
		return nil, err
	}
	return c, nil
}

// resourceValue is the r-value of RFC 4412 3.1.
var resourceValue = regexp.MustCompile(`^[\w-]+\.[\w-]+$`)

func newClient(config Config) (c *Client, err error) {
	config.Token, config.Log = strings.TrimSpace(config.Token), cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	c = &Client{config: config, events: newMailbox(), closed: make(chan struct{}), changing: make(chan struct{}, 1), calls: map[*Call]struct{}{}}
	c.standings, c.keying, c.ringTime = map[ident.Group]*standing{}, newKeying(), ringTime
	c.affiliations.read = c.readAffiliations
	c.aliases.read, c.aliases.requestType = c.readAliases, mcinfo.FunctionalAliasStatus
	for _, value := range [...]string{config.EmergencyResourcePriority, config.ImminentPerilResourcePriority, config.NormalResourcePriority} {
		if value != "" && !resourceValue.MatchString(value) {
			return nil, fmt.Errorf("the resource priority %q is not of the form mcpttp.15", value)
		}
	}
	if len(config.Servers) == 0 {
		return nil, errors.New("no server is given")
	}
	if c.user, err = claims.Subject(config.Token); err != nil {
		return nil, err
	}
	if c.id, err = ident.ParseClient(cmp.Or(config.ClientID, uuid.New().URN())); err != nil {
		return nil, fmt.Errorf("client ID: %w", err)
	}
	if c.services, err = ident.ServicesOf(cmp.Or(config.Domain, c.user.Domain())); err != nil {
		return nil, fmt.Errorf("the servers' domain: %w", err)
	}
	c.life, c.end = context.WithCancel(context.Background())
	return c, nil
}

func (c *Client) open(ctx context.Context) (err error) {
	local := c.config.LocalAddr
	for i := 0; !local.IsValid() && i < len(c.config.Servers); i++ {
		local, err = localAddr(ctx, c.config.Servers[i])
	}
	if err == nil {
		c.sockets, err = transport.Listen(transport.Config{Listen: netip.AddrPortFrom(local, 0), MaxMessage: transport.NetworkLimit, NoAccept: true, TLS: c.security()})
	}
	if err != nil {
		c.end()
		return err
	}
	c.sip = stack.New(stack.Config{
		Advertise: c.sockets.Addr(), Log: c.config.Log, Keys: c.xmlKey,
		Request: func(tx *stack.ServerTx) { c.queue.Do(func() { c.serve(tx) }) },
		KeepAlive: func(flow transport.Flow) bool {
			c.queue.Do(func() { c.pong(flow) })
			return false
		},
		Lost: func(flow transport.Flow) { c.queue.Do(func() { c.lost(flow) }) },
	}, c.sockets)
	c.sockets.Serve(c.sip)
	return nil
}

// localAddr returns this machine's address on the way to a server. Nothing is sent.
func localAddr(ctx context.Context, server string) (netip.Addr, error) {
	remote, err := transport.Resolve(ctx, server, netip.IPv4Unspecified())
	if err != nil {
		return netip.Addr{}, err
	}
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(remote))
	if err != nil {
		return netip.Addr{}, err
	}
	defer conn.Close()
	local, err := netip.ParseAddrPort(conn.LocalAddr().String())
	return local.Addr().Unmap(), err
}

func (c *Client) serve(tx *stack.ServerTx) {
	switch {
	case tx.Flow != c.flow:
		tx.Refuse(refusal.New(sipmsg.Forbidden, "RFC 5626 3", "this client takes requests from its server only"))
	case tx.Request.Method == sipmsg.MESSAGE:
		if err := c.messaged(tx); err != nil {
			tx.Refuse(err)
		}
	case tx.Request.Method != sipmsg.INVITE:
		tx.Refuse(stack.NotServed(tx.Request))
	default:
		c.invited(tx)
	}
}

// User returns the user's MCPTT ID.
func (c *Client) User() string { return string(c.user) }

// Events returns what happens to the client and its calls, in order. It is closed after Close.
// A reader that falls several seconds behind loses Voice events, and much later the oldest of the others.
func (c *Client) Events() <-chan Event { return c.events.out }

// Close leaves every call, logs the user off, and frees the client's sockets.
// It waits for the server until ctx ends, and frees them in any case.
func (c *Client) Close(ctx context.Context) error {
	var calls []*Call
	var open bool
	c.queue.Wait(func() {
		open = c.life.Err() == nil
		c.end()
		for call := range c.calls {
			calls = append(calls, call)
		}
	})
	if !open {
		return nil
	}
	defer c.shut()
	for _, call := range calls {
		_ = call.Hangup(ctx) // logging off ends them too, and reports a server that is gone
	}
	return c.register(ctx, 0)
}

func (c *Client) shut() {
	c.end()
	c.queue.Wait(func() {
		for call := range c.calls { // a server may have called before the signing on failed
			call.hangUp(nil)
		}
		for _, s := range slices.Clone(c.sessions) {
			s.release(nil)
		}
	})
	close(c.closed)
	c.queue.Do(c.renewal.Stop)
	c.queue.Do(c.watch.Stop)
	c.sockets.Close()
	c.queue.Wait(c.events.close)
}
