package serve

import (
	"fmt"
	"io/fs"
	"net"
	"os"

	"github.com/mcptt/mcptt/internal/runtime/rpc"
	gmsadapter "github.com/mcptt/mcptt/services/gms-adapter"
)

// DocumentFolder returns the folder that --documents names.
func DocumentFolder(dir string) (fs.FS, error) {
	if _, err := os.ReadDir(dir); err != nil {
		return nil, fmt.Errorf("--documents: %w", err)
	}
	return os.DirFS(dir), nil
}

// StartGMSAdapter loads the documents and serves them on the listener, which it closes.
func (h *Host) StartGMSAdapter(folder fs.FS, listener net.Listener) error {
	h.OnClose(func() { listener.Close() })
	log, metrics := h.scope("gms-adapter")
	service, err := gmsadapter.New(gmsadapter.Config{Documents: folder, Bus: h.Bus, Log: log, Metrics: metrics})
	if err != nil {
		return err
	}
	server := rpc.NewServer(h.Peers, log)
	service.Register(server)
	go func() { _ = server.Serve(listener) }() // it ends with Stop
	h.OnClose(server.Stop)
	log.Info("listening", "listener", "grpc", "address", listener.Addr().String())
	return nil
}
