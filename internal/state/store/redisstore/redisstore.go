// Package redisstore keeps the store in Redis, a hash for each key, so that
// several processes can share it.
package redisstore

import (
	"context"
	"crypto/rand"
	_ "embed" // for apply.lua
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/redis/go-redis/v9"

	"github.com/mcptt/mcptt/internal/state/store"
)

// The braces are a Redis Cluster hash tag, which puts a record and its receipts
// in one slot. "k:" keeps the tag from being empty, whatever the key holds; a "}"
// in the key ends the tag early, but at the same place in both names.
const (
	recordPrefix  = "mcptt:{k:"
	receiptPrefix = "mcptt:receipt:{k:"
	tagEnd        = "}"

	// scanCount trades round trips against holding Redis up: a step takes a few milliseconds.
	scanCount = 10_000
)

//go:embed apply.lua
var applySource string

// Store is a store.Store in Redis.
type Store struct {
	servers servers
	apply   *redis.Script
	secure  *security
}

var _ store.Store = (*Store)(nil)

func record(key store.Key) string { return recordPrefix + string(key) + tagEnd }

// Read implements store.Store.
func (s *Store) Read(ctx context.Context, refs []store.Ref) ([][]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	positions := map[store.Key][]int{}
	for i, ref := range refs {
		positions[ref.Key] = append(positions[ref.Key], i)
	}
	client, err := s.servers.client(ctx)
	if err != nil {
		return nil, fmt.Errorf("read from Redis: %w", err)
	}
	pipeline := client.Pipeline()
	replies := make(map[store.Key]*redis.SliceCmd, len(positions))
	for key, at := range positions {
		fields := make([]string, len(at))
		for n, i := range at {
			fields[n] = string(refs[i].Field)
		}
		replies[key] = pipeline.HMGet(ctx, record(key), fields...)
	}
	if _, err := pipeline.Exec(ctx); err != nil {
		return nil, fmt.Errorf("read from Redis: %w", err)
	}
	values := make([][]byte, len(refs))
	for key, reply := range replies {
		for n, value := range reply.Val() {
			if text, present := value.(string); present {
				values[positions[key][n]] = []byte(text)
			}
		}
	}
	return values, nil
}

// List implements store.Store.
func (s *Store) List(ctx context.Context, key store.Key) (map[store.Field][]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	client, err := s.servers.client(ctx)
	if err != nil {
		return nil, fmt.Errorf("read from Redis: %w", err)
	}
	reply, err := client.HGetAll(ctx, record(key)).Result()
	if err != nil {
		return nil, fmt.Errorf("read from Redis: %w", err)
	}
	fields := make(map[store.Field][]byte, len(reply))
	for field, value := range reply {
		fields[store.Field(field)] = []byte(value)
	}
	return fields, nil
}

// Apply implements store.Store. go-redis repeats a command whose reply was
// lost, so each change leaves a short-lived receipt that answers the repeat.
func (s *Store) Apply(ctx context.Context, key store.Key, change store.Change) error {
	if err := store.CheckNames(key, change); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	client, err := s.servers.client(ctx)
	if err != nil {
		return fmt.Errorf("write to Redis: %w", err)
	}
	receipt := receiptPrefix + string(key) + tagEnd + rand.Text()
	outcome, err := s.apply.Run(ctx, client, []string{record(key), receipt}, arguments(change)...).Text()
	if err != nil {
		return fmt.Errorf("write to Redis: %w", err)
	}
	if outcome != "applied" {
		return store.ErrConflict
	}
	return nil
}

// arguments lays out a change as apply.lua reads it.
func arguments(change store.Change) []any {
	args := []any{receiptLife.Milliseconds()}
	for field, value := range change.Expect {
		if value == nil {
			args = append(args, "absent", string(field), "")
		} else {
			args = append(args, "equal", string(field), value)
		}
	}
	for _, field := range change.Delete {
		args = append(args, "delete", string(field), "")
	}
	for field, value := range change.Set {
		args = append(args, "set", string(field), value)
	}
	return args
}

// Keys implements store.Store.
func (s *Store) Keys(ctx context.Context, prefix store.Key) ([]store.Key, error) {
	literal := strings.NewReplacer(`\`, `\\`, `*`, `\*`, `?`, `\?`, `[`, `\[`)
	pattern := recordPrefix + literal.Replace(string(prefix)) + "*" + tagEnd
	var mu sync.Mutex
	var keys []store.Key
	err := s.eachMaster(ctx, func(master redis.Cmdable) error {
		names, err := scan(ctx, master, pattern)
		mu.Lock()
		defer mu.Unlock()
		for _, name := range names {
			keys = append(keys, store.Key(name[len(recordPrefix):len(name)-len(tagEnd)]))
		}
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("read from Redis: %w", err)
	}
	slices.Sort(keys)
	return slices.Compact(keys), nil // SCAN can repeat a key
}

func scan(ctx context.Context, master redis.Cmdable, pattern string) ([]string, error) {
	var all []string
	for cursor := uint64(0); ; {
		step, cancel := context.WithTimeout(ctx, callTimeout)
		names, next, err := master.Scan(step, cursor, pattern, scanCount).Result()
		cancel()
		if err != nil {
			return nil, err
		}
		all = append(all, names...)
		if cursor = next; cursor == 0 {
			return all, nil
		}
	}
}

// eachMaster visits the masters concurrently. It bounds the search for them, and not the visits.
func (s *Store) eachMaster(ctx context.Context, visit func(redis.Cmdable) error) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	client, err := s.servers.client(ctx)
	if err != nil {
		return err
	}
	if shards, is := client.(*redis.ClusterClient); is {
		return shards.ForEachMaster(ctx, func(_ context.Context, master *redis.Client) error {
			if err := ctx.Err(); err != nil {
				return err // the search timed out, and the visit would wait as long again
			}
			return visit(master)
		})
	}
	return visit(client)
}

// Ping implements store.Store. In a cluster, every master must answer.
func (s *Store) Ping(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	if err := s.eachMaster(ctx, func(master redis.Cmdable) error { return master.Ping(ctx).Err() }); err != nil {
		return fmt.Errorf("reach Redis: %w", err)
	}
	return nil
}

// Close implements store.Store.
func (s *Store) Close() error { return s.servers.Close() }
