// Package boltstore keeps the store in one bbolt file, for a single process.
package boltstore

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/mcptt/mcptt/internal/state/store"
)

// Each key is a top-level bucket. Keys and fields are written after a mark,
// since bbolt has no empty names, and the meta bucket must not be taken for a key.
const (
	mark          = ":"
	metaBucket    = "meta"
	versionField  = "format"
	formatVersion = 1

	lockTimeout = 500 * time.Millisecond
)

func name[T store.Key | store.Field](s T) []byte { return []byte(mark + s) }

// Store is a store.Store in a file.
type Store struct {
	db      *bolt.DB
	writes  chan *write
	closing chan struct{}
	once    sync.Once
	writer  sync.WaitGroup
}

var _ store.Store = (*Store)(nil)

// Open opens the file, or makes it and its folder, readable by their owner alone.
func Open(path string) (*Store, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, fmt.Errorf("open the store: %w", err)
	}
	db, err := bolt.Open(path, 0o600, &bolt.Options{Timeout: lockTimeout, FreelistType: bolt.FreelistMapType})
	if errors.Is(err, bolterrors.ErrTimeout) {
		return nil, fmt.Errorf("the store %s is in use by another process", path)
	}
	if err != nil {
		return nil, fmt.Errorf("open the store %s: %w", path, err)
	}
	if err := db.Update(checkFormat); err != nil {
		db.Close()
		return nil, fmt.Errorf("open the store %s: %w", path, err)
	}
	s := &Store{db: db, writes: make(chan *write), closing: make(chan struct{})}
	s.writer.Go(s.commitBatches)
	return s, nil
}

func checkFormat(tx *bolt.Tx) error {
	if first, _ := tx.Cursor().First(); first == nil {
		meta, err := tx.CreateBucket([]byte(metaBucket))
		if err != nil {
			return err
		}
		return meta.Put([]byte(versionField), []byte(strconv.Itoa(formatVersion)))
	}
	version, err := strconv.Atoi(string(get(tx.Bucket([]byte(metaBucket)), []byte(versionField))))
	if err != nil {
		return errors.New("it has no format version, so it is another program's file")
	}
	if version > formatVersion {
		return fmt.Errorf("a newer mcptt wrote it in format %d, and this one reads format %d", version, formatVersion)
	}
	return nil
}

func get(record *bolt.Bucket, field []byte) []byte {
	if record == nil {
		return nil
	}
	return record.Get(field)
}

func (s *Store) view(ctx context.Context, read func(*bolt.Tx) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if err := s.db.View(read); err != nil {
		return fmt.Errorf("read the store: %w", err)
	}
	return nil
}

// Read implements store.Store.
func (s *Store) Read(ctx context.Context, refs []store.Ref) ([][]byte, error) {
	values := make([][]byte, len(refs))
	err := s.view(ctx, func(tx *bolt.Tx) error {
		for i, ref := range refs {
			values[i] = bytes.Clone(get(tx.Bucket(name(ref.Key)), name(ref.Field)))
		}
		return nil
	})
	return values, err
}

// List implements store.Store.
func (s *Store) List(ctx context.Context, key store.Key) (map[store.Field][]byte, error) {
	fields := map[store.Field][]byte{}
	err := s.view(ctx, func(tx *bolt.Tx) error {
		record := tx.Bucket(name(key))
		if record == nil {
			return nil
		}
		return record.ForEach(func(field, value []byte) error {
			fields[store.Field(field[len(mark):])] = bytes.Clone(value)
			return nil
		})
	})
	return fields, err
}

// Keys implements store.Store.
func (s *Store) Keys(ctx context.Context, prefix store.Key) ([]store.Key, error) {
	var keys []store.Key
	err := s.view(ctx, func(tx *bolt.Tx) error {
		cursor, start := tx.Cursor(), name(prefix)
		for key, _ := cursor.Seek(start); bytes.HasPrefix(key, start); key, _ = cursor.Next() {
			keys = append(keys, store.Key(key[len(mark):]))
		}
		return nil
	})
	return keys, err
}

// Ping implements store.Store.
func (s *Store) Ping(ctx context.Context) error {
	return s.view(ctx, func(*bolt.Tx) error { return nil })
}

// Close waits for the commit that is under way, and unlocks the file.
func (s *Store) Close() error {
	s.once.Do(func() { close(s.closing) })
	s.writer.Wait()
	return s.db.Close()
}
