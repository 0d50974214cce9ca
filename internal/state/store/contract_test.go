package store_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/state/store"
	"github.com/mcptt/mcptt/internal/state/store/boltstore"
	"github.com/mcptt/mcptt/internal/state/store/redisstore"
	"github.com/mcptt/mcptt/internal/testkit"
)

type fields = map[store.Field][]byte

// testingT is what testing.T and rapid.T have in common.
type testingT interface {
	Helper()
	Fatalf(format string, args ...any)
}

func adapters() map[string]func(testing.TB) (store.Store, error) {
	return map[string]func(testing.TB) (store.Store, error){
		"bolt":  func(t testing.TB) (store.Store, error) { return boltstore.Open(filepath.Join(t.TempDir(), "state.db")) },
		"redis": func(t testing.TB) (store.Store, error) { return redisstore.Open(testkit.Redis(t)) },
		"rediss": func(t testing.TB) (store.Store, error) {
			return redisstore.Open(testkit.StartRedis(t, testkit.RedisTLS).URL)
		},
		"redis+sentinel": func(t testing.TB) (store.Store, error) {
			return redisstore.Open(testkit.StartRedisSentinel(t, testkit.RedisPlain).URL)
		},
		"rediss+sentinel": func(t testing.TB) (store.Store, error) {
			return redisstore.Open(testkit.StartRedisSentinel(t, testkit.RedisTLS).URL)
		},
		"redis+cluster": func(t testing.TB) (store.Store, error) {
			return redisstore.Open(testkit.StartRedisCluster(t, testkit.RedisPlain).URL)
		},
		"rediss+cluster": func(t testing.TB) (store.Store, error) {
			return redisstore.Open(testkit.StartRedisCluster(t, testkit.RedisTLS).URL)
		},
	}
}

// TestContract starts each form once, since a cluster takes seconds to form, and empties it between the parts.
func TestContract(t *testing.T) {
	var large sync.Mutex // seven large writes at once can starve each other past the adapters' time limit
	for name, open := range adapters() {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, err := open(t)
			ok(t, err)
			defer s.Close()
			for _, part := range []struct {
				name string
				test func(*testing.T, store.Store)
			}{
				{"HostileNamesStayApart", testHostileNamesStayApart},
				{"BehavesAsAMap", testBehavesAsAMap},
				{"NoUpdateIsLostOrSeenInPart", testNoUpdateIsLostOrSeenInPart},
				{"OneCallersFailureIsItsOwn", testOneCallersFailureIsItsOwn},
				{"AGroupOfTenThousand", func(t *testing.T, s store.Store) {
					large.Lock()
					defer large.Unlock()
					testAGroupOfTenThousand(t, s)
				}},
				{"EndedContextAndClosedStore", testEndedContextAndClosedStore}, // last, since it closes the store
			} {
				empty(t, s)
				t.Run(part.name, func(t *testing.T) { part.test(t, s) })
			}
		})
	}
}

func empty(t *testing.T, s store.Store) {
	keys, err := s.Keys(t.Context(), "")
	ok(t, err)
	for _, key := range keys {
		held, err := s.List(t.Context(), key)
		ok(t, err)
		ok(t, s.Apply(t.Context(), key, store.Change{Delete: slices.Collect(maps.Keys(held))}))
	}
}

func ok(t testingT, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// same tells nil from empty, as the store does.
func same[T any](t testingT, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got %#v, want %#v", got, want)
	}
}

