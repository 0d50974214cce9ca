// Package bus tells other services, over NATS, that something changed. It never
// carries the change itself: a subscriber reads that from its source.
package bus

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"log/slog"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/mcptt/mcptt/internal/runtime/certs"
)

// Topic is a kind of thing that can change.
type Topic string

const (
	// DocumentsChanged is about group documents, user profiles and the service configuration.
	DocumentsChanged Topic = "documents"
	// UserChanged is about the stored record of a user. The key is the replica that wrote it, a space, and the user.
	UserChanged Topic = "user"
	// EmergencyChanged is about the emergency state of the group that the key names.
	EmergencyChanged Topic = "emergency"
	// RegroupChanged is about the regroup that the key names, or the marks on its groups.
	RegroupChanged Topic = "regroup"
	// TracesChanged is about which traces run.
	TracesChanged Topic = "traces"
)

func (t Topic) subject() string { return "mcptt.changed." + string(t) }

const (
	queueLength   = 4096
	timeout       = time.Second
	reconnectWait = 250 * time.Millisecond
	pingInterval  = 5 * time.Second
)

// The text leaves the URL out, since it can hold a password or a token.
var errBadURL = errors.New("the NATS URL must be nats://[USER:PASSWORD@]HOST[:PORT] or tls://..., " +
	"or several with commas between, with special characters in the password percent-encoded")

// Bus is a connection to NATS that outlives outages. It is safe for concurrent use.
type Bus struct {
	conn    *nats.Conn
	log     *slog.Logger
	source  *certs.Source
	outbox  chan notice
	owing   signal // owed has gained a topic, or can now be paid
	closing chan struct{}
	sent    chan struct{} // closed when the sender has ended
	once    sync.Once
	down    atomic.Bool // an outage has been logged

	mu          sync.Mutex
	subscribers map[*subscriber]struct{}
	owed        map[Topic]bool // every topic published on, and whether a notice may have been lost
}

// Connect returns a bus even if NATS is down, and keeps trying in the
// background. It fails only for a URL that can never work.
func Connect(url string, log *slog.Logger) (*Bus, error) { return ConnectTLS(url, nil, log) }

// ConnectTLS is Connect, and insists on TLS unless source is nil.
func ConnectTLS(url string, source *certs.Source, log *slog.Logger) (*Bus, error) {
	return open(url, source, log)
}

// ConnectWithin reaches a server in this process without a socket, on which its token could be captured.
func ConnectWithin(server nats.InProcessConnProvider, url string, log *slog.Logger) (*Bus, error) {
	return open(url, nil, log, nats.InProcessServer(server))
}

func open(url string, source *certs.Source, log *slog.Logger, further ...nats.Option) (*Bus, error) {
	if !validURLs(url) {
		return nil, errBadURL
	}
	b := &Bus{
		log:         log,
		source:      source,
		outbox:      make(chan notice, queueLength),
		owing:       make(signal, 1),
		closing:     make(chan struct{}),
		sent:        make(chan struct{}),
		subscribers: map[*subscriber]struct{}{},
		owed:        map[Topic]bool{},
	}
	conn, err := nats.Connect(url, append(b.options(), further...)...)
	if err != nil {
		return nil, errBadURL
	}
	b.conn = conn
	go b.send()
	return b, nil
}

func (b *Bus) options() []nats.Option {
	return []nats.Option{
		nats.Name("mcptt"),
		b.secure,
		nats.RetryOnFailedConnect(true),
		nats.IgnoreAuthErrorAbort(),
		nats.MaxReconnects(-1),
		nats.ReconnectWait(reconnectWait),
		nats.ReconnectBufSize(-1), // one "anything changed" replaces a backlog
		nats.Timeout(2 * timeout),
		nats.FlusherTimeout(2 * timeout),
		nats.PingInterval(pingInterval),
		nats.NoCallbacksAfterClientClose(),
		nats.ConnectHandler(b.connected),
		nats.ReconnectHandler(b.connected),
		nats.DisconnectErrHandler(b.disconnected),
		nats.ReconnectErrHandler(b.disconnected),
		nats.ErrorHandler(b.failed),
	}
}

// secure has each connection take the certificates that are there by then.
func (b *Bus) secure(o *nats.Options) error {
	if b.source == nil {
		return nil
	}
	o.Secure, o.TLSConfig = true, &tls.Config{MinVersion: tls.VersionTLS12, GetClientCertificate: b.source.ClientCertificate}
	o.RootCAsCB = func() (*x509.CertPool, error) { return b.source.Roots(), nil }
	return nil
}

func validURLs(list string) bool {
	for s := range strings.SplitSeq(list, ",") {
		s = strings.TrimSpace(s)
		if !strings.Contains(s, "://") {
			s = "nats://" + s
		}
		// After an unescaped "/", "?" or "#", part of a secret would be taken
		// for the host, and appear in dial errors.
		u, err := url.Parse(s)
		if err != nil || u.Hostname() == "" || strings.Trim(u.Path, "/")+u.RawQuery+u.Fragment != "" ||
			u.Scheme != "nats" && u.Scheme != "tls" {
			return false
		}
	}
	return true
}

func (b *Bus) disconnected(_ *nats.Conn, err error) {
	if b.source != nil && errors.Is(err, nats.ErrTLS) {
		b.source.Failed("NATS", err)
	}
	if !b.down.Swap(true) {
		b.log.Warn("NATS is unreachable; retrying", "error", err)
	}
}

func (b *Bus) connected(conn *nats.Conn) {
	if !b.down.Swap(false) {
		return // the first attempt worked, so nothing was missed
	}
	b.log.Info("NATS is reachable again")
	// Subscriptions must be in force before their owners catch up. If this
	// fails the connection is going again, and the next one repeats the work.
	_ = conn.FlushTimeout(timeout)
	b.resyncSubscribers()
	b.oweAll()
}

func (b *Bus) failed(conn *nats.Conn, _ *nats.Subscription, err error) {
	if !conn.IsConnected() {
		b.disconnected(conn, err)
		return
	}
	b.log.Warn("NATS reported an error", "error", err)
	if errors.Is(err, nats.ErrSlowConsumer) {
		b.resyncSubscribers()
	}
}

// Connected reports whether NATS is reachable now.
func (b *Bus) Connected() bool { return b.conn.IsConnected() }

// Conn returns the connection, for the event feed to share. Only Close may close it.
func (b *Bus) Conn() *nats.Conn { return b.conn }

// Close sends what is queued, if NATS is reachable, and ends every subscription.
func (b *Bus) Close() {
	b.once.Do(func() {
		close(b.closing)
		<-b.sent
		if b.conn.IsConnected() {
			_ = b.conn.FlushTimeout(timeout) // best effort
		}
		b.conn.Close()
	})
}

// signal wakes a goroutine once, however often it is raised. Its capacity is one.
type signal chan struct{}

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}
