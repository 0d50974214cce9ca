package serve

import (
	"fmt"
	"net"
	"os"

	"github.com/spf13/pflag"
	"google.golang.org/grpc"

	"github.com/mcptt/mcptt/internal/runtime/link"
	"github.com/mcptt/mcptt/internal/runtime/rpc"
	"github.com/mcptt/mcptt/internal/runtime/token"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
	"github.com/mcptt/mcptt/services/controlling/admin"
)

// Admin is the settings that say whose tokens the admin API accepts.
type Admin struct {
	Tokens
	// OwnKey is a file with the public key of a data folder, whose tokens are accepted as well.
	OwnKey string
}

func (a *Admin) flags(flags *pflag.FlagSet) {
	a.Tokens.flags(flags)
	flags.StringVar(&a.OwnKey, "admin-jwks", "", "`file` with a data folder's public key, whose admin tokens are accepted besides the issuer's")
}

func (a *Admin) verifiers() (token.Verifiers, error) {
	issuer, err := a.Verifier()
	if err != nil || a.OwnKey == "" {
		return token.Verifiers{issuer}, err
	}
	var own *token.Verifier
	key, err := os.ReadFile(a.OwnKey)
	if err == nil {
		own, err = token.NewVerifier(token.Config{Issuer: token.LocalIssuer, JWKS: key})
	}
	if err != nil {
		return nil, fmt.Errorf("--admin-jwks: %w", err)
	}
	return token.Verifiers{issuer, own}, nil
}

// OpenPublicGRPC makes the server of --grpc, and closes the listener. Anybody may reach the admin API there, and only peers the rest.
func (h *Host) OpenPublicGRPC(listener net.Listener) {
	h.openGRPC(listener, rpc.NewPublicServer(h.grpcAccess(), h.Log, h.Ready, mcpttv1.AdminService_ServiceDesc.ServiceName, mcpttv1.TraceService_ServiceDesc.ServiceName))
}

// openGRPC leaves the serving to Started, since no service can be added after that.
func (h *Host) openGRPC(listener net.Listener, server *grpc.Server) {
	h.GRPC, h.grpcListener = server, listener
	h.OnClose(func() {
		server.Stop()
		listener.Close()
	})
	h.Log.Info("listening", "listener", "grpc", "address", listener.Addr().String())
}

func (h *Host) startAdmin(a Admin, actions admin.Actions, l *link.Link) (err error) {
	config := admin.Config{Actions: actions, Store: h.Store, Directory: h.Documents, Link: l, Bus: h.Bus, Feed: h.Feed("controlling"), Domain: h.Identities.Domain}
	if config.Verifiers, err = a.verifiers(); err != nil {
		return err
	}
	config.Log, config.Metrics = h.scope("controlling")
	admin.Register(h.GRPC, config)
	return nil
}
