package redisstore

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/mcptt/mcptt/internal/state/store"
	"github.com/mcptt/mcptt/internal/testkit"
)

func heartbeat(ctx context.Context, s *Store) error {
	if err := s.Apply(ctx, "replicas", store.Change{Set: fields{"a": nil}}); err != nil {
		return err
	}
	_, err := s.List(ctx, "replicas")
	return err
}

// works waits for a heartbeat to succeed.
func works(t testing.TB, s *Store) {
	t.Helper()
	start := time.Now()
	for err := heartbeat(t.Context(), s); err != nil; err = heartbeat(t.Context(), s) {
		if time.Since(start) > 30*time.Second {
			t.Fatal(err)
		}
	}
	t.Logf("works after %v", time.Since(start))
}

// fails makes hundreds of calls at once, with no deadline of their own.
func fails(t *testing.T, s *Store) {
	t.Helper()
	ctx, start := t.Context(), time.Now()
	var group sync.WaitGroup
	for range 60 {
		for i, call := range []func() error{
			func() error { return s.Ping(ctx) },
			func() error { return s.Apply(ctx, "k", store.Change{}) },
			func() error { _, err := s.List(ctx, "k"); return err },
			func() error { _, err := s.Keys(ctx, ""); return err },
			func() error { _, err := s.Read(ctx, []store.Ref{{Key: "k"}}); return err },
		} {
			group.Go(func() {
				if err := call(); err == nil || errors.Is(err, store.ErrConflict) {
					t.Errorf("call %d: %v", i, err)
				}
			})
		}
	}
	group.Wait()
	t.Logf("all failed after %v", time.Since(start))
}

func TestComesBackEmpty(t *testing.T) {
	t.Parallel()
	server := testkit.StartRedis(t, testkit.RedisPlain)
	s := open(t, server.URL)
	works(t, s)
	server.Kill()
	fails(t, s)
	server.Restart()
	if err := s.Apply(t.Context(), "replicas", store.Change{Expect: fields{"a": nil}}); err != nil {
		t.Fatalf("the first call after the restart: %v", err)
	}
}

func TestSilentServers(t *testing.T) {
	t.Parallel()
	alone, shards := testkit.StartRedis(t, testkit.RedisTLS), testkit.StartRedisCluster(t, testkit.RedisPlain)
	for url, servers := range map[string][]*testkit.RedisServer{alone.URL: {alone}, shards.URL: shards.Masters} {
		s := open(t, url)
		works(t, s)
		for _, server := range servers {
			server.Freeze()
		}
		fails(t, s)
		for _, server := range servers {
			server.Thaw()
		}
		works(t, s)
	}
}

func TestSentinelFailover(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]func(*testkit.RedisSentinel){
		"master killed":                func(set *testkit.RedisSentinel) { set.Master.Kill() },
		"master and a Sentinel silent": func(set *testkit.RedisSentinel) { set.Master.Freeze(); set.Sentinels[0].Freeze() },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			set := testkit.StartRedisSentinel(t, testkit.RedisTLS)
			s := open(t, set.URL)
			works(t, s)
			if err := s.Apply(t.Context(), "kept", store.Change{Set: fields{"f": {1}}}); err != nil {
				t.Fatal(err)
			}
			set.AwaitReplica()
			fault(set)
			set.AwaitFailover()
			works(t, s)
			if err := s.Apply(t.Context(), "kept", store.Change{Expect: fields{"f": {1}}}); err != nil {
				t.Error(err)
			}
		})
	}
}

func TestClusterFailover(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]func(*testkit.RedisServer){"killed": (*testkit.RedisServer).Kill, "silent": (*testkit.RedisServer).Freeze} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			shards := testkit.StartRedisCluster(t, testkit.RedisPlain)
			s := open(t, shards.URL)
			works(t, s)
			slot := s.servers.(fixed).ClusterKeySlot(t.Context(), record("replicas")).Val()
			shards.Replace(int(slot)*len(shards.Masters)/16384, fault)
			works(t, s)
		})
	}
}

// crowd keeps 500 callers writing until the test ends.
func crowd(t testing.TB, s *Store) {
	var started, running sync.WaitGroup
	t.Cleanup(running.Wait)
	for i := range 500 {
		started.Add(1)
		running.Go(func() {
			started.Done()
			for t.Context().Err() == nil {
				_ = s.Apply(t.Context(), store.Key(fmt.Sprint(i)), store.Change{Set: fields{"f": nil}})
			}
		})
	}
	started.Wait()
}

func BenchmarkHeartbeatInACrowd(b *testing.B) {
	s := open(b, testkit.Redis(b))
	crowd(b, s)
	var worst time.Duration
	for b.Loop() {
		start := time.Now()
		if err := heartbeat(b.Context(), s); err != nil {
			b.Fatal(err)
		}
		worst = max(worst, time.Since(start))
	}
	b.ReportMetric(worst.Seconds()*1000, "worst-ms")
}

func BenchmarkKeysAmong100000(b *testing.B) {
	const calls = 1000
	for name, url := range map[string]string{"single": testkit.Redis(b), "cluster": testkit.StartRedisCluster(b, testkit.RedisPlain).URL} {
		b.Run(name, func(b *testing.B) {
			s := open(b, url)
			fill := s.servers.(fixed).Pipeline()
			for i := range 100_000 + calls {
				kind := "user/"
				if i < calls {
					kind = "call/"
				}
				fill.HSet(b.Context(), record(store.Key(fmt.Sprint(kind, i))), "f", "v")
				if fill.Len() == calls {
					if _, err := fill.Exec(b.Context()); err != nil {
						b.Fatal(err)
					}
				}
			}
			for b.Loop() {
				if keys, err := s.Keys(b.Context(), "call/"); err != nil || len(keys) != calls {
					b.Fatal(len(keys), err)
				}
			}
		})
	}
}
