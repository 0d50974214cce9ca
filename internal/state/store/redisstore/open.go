package redisstore

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"github.com/redis/go-redis/v9/maintnotifications"
)

const (
	// callTimeout bounds a command, with its wait for a connection and all its retries.
	callTimeout = time.Second
	// receiptLife must be well over callTimeout.
	receiptLife = 10 * time.Second
	// poolSize is for each server. Callers get connections in order of arrival,
	// so one that finds 500 ahead of it waits for about 30 round trips. A larger
	// pool makes a burst miss its deadline on TLS handshakes.
	poolSize = 16
	// idleLife is short because connections to a host that vanished look healthy,
	// and each would cost a caller its whole deadline.
	idleLife = time.Second
)

// go-redis has one logger for the process, which writes unstructured lines to
// standard error. Callers get the same failures as errors.
var silence = sync.OnceFunc(logging.Disable)

// Open returns a store for a URL of one of these forms:
//
//	redis://[[USER]:PASSWORD@]HOST[:PORT][/DATABASE]
//	redis+sentinel://[[USER]:PASSWORD@]HOST[:PORT],...[/DATABASE]?master=NAME[&sentinel_user=...][&sentinel_password=...]
//	redis+cluster://[[USER]:PASSWORD@]HOST[:PORT],...
//
// With rediss in place of redis it uses TLS, and takes the parameters ca_file,
// cert_file, key_file and server_name. It does not wait for a connection, so
// that a service can start while Redis is down.
func Open(rawURL string) (*Store, error) {
	t, err := parseURL(rawURL)
	if err != nil {
		return nil, fmt.Errorf("bad Redis URL: %w", err)
	}
	secure, err := openSecurity(t)
	if err != nil {
		return nil, fmt.Errorf("set up TLS for Redis: %w", err)
	}
	silence()
	s := &Store{secure: secure, apply: redis.NewScript(applySource)}
	switch t.form {
	case single:
		s.servers = fixed{redis.NewClient(options(t, secure, t.addresses[0]).Simple())}
	case sentinel:
		s.servers = followSentinels(t, secure)
	case cluster:
		o := options(t, secure, t.addresses...).Cluster()
		// go-redis would keep sending to a silent master for a minute after its replica took over.
		o.ClusterStateReloadInterval = callTimeout / 2
		s.servers = fixed{redis.NewClusterClient(o)}
	}
	return s, nil
}

func options(t target, secure *security, addresses ...string) *redis.UniversalOptions {
	return &redis.UniversalOptions{
		Addrs: addresses, Username: t.user, Password: t.password, DB: t.database,
		TLSConfig: secure.marker(), Dialer: dialer(secure),
		DialTimeout: callTimeout, ReadTimeout: callTimeout, WriteTimeout: callTimeout, ContextTimeoutEnabled: true,
		PoolSize: poolSize, ConnMaxIdleTime: idleLife,
		MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},
	}
}

// servers gives the client that commands should go through now.
type servers interface {
	client(ctx context.Context) (redis.UniversalClient, error)
	Close() error
}

// fixed is a client that serves for the life of the store.
type fixed struct{ redis.UniversalClient }

func (f fixed) client(context.Context) (redis.UniversalClient, error) { return f.UniversalClient, nil }
