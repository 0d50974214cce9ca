package serve

import (
	"fmt"
	"io/fs"
	"os"

	gmsadapter "github.com/mcptt/mcptt/services/gms-adapter"
)

// DocumentFolder returns the folder that --documents names.
func DocumentFolder(dir string) (fs.FS, error) {
	if _, err := os.ReadDir(dir); err != nil {
		return nil, fmt.Errorf("--documents: %w", err)
	}
	return os.DirFS(dir), nil
}

// StartGMSAdapter loads the documents and adds them to the gRPC server.
func (h *Host) StartGMSAdapter(folder fs.FS) error {
	log, metrics := h.scope("gms-adapter")
	service, err := gmsadapter.New(gmsadapter.Config{Documents: folder, Bus: h.Bus, Log: log, Metrics: metrics})
	if err != nil {
		return err
	}
	service.Register(h.GRPC)
	return nil
}
