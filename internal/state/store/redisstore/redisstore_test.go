package redisstore

import (
	"bytes"
	"errors"
	"io"
	"net"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/mcptt/mcptt/internal/state/store"
	"github.com/mcptt/mcptt/internal/testkit"
)

type fields = map[store.Field][]byte

func open(t testing.TB, url string) *Store {
	t.Helper()
	s, err := Open(url)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Close() })
	return s
}

// loseReply returns a way to Redis that cuts the connection in place of the
// first reply with this outcome, after calling meanwhile.
func loseReply(t *testing.T, redisURL, outcome string, meanwhile func()) string {
	t.Helper()
	u, err := url.Parse(redisURL)
	if err != nil {
		t.Fatal(err)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	var lost atomic.Bool
	relay := func(client net.Conn) {
		defer client.Close()
		server, err := net.Dial("tcp", u.Host)
		if err != nil {
			return
		}
		defer server.Close()
		go func() { _, _ = io.Copy(server, client) }()
		for buffer := make([]byte, 4096); ; {
			n, err := server.Read(buffer)
			if err != nil {
				return
			}
			if bytes.Contains(buffer[:n], []byte(outcome)) && !lost.Swap(true) {
				meanwhile()
				return
			}
			_, _ = client.Write(buffer[:n])
		}
	}
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go relay(client)
		}
	}()
	return strings.Replace(redisURL, u.Host, listener.Addr().String(), 1)
}

func TestLostReply(t *testing.T) {
	redisURL := testkit.Redis(t)
	direct := open(t, redisURL)
	for key, c := range map[store.Key]struct {
		expect  fields
		outcome string
		want    error
	}{
		"not applied twice":         {nil, "applied", nil},
		"not taken for a conflict":  {fields{"f": nil}, "applied", nil},
		"a conflict stays conflict": {fields{"f": []byte("theirs")}, "conflict", store.ErrConflict},
	} {
		s := open(t, loseReply(t, redisURL, c.outcome, func() {
			if err := direct.Apply(t.Context(), key, store.Change{Set: fields{"f": []byte("theirs")}}); err != nil {
				t.Error(err)
			}
		}))
		if err := s.Apply(t.Context(), key, store.Change{Expect: c.expect, Set: fields{"f": []byte("ours")}}); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", key, err, c.want)
		}
		if got, err := direct.List(t.Context(), key); err != nil || string(got["f"]) != "theirs" {
			t.Errorf("%s: holds %q, %v", key, got, err)
		}
	}
}

func TestWhatIsLeftInRedis(t *testing.T) {
	s := open(t, testkit.Redis(t))
	if err := s.Apply(t.Context(), "user", store.Change{Set: fields{"f": nil}}); err != nil {
		t.Fatal(err)
	}
	names := s.servers.(fixed).Keys(t.Context(), "*").Val()
	if len(names) != 2 {
		t.Fatalf("got %q, want a record and a receipt", names)
	}
	for _, name := range names {
		expires := s.servers.(fixed).PTTL(t.Context(), name).Val() > 0
		if !strings.HasPrefix(name, "mcptt:") || expires == (name == "mcptt:{k:user}") {
			t.Errorf("%s, expires: %v", name, expires)
		}
	}
}

func TestErrorsHoldNoPassword(t *testing.T) {
	const secret = "12345"
	for _, bad := range []string{
		"", "127.0.0.1:6379", "http://:" + secret + "@127.0.0.1", "redis://:" + secret + "%@127.0.0.1",
		"redis://u:" + secret + "#x@127.0.0.1", "redis://:x/" + secret + "@127.0.0.1", "redis://:" + secret + "@127.0.0.1/first",
	} {
		if _, err := Open(bad); err == nil || strings.Contains(err.Error(), secret) {
			t.Errorf("Open(%q): %v", bad, err)
		}
	}
	wrong := open(t, strings.Replace(testkit.Redis(t), "@", secret+"@", 1))
	if err := wrong.Ping(t.Context()); err == nil || !strings.Contains(err.Error(), "WRONGPASS") || strings.Contains(err.Error(), secret) {
		t.Errorf("wrong password: %v", err)
	}
}

func TestTLSAndSentinelRefusalsNameTheCause(t *testing.T) {
	server, set := testkit.StartRedis(t, testkit.RedisTLS).URL, testkit.StartRedisSentinel(t, testkit.RedisPlain).URL
	with := func(raw string, change func(*target)) string {
		parsed, err := parseURL(raw)
		if err != nil {
			t.Fatal(err)
		}
		change(&parsed)
		return format(parsed)
	}
	for want, url := range map[string]string{
		"unknown authority": with(server, func(u *target) { u.caFile = "" }),
		"other.example":     with(server, func(u *target) { u.serverName = "other.example" }),
		"WRONGPASS":         with(set, func(u *target) { u.sentinelPassword = u.password }),
		"no master has":     with(set, func(u *target) { u.master = "other" }),
	} {
		if err := open(t, url).Ping(t.Context()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if open(t, with(server, func(u *target) { u.certFile, u.keyFile = "", "" })).Ping(t.Context()) == nil {
		t.Error("admitted without a client certificate")
	}
}
