// Package gmsadapter reads group documents, user profiles and the service
// configuration from a folder or from a GMS and CMS, and follows their changes.
// It serves them to the other services as typed values over gRPC, and to handsets over XCAP,
// with the groups' keys.
package gmsadapter

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"net/http"
	"sync"

	"github.com/prometheus/client_golang/prometheus"
	"google.golang.org/grpc"

	"github.com/mcptt/mcptt/internal/keys/kms"
	"github.com/mcptt/mcptt/internal/runtime/bus"
	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/wire/xcap"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
	"github.com/mcptt/mcptt/services/gms-adapter/upstream"
)

// Config is what a Service needs.
type Config struct {
	// GMS, if set, has the groups, and CMS all other documents.
	GMS, CMS *upstream.Config
	// Documents is the folder that has what neither has.
	Documents fs.FS
	// Verifiers say whose tokens count under the XCAP root, and XCAPRoot is its URL as handsets are told it.
	Verifiers token.Verifiers
	XCAPRoot  string
	// Keys are those of the identity that signs group keys, or nil without a KMS.
	Keys *kms.Keeper
	// GMKSecret is the same on every replica. Without it or Keys, groups have no keys.
	GMKSecret *GMKSecret

	Bus     *bus.Bus
	Log     *slog.Logger
	Metrics prometheus.Registerer
}

// Service is a running gms-adapter.
type Service struct {
	config    Config
	server    *server
	stop      context.CancelFunc
	following sync.WaitGroup
}

// New loads the folder, logs each problem, and tells the other services that their copies
// are stale. A bad file is no error, nor is a server that is down; a folder that cannot be read is.
func New(config Config) (*Service, error) {
	metrics, err := newMetrics(config.Metrics)
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	s := &Service{config: config, stop: stop, server: &server{history: newHistory(), metrics: metrics, xcapRoot: config.XCAPRoot}}
	if err := s.open(ctx); err != nil {
		s.Close()
		return nil, err
	}
	config.Bus.Publish(bus.DocumentsChanged, "")
	return s, nil
}

func (s *Service) open(ctx context.Context) error {
	config, l := s.config, &s.server.library
	if config.GMKSecret != nil && config.Keys == nil {
		return errors.New("--gmk-secret needs --kms, whose keys seal the group keys")
	} else if config.GMKSecret != nil {
		l.keys = newGroupKeys(config.GMKSecret, config.Keys.Ring, s.server.metrics.seals)
	}
	if config.GMS == nil || config.CMS == nil {
		if config.Documents == nil {
			return errors.New("no folder of documents is given")
		}
		f, err := openFolder(config.Documents, config.Log, s.server.metrics)
		if err != nil {
			return err
		}
		if n := f.catalog.Load().protected(); n > 0 && l.keys == nil && config.GMS == nil {
			config.Log.Warn("groups ask for protection of media, and have no keys without --kms and --gmk-secret", "groups", n)
		}
		l.groups, l.others = f, f
		s.following.Go(func() { f.watch(ctx, s.changed) })
	}
	return errors.Join(s.connect(ctx, "gms", config.GMS, &l.groups), s.connect(ctx, "cms", config.CMS, &l.others))
}

func (s *Service) connect(ctx context.Context, name string, config *upstream.Config, into *listedSource) error {
	if config == nil {
		return nil
	}
	metrics := prometheus.WrapRegistererWith(prometheus.Labels{"server": name}, s.config.Metrics)
	server, err := upstream.New(ctx, *config, s.changed, s.config.Log.With("server", name), metrics)
	if err != nil {
		return err
	}
	*into = server
	s.following.Go(server.Follow)
	return nil
}

func (s *Service) changed(selectors ...xcap.Selector) {
	if len(selectors) == 0 {
		return
	}
	s.server.history.add(selectors)
	if keys := s.server.library.keys; keys != nil {
		s.server.history.add(keys.changed(selectors))
	}
	s.server.metrics.changes.Add(float64(len(selectors)))
	s.config.Log.Info("documents changed", "count", len(selectors), "first", selectors[0].Path())
	s.config.Bus.Publish(bus.DocumentsChanged, "")
}

// Register adds mcptt.v1.DocumentService to a gRPC server.
func (s *Service) Register(registrar grpc.ServiceRegistrar) {
	mcpttv1.RegisterDocumentServiceServer(registrar, s.server)
}

// XCAP returns the handler for the paths under xcap.Root.
func (s *Service) XCAP() http.Handler {
	return &xcapServer{s.server.library, s.config.Verifiers, s.config.Log, s.server.metrics}
}

// Close stops following changes.
func (s *Service) Close() {
	s.stop()
	s.following.Wait()
}
