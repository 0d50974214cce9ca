package participating

import (
	"fmt"
	"sync"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/time/rate"

	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/transport"
)

const (
	burstSeconds = 4
	// maxStrangers bounds the flows without a binding whose rate is followed.
	maxStrangers = 10_000
)

// stranger is a flow without a binding or, behind an IMS core, an identity without one.
type stranger struct {
	flow     transport.Flow
	identity string
}

// limiter limits the requests of each client, and of each flow that has none.
type limiter struct {
	rate      int
	mu        sync.Mutex
	strangers *lru.Cache[stranger, *rate.Limiter]
}

func newLimiter(perSecond int) *limiter {
	strangers, _ := lru.New[stranger, *rate.Limiter](maxStrangers) // it fails only for a size of 0
	return &limiter{rate: perSecond, strangers: strangers}
}

func (l *limiter) newBucket() *rate.Limiter {
	return rate.NewLimiter(rate.Limit(l.rate), burstSeconds*l.rate)
}

func (l *limiter) admit(from stranger, sender *device) *refusal.Error {
	if l.bucket(from, sender).Allow() {
		return nil
	}
	return refusal.Later("RFC 3261 21.5.1", fmt.Sprintf("the limit of %d requests a second, with a burst of %d, is reached", l.rate, burstSeconds*l.rate), nil)
}

func (l *limiter) bucket(from stranger, sender *device) *rate.Limiter {
	if sender != nil {
		return sender.bucket
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	bucket, ok := l.strangers.Get(from)
	if !ok {
		bucket = l.newBucket()
		l.strangers.Add(from, bucket)
	}
	return bucket
}
