package redisstore

import (
	"errors"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"github.com/redis/go-redis/v9/maintnotifications"
)

const (
	// attemptTimeout bounds each dial, write and read.
	attemptTimeout = time.Second
	// callTimeout bounds a command with all its retries.
	callTimeout = 3 * time.Second
	// receiptLife must be well over callTimeout.
	receiptLife = 10 * time.Second
)

// The text leaves out the URL and the parser's words, since both can hold the password.
var errBadURL = errors.New("the Redis URL must be redis://[[USER]:PASSWORD@]HOST[:PORT][/DATABASE] or rediss://..., " +
	"with special characters in the password percent-encoded")

// go-redis has one logger for the process, which writes unstructured lines to
// standard error. Callers get the same failures as errors.
var silence = sync.OnceFunc(logging.Disable)

// Open returns a store for a redis:// or rediss:// URL. It connects when first
// used, so that a service can start while Redis is down.
func Open(rawURL string) (*Store, error) {
	rawURL = strings.TrimSpace(rawURL)
	// After an unescaped "/", "?" or "#", part of the password would be taken for the address.
	u, err := url.Parse(rawURL)
	if err != nil || u.Scheme != "redis" && u.Scheme != "rediss" || u.Hostname() == "" ||
		strings.Contains(u.Path+u.RawQuery+u.Fragment, "@") {
		return nil, errBadURL
	}
	options, err := redis.ParseURL(rawURL)
	if err != nil {
		return nil, errBadURL
	}
	for _, timeout := range []*time.Duration{&options.DialTimeout, &options.ReadTimeout, &options.WriteTimeout} {
		if *timeout == 0 {
			*timeout = attemptTimeout
		}
	}
	options.ContextTimeoutEnabled = true
	options.DialerRetries = 1 // the command is retried already
	options.MaintNotificationsConfig = &maintnotifications.Config{Mode: maintnotifications.ModeDisabled}
	silence()
	return &Store{client: redis.NewClient(options), apply: redis.NewScript(applySource)}, nil
}
