package serve

import (
	"errors"
	"strings"

	"github.com/mcptt/mcptt/internal/console"
	"github.com/mcptt/mcptt/internal/runtime/rpc"
)

// ServeConsole serves the console on --http and --https. Its requests go to the server of --grpc, like any operator's.
func (h *Host) ServeConsole(c Controlling) error {
	config := console.Config{Domain: h.Identities.Domain, OnlyTLS: h.grpcOnlyTLS, Issuer: c.Admin.Issuer, ClientID: c.ConsoleClient, Log: h.Log}
	if config.ClientID != "" && !strings.HasPrefix(config.Issuer, "https://") && !strings.HasPrefix(config.Issuer, "http://") {
		return errors.New("--console-client-id needs --oidc-issuer with the URL of an identity server")
	}
	listener, conn, err := rpc.Within()
	if err != nil {
		return err
	}
	h.OnClose(func() { conn.Close() })
	h.grpcWithin, config.API = listener, conn
	if config.Verifiers, err = c.Admin.verifiers(); err != nil {
		return err
	}
	return console.Register(h.HTTP, config)
}
