// Package embedded runs a NATS server inside the process. It is apart from
// package bus so that the service binaries do not link the server.
package embedded

import (
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"time"

	"github.com/nats-io/nats-server/v2/server"
)

const startTimeout = 10 * time.Second

// Server is a running NATS server.
type Server struct {
	nats *server.Server
	url  string
}

// Start listens on a free loopback port. A random token keeps the machine's other users out.
// It has no JetStream, and so keeps no events.
func Start(log *slog.Logger) (*Server, error) { return StartIn("", log) }

// StartIn is Start with JetStream, whose streams are kept in dir.
func StartIn(dir string, log *slog.Logger) (*Server, error) {
	token := rand.Text()
	s, err := server.NewServer(&server.Options{
		Host:          "127.0.0.1",
		Port:          server.RANDOM_PORT,
		Authorization: token,
		NoSigs:        true,
		JetStream:     dir != "",
		StoreDir:      dir,
	})
	if err != nil {
		return nil, fmt.Errorf("start the embedded NATS server: %w", err)
	}
	s.SetLogger(logger{log}, false, false)
	s.Start()
	if !s.ReadyForConnections(startTimeout) {
		s.Shutdown()
		return nil, errors.New("the embedded NATS server could not listen on 127.0.0.1")
	}
	return &Server{nats: s, url: "nats://" + token + "@" + s.Addr().String()}, nil
}

// URL is for bus.Connect. It holds the access token, so it must not be logged or printed.
func (s *Server) URL() string { return s.url }

// InProcessConn is for bus.ConnectWithin.
func (s *Server) InProcessConn() (net.Conn, error) { return s.nats.InProcessConn() }

// Close stops the server and waits for it.
func (s *Server) Close() {
	s.nats.Shutdown()
	s.nats.WaitForShutdown()
}

// logger passes on the server's warnings and errors.
type logger struct{ log *slog.Logger }

func (logger) Noticef(string, ...any) {}
func (logger) Debugf(string, ...any)  {}
func (logger) Tracef(string, ...any)  {}

func (l logger) Warnf(format string, args ...any) {
	l.log.Warn("embedded NATS server", "detail", fmt.Sprintf(format, args...))
}

func (l logger) Errorf(format string, args ...any) {
	l.log.Error("embedded NATS server", "detail", fmt.Sprintf(format, args...))
}

func (l logger) Fatalf(format string, args ...any) { l.Errorf(format, args...) }
