// Package gmsadapter serves group documents, user profiles and the service
// configuration to the other services, as typed values over gRPC.
package gmsadapter

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"

	"github.com/prometheus/client_golang/prometheus"
	"google.golang.org/grpc"

	"github.com/mcptt/mcptt/internal/runtime/bus"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// Config is what a Service needs. Every field is required.
type Config struct {
	// Documents is the folder that Load reads.
	Documents fs.FS
	Bus       *bus.Bus
	Log       *slog.Logger
	Metrics   prometheus.Registerer
}

// Service is the gms-adapter. It runs nothing of its own, so it needs no closing.
type Service struct {
	server *server
}

// New loads the documents, logs each problem, and tells the other services that
// their copies are stale. A bad file is no error; a folder that cannot be read is.
func New(config Config) (*Service, error) {
	if config.Documents == nil {
		return nil, errors.New("no folder of documents is given")
	}
	catalog, problems := Load(config.Documents)
	for _, problem := range problems {
		if problem.File == "." {
			return nil, fmt.Errorf("reading the folder of documents: %w", problem.Cause)
		}
		config.Log.Warn("problem in a document", "file", problem.File, "line", problem.Line, "cause", problem.Cause)
	}
	metrics, err := newMetrics(config.Metrics)
	if err != nil {
		return nil, err
	}
	metrics.loaded(catalog, len(problems))
	config.Log.Info("documents loaded", "groups", len(catalog.groups), "users", len(catalog.profiles), "problems", len(problems))
	if n := catalog.protected(); n > 0 {
		config.Log.Warn("groups ask for protection, which is not built; they are served in the clear", "groups", n)
	}
	config.Bus.Publish(bus.DocumentsChanged, "")
	return &Service{server: &server{catalog: catalog, metrics: metrics}}, nil
}

// Register adds mcptt.v1.DocumentService to a gRPC server.
func (s *Service) Register(registrar grpc.ServiceRegistrar) {
	mcpttv1.RegisterDocumentServiceServer(registrar, s.server)
}
