package feed

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const (
	streamName    = "MCPTT_EVENTS"
	subjectPrefix = "mcptt.events."
	// Each kind has a subject and so a limit of its own. That many of the largest refusals are under half of maxBytes.
	keptOfEachKind = 20_000
	maxBytes       = 128 << 20
	maxAge         = 7 * 24 * time.Hour
	// An event that is sent again within this time is stored once.
	duplicateWindow = time.Minute
	timeout         = 2 * time.Second
)

var (
	// ErrUnavailable means that the stream cannot be reached now.
	ErrUnavailable = errors.New("the event stream is unavailable")
	// ErrNoJetStream means that NATS is set up so that it cannot keep events.
	ErrNoJetStream = errors.New("NATS has no JetStream, so no events or traces are kept: start nats-server with --jetstream")
)

type stream struct {
	conn *nats.Conn
	js   jetstream.JetStream
}

func newStream(conn *nats.Conn) stream {
	js, _ := jetstream.New(conn, jetstream.WithPublishAsyncTimeout(timeout)) // it fails only for a bad option
	return stream{conn, js}
}

func (s stream) open(ctx context.Context) (jetstream.Stream, error) {
	return OpenStream(ctx, s.js, jetstream.StreamConfig{
		Name: streamName, Subjects: []string{subjectPrefix + "*"}, Storage: jetstream.FileStorage,
		MaxMsgsPerSubject: keptOfEachKind, MaxBytes: maxBytes, MaxAge: maxAge, Duplicates: duplicateWindow,
	})
}

// OpenStream creates a stream if there is none. One that exists keeps the limits that an operator has given it.
func OpenStream(ctx context.Context, js jetstream.JetStream, config jetstream.StreamConfig) (jetstream.Stream, error) {
	if !js.Conn().IsConnected() {
		return nil, errUnreachable
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	opened, err := js.Stream(ctx, config.Name)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		opened, err = js.CreateStream(ctx, config)
	}
	switch {
	case err == nil:
		return opened, nil
	case errors.Is(err, nats.ErrNoResponders), errors.Is(err, jetstream.ErrJetStreamNotEnabled), errors.Is(err, jetstream.ErrJetStreamNotEnabledForAccount):
		return nil, ErrNoJetStream
	}
	return nil, unavailable(err)
}

var errUnreachable = unavailable(errors.New("NATS is unreachable"))

func unavailable(cause error) error { return fmt.Errorf("%w: %w", ErrUnavailable, cause) }