func hostile() []string {
	return []string{"", "a", "ab", "a*", "a?", "[a]", "[", `\`, `a\`, "}", "a}", "{a}", "{", "{}", "}{", "a}b{c}", ":", "meta", "\x00", "\xff\xfe", "é", "a\r\nDEL a\r\n", "']])--"}
}

func testHostileNamesStayApart(t *testing.T, s store.Store) {
	names := hostile()
	slices.Sort(names)
	var refs []store.Ref
	var values [][]byte
	for _, key := range names {
		set := fields{}
		for _, field := range names {
			set[store.Field(field)] = []byte(key + field)
			refs = append(refs, store.Ref{Key: store.Key(key), Field: store.Field(field)})
			values = append(values, []byte(key+field))
		}
		ok(t, s.Apply(t.Context(), store.Key(key), store.Change{Set: set}))
		listed, err := s.List(t.Context(), store.Key(key))
		ok(t, err)
		same(t, listed, set)
	}
	got, err := s.Read(t.Context(), refs)
	ok(t, err)
	same(t, got, values)
	for _, prefix := range append(hostile(), "*", "?", "ab}") {
		var want []store.Key
		for _, key := range names {
			if strings.HasPrefix(key, prefix) {
				want = append(want, store.Key(key))
			}
		}
		keys, err := s.Keys(t.Context(), store.Key(prefix))
		ok(t, err)
		same(t, keys, want)
	}
}

// applyToModel is the contract of Apply, on a map.
func applyToModel(model fields, change store.Change) error {
	for field, want := range change.Expect {
		if !reflect.DeepEqual(model[field], want) {
			return store.ErrConflict
		}
	}
	for _, field := range change.Delete {
		delete(model, field)
	}
	for field, value := range change.Set {
		model[field] = append([]byte{}, value...)
	}
	return nil
}

func testBehavesAsAMap(t *testing.T, s store.Store) {
	field := rapid.SampledFrom([]store.Field{"", "a", "b"})
	value := rapid.SampledFrom([][]byte{nil, {}, {0}, []byte("1"), []byte("1.0")})
	ctx, run := t.Context(), 0
	rapid.Check(t, func(t *rapid.T) {
		run++
		key, model := store.Key(fmt.Sprint(run, "/")), fields{}
		for range 4 {
			change := store.Change{
				Expect: rapid.MapOfN(field, value, 0, 2).Draw(t, "expect"),
				Set:    rapid.MapOfN(field, value, 0, 2).Draw(t, "set"),
				Delete: rapid.SliceOfN(field, 0, 3).Draw(t, "delete"),
			}
			if rapid.Bool().Draw(t, "expect the truth") {
				for f := range change.Expect {
					change.Expect[f] = model[f]
				}
			}
			same(t, s.Apply(ctx, key, change), applyToModel(model, change))
			listed, err := s.List(ctx, key)
			ok(t, err)
			same(t, listed, model)
			read, err := s.Read(ctx, []store.Ref{{Key: key, Field: "b"}, {Key: "absent", Field: "a"}, {Key: key, Field: ""}, {Key: key, Field: "b"}})
			ok(t, err)
			same(t, read, [][]byte{model["b"], nil, model[""], model["b"]})
			keys, err := s.Keys(ctx, key)
			ok(t, err)
			same(t, len(keys), min(len(model), 1))
		}
	})
}

func testNoUpdateIsLostOrSeenInPart(t *testing.T, s store.Store) {
	const writers, each = 8, 10
	refs := []store.Ref{{Key: "counter", Field: "a"}, {Key: "counter", Field: "b"}}
	var group sync.WaitGroup
	for range writers {
		group.Go(func() {
			for done := 0; done < each; {
				old, err := s.Read(t.Context(), refs)
				if err != nil || string(old[0]) != string(old[1]) {
					t.Errorf("read %q, %v", old, err)
					return
				}
				n, _ := strconv.Atoi(string(old[0]))
				next := []byte(strconv.Itoa(n + 1))
				err = s.Apply(t.Context(), "counter", store.Change{Expect: fields{"a": old[0]}, Set: fields{"a": next, "b": next}})
				if err == nil {
					done++
				} else if !errors.Is(err, store.ErrConflict) {
					t.Error(err)
					return
				}
			}
		})
	}
	group.Wait()
	got, err := s.Read(t.Context(), refs[:1])
	ok(t, err)
	same(t, string(got[0]), strconv.Itoa(writers*each))
}

func testOneCallersFailureIsItsOwn(t *testing.T, s store.Store) {
	long := strings.Repeat("x", store.MaxNameLength)
	var group sync.WaitGroup
	var claims atomic.Int32
	expect := func(want error, key store.Key, change store.Change) {
		group.Go(func() {
			if err := s.Apply(t.Context(), key, change); !errors.Is(err, want) {
				t.Errorf("%.20s: got %v, want %v", key, err, want)
			}
		})
	}
	for i := range 20 {
		expect(nil, store.Key(fmt.Sprint("good", i)), store.Change{Set: fields{"f": nil}})
		expect(nil, store.Key(long), store.Change{Set: fields{store.Field(long): nil}})
		expect(store.ErrConflict, "bad", store.Change{Expect: fields{"f": {1}}, Set: fields{"f": nil}})
		expect(store.ErrNameTooLong, "bad", store.Change{Set: fields{"f": nil, store.Field(long + "x"): nil}})
		expect(store.ErrNameTooLong, store.Key(long+"x"), store.Change{Set: fields{"f": nil}})
		group.Go(func() {
			if s.Apply(t.Context(), "claim", store.Change{Expect: fields{"owner": nil}, Set: fields{"owner": nil}}) == nil {
				claims.Add(1)
			}
		})
	}
	group.Wait()
	keys, err := s.Keys(t.Context(), "")
	ok(t, err)
	same(t, len(keys), 22)
	same(t, claims.Load(), 1)
}

func testAGroupOfTenThousand(t *testing.T, s store.Store) {
	members := fields{}
	for i := range 10_000 {
		members[store.Field(fmt.Sprintf("sip:%d@mc.example", i))] = []byte{byte(i)}
	}
	ok(t, s.Apply(t.Context(), "group", store.Change{Set: members}))
	listed, err := s.List(t.Context(), "group")
	ok(t, err)
	same(t, listed, members)
	ok(t, s.Apply(t.Context(), "group", store.Change{Expect: members, Delete: slices.Collect(maps.Keys(members))}))
	keys, err := s.Keys(t.Context(), "")
	ok(t, err)
	same(t, keys, nil)
}

func testEndedContextAndClosedStore(t *testing.T, s store.Store) {
	calls := func(ctx context.Context) []error {
		_, read := s.Read(ctx, []store.Ref{{Key: "k", Field: "f"}})
		_, list := s.List(ctx, "k")
		_, keys := s.Keys(ctx, "")
		return []error{read, list, keys, s.Ping(ctx), s.Apply(ctx, "k", store.Change{Set: fields{"f": nil}})}
	}
	ok(t, errors.Join(calls(t.Context())...))
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	for _, err := range calls(ended) {
		same(t, errors.Is(err, context.Canceled), true)
	}
	ok(t, s.Close())
	same(t, slices.Contains(calls(t.Context()), nil), false)
}

func BenchmarkApply(b *testing.B) {
	for name, open := range adapters() {
		for _, writers := range []int{1, 64} {
			b.Run(fmt.Sprintf("%s/writers=%d", name, writers), func(b *testing.B) {
				s, err := open(b)
				ok(b, err)
				defer s.Close()
				change := store.Change{Set: fields{"f": make([]byte, 256)}}
				var started atomic.Int64
				var group sync.WaitGroup
				b.ResetTimer()
				for w := range writers {
					group.Go(func() {
						for started.Add(1) <= int64(b.N) {
							if err := s.Apply(b.Context(), store.Key(strconv.Itoa(w)), change); err != nil {
								b.Error(err)
							}
						}
					})
				}
				group.Wait()
			})
		}
	}
}
