package demo

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/up"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/internal/wire/xcap"
)

// startSystem runs one group that asks for protection, with every hop protected. It returns how a client reaches it.
func startSystem(ctx context.Context, log *slog.Logger, dir string) (*up.System, client.Config, error) {
	fleet := fleetxml.Fleet{Groups: []fleetxml.Group{{
		ID: group, Protected: true, Members: fleetxml.Members("sip:ann@mc.example", "sip:ben@mc.example", "sip:cleo@mc.example"),
	}}}
	documents, spk := filepath.Join(dir, "documents"), filepath.Join(dir, "spk")
	if err := errors.Join(fleet.Write(documents), os.WriteFile(spk, []byte(rand.Text()), 0o600)); err != nil {
		return nil, client.Config{}, err
	}
	system, err := up.StartWith(ctx, log, "--data", dir, "--documents", documents, "--spk", spk, "--mutual-tls")
	if err != nil {
		return nil, client.Config{}, err
	}
	trust, err := up.Trust(dir)
	if err != nil {
		system.Close()
		return nil, client.Config{}, err
	}
	https := "https://" + system.Addresses.HTTPS
	return system, client.Config{
		Servers: system.Addresses.TLSServers(), TLS: trust, KMS: https, XCAPRoot: https + xcap.Root,
		HTTPClient: &http.Client{Transport: &http.Transport{TLSClientConfig: trust}},
	}, nil
}
