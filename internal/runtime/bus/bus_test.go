package bus

import (
	"io"
	"log/slog"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
)

const secret = "s3cret"

// lines is a log that a test can wait on.
type lines chan string

func (l lines) Write(p []byte) (int, error) {
	l <- string(p)
	return len(p), nil
}

func serve(t *testing.T, port int) (s *server.Server, url string, chosen int) {
	t.Helper()
	s, err := server.NewServer(&server.Options{Host: "127.0.0.1", Port: port, Authorization: secret, NoSigs: true})
	if err != nil {
		t.Fatal(err)
	}
	s.Start()
	t.Cleanup(s.Shutdown)
	if !s.ReadyForConnections(10 * time.Second) {
		t.Fatal("NATS did not start")
	}
	return s, "nats://" + secret + "@" + s.Addr().String(), s.Addr().(*net.TCPAddr).Port
}

func connect(t *testing.T, url string, log io.Writer) *Bus {
	t.Helper()
	b, err := Connect(url, slog.New(slog.NewTextHandler(log, nil)))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(b.Close)
	return b
}

func listen(t *testing.T, b *Bus, topic Topic) (keys chan string, stop func()) {
	t.Helper()
	keys = make(chan string, 4*queueLength)
	stop, err := b.Subscribe(topic, func(key string) { keys <- key })
	if err != nil {
		t.Fatal(err)
	}
	return keys, stop
}

func next(t *testing.T, c <-chan string) string {
	t.Helper()
	select {
	case s := <-c:
		return s
	case <-time.After(20 * time.Second):
		t.Fatal("nothing arrived")
		return ""
	}
}

func expect(t *testing.T, c <-chan string, want string) {
	t.Helper()
	if got := next(t, c); got != want {
		t.Fatalf("got %q, want %q", got, want)
	}
}

func TestKeysArriveUnchangedOnTheirTopic(t *testing.T) {
	_, url, _ := serve(t, server.RANDOM_PORT)
	from, to := connect(t, url, io.Discard), connect(t, url, io.Discard)
	users, _ := listen(t, to, UserChanged)
	documents, _ := listen(t, to, DocumentsChanged)
	for _, key := range []string{"sip:ann@mc.example", "a b.*.>", "x\r\nPUB mcptt.changed.documents 0\r\n\r\n", "\x00\xff", ""} {
		from.Publish(UserChanged, key)
		expect(t, users, key)
	}
	from.Publish(DocumentsChanged, "last")
	from.Close()
	expect(t, documents, "last")
}

func TestStop(t *testing.T) {
	_, url, _ := serve(t, server.RANDOM_PORT)
	b := connect(t, url, io.Discard)
	stopped, stop := listen(t, b, UserChanged)
	running, _ := listen(t, b, UserChanged)
	stop()
	stop()
	b.Publish(UserChanged, "ann")
	expect(t, running, "ann")
	if len(stopped) != 0 {
		t.Error("a stopped subscriber was called")
	}
}

func TestOutagesEndWithAnythingChanged(t *testing.T) {
	s, url, port := serve(t, server.RANDOM_PORT)
	s.Shutdown()
	log := make(lines, 16)
	b := connect(t, url, log)
	keys, _ := listen(t, b, UserChanged)
	for range 2 { // down from the start, then lost
		if line := next(t, log); !strings.Contains(line, "unreachable") || strings.Contains(line, secret) || b.Connected() {
			t.Fatalf("connected: %v, log: %s", b.Connected(), line)
		}
		for range 2 * queueLength {
			b.Publish(DocumentsChanged, "must not block")
		}
		s, _, _ = serve(t, port)
		expect(t, keys, "")
		if line := next(t, log); !strings.Contains(line, "reachable again") || !b.Connected() {
			t.Fatalf("connected: %v, log: %s", b.Connected(), line)
		}
		other := connect(t, url, io.Discard)
		other.Publish(UserChanged, "ann")
		other.Close()
		expect(t, keys, "ann")
		s.Shutdown()
	}
}

func TestPublishersMakeUpForLostNotices(t *testing.T) {
	s, url, _ := serve(t, server.RANDOM_PORT)
	from, to := connect(t, url, io.Discard), connect(t, url, io.Discard)
	keys, _ := listen(t, to, UserChanged)

	from.Publish(UserChanged, strings.Repeat("too large", 1<<20))
	expect(t, keys, "")

	id, err := from.conn.GetClientID()
	if err != nil {
		t.Fatal(err)
	}
	if err := s.DisconnectClientByID(id); err != nil {
		t.Fatal(err)
	}
	expect(t, keys, "")
}

func TestSlowSubscriberCatchesUp(t *testing.T) {
	s := &subscriber{keys: make(chan string, 2), missed: make(signal, 1), stopped: make(chan struct{})}
	for range 3 {
		s.receive(&nats.Msg{Data: []byte("ann")})
	}
	keys := make(chan string, 3)
	var delivering sync.WaitGroup
	delivering.Go(func() { s.deliver(func(key string) { keys <- key }, nil) })
	for next(t, keys) != "" {
		continue
	}
	close(s.stopped)
	delivering.Wait()
}

func TestWrongTokenIsLoggedWithoutIt(t *testing.T) {
	_, url, _ := serve(t, server.RANDOM_PORT)
	log := make(lines, 16)
	connect(t, strings.Replace(url, secret, secret+"x", 1), log)
	if line := next(t, log); !strings.Contains(strings.ToLower(line), "authorization") || strings.Contains(line, secret) {
		t.Error(line)
	}
}

func TestBadURLs(t *testing.T) {
	for _, url := range []string{"", "nats://", "redis://127.0.0.1", "nats://u:" + secret + "%@127.0.0.1", "nats://" + secret + "/x@127.0.0.1", "nats://127.0.0.1:port"} {
		if _, err := Connect(url, slog.New(slog.DiscardHandler)); err == nil || strings.Contains(err.Error(), secret) {
			t.Errorf("Connect(%q): %v", url, err)
		}
	}
}
