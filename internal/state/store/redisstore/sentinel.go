package redisstore

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	askInterval = 100 * time.Millisecond
	askTimeout  = callTimeout / 2
)

// sentinels follows the master that most Sentinels name. go-redis's failover
// client listens to one Sentinel, and stays with it if it falls silent, as it
// does when the host that it shares with the master is lost.
type sentinels struct {
	name    string
	peers   []*redis.SentinelClient
	connect func(address string) *redis.Client
	stop    context.CancelFunc
	running sync.WaitGroup
	found   chan struct{} // closed once a master is known

	mu      sync.Mutex
	master  *redis.Client
	failure error // why none is known
}

func followSentinels(t target, secure *security) *sentinels {
	ctx, stop := context.WithCancel(context.Background())
	s := &sentinels{name: t.master, stop: stop, found: make(chan struct{}), failure: errors.New("none has answered")}
	s.connect = func(address string) *redis.Client { return redis.NewClient(options(t, secure, address).Simple()) }
	for _, address := range t.addresses {
		o := options(target{user: t.sentinelUser, password: t.sentinelPassword}, secure, address).Simple()
		o.MaxRetries = -1 // the next round is the retry
		s.peers = append(s.peers, redis.NewSentinelClient(o))
	}
	s.running.Go(func() {
		for ctx.Err() == nil {
			s.follow(s.ask(ctx))
			select {
			case <-ctx.Done():
			case <-time.After(askInterval):
			}
		}
	})
	return s
}

// ask counts the Sentinels that name each address, until one has a majority or all have had their time.
func (s *sentinels) ask(ctx context.Context) (votes map[string]int, err error) {
	answers := make(chan *redis.StringSliceCmd, len(s.peers))
	for _, peer := range s.peers {
		s.running.Go(func() {
			ctx, cancel := context.WithTimeout(ctx, askTimeout)
			defer cancel()
			answers <- peer.GetMasterAddrByName(ctx, s.name)
		})
	}
	votes = map[string]int{}
	for range s.peers {
		switch parts, failure := (<-answers).Result(); {
		case failure != nil && !errors.Is(failure, redis.Nil):
			err = failure
		case len(parts) != 2:
			err = errors.New("no master has that name")
		default:
			address := net.JoinHostPort(parts[0], parts[1])
			if votes[address]++; votes[address] > len(s.peers)/2 {
				return votes, nil
			}
		}
	}
	return votes, err
}

// follow keeps the present master on a tie, and so also while no Sentinel answers.
func (s *sentinels) follow(votes map[string]int, failure error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.failure = failure
	var present string
	if s.master != nil {
		present = s.master.Options().Addr
	}
	best := present
	for address, n := range votes {
		if n > votes[best] {
			best = address
		}
	}
	if best == present {
		return
	}
	if s.master == nil {
		close(s.found)
	} else {
		_ = s.master.Close() // what a deposed master accepts is lost
	}
	s.master = s.connect(best)
}

func (s *sentinels) client(ctx context.Context) (redis.UniversalClient, error) {
	select {
	case <-s.found:
	case <-ctx.Done():
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.master == nil {
		return nil, fmt.Errorf("ask the Sentinels for the master: %w: %w", ctx.Err(), s.failure)
	}
	return s.master, nil
}

func (s *sentinels) Close() error {
	s.stop()
	var err error
	for _, peer := range s.peers {
		err = errors.Join(err, peer.Close())
	}
	s.running.Wait()
	if s.master != nil {
		err = errors.Join(err, s.master.Close())
	}
	return err
}
