package embedded_test

import (
	"errors"
	"log/slog"
	"net/url"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/mcptt/mcptt/internal/runtime/bus/embedded"
)

func TestOnlyTheTokenHolderGetsIn(t *testing.T) {
	s, err := embedded.Start(slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	u, err := url.Parse(s.URL())
	if err != nil || u.Hostname() != "127.0.0.1" {
		t.Fatalf("URL is %v, %v; want loopback", u, err)
	}
	conn, err := nats.Connect(s.URL())
	if err != nil {
		t.Fatal(err)
	}
	conn.Close()
	if _, err := nats.Connect(u.Host); !errors.Is(err, nats.ErrAuthorization) {
		t.Errorf("without the token: %v", err)
	}
}
