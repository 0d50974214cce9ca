// Package console serves the operators' web page, and carries its requests to the admin API.
// It has no rights of its own: each request goes there with the operator's token.
package console

import (
	"log/slog"
	"net/http"
	"net/netip"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/mcptt/mcptt/internal/runtime/token"
)

// Root is the path of the page.
const Root = "/console/"

const (
	// ownHeader cannot be set by a form, nor by another site's script without a preflight, which is never granted.
	ownHeader = "X-Mcptt-Console"

	policy = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src 'self'; " +
		"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

	// patience is how long a browser may take to send a body, or to accept a part of an answer.
	patience = 30 * time.Second
)

// Config is what the console needs.
type Config struct {
	// API leads to the admin and trace services.
	API grpc.ClientConnInterface
	// Verifiers are those of the API. They only decide whether a token is worth a session.
	Verifiers token.Verifiers
	Domain    string
	// OnlyTLS refuses plain HTTP from other machines.
	OnlyTLS bool
	// ClientID, if set, is the console's at the OpenID provider Issuer.
	ClientID, Issuer string
	Log              *slog.Logger
}

type server struct {
	Config
	origins *http.CrossOriginProtection
	// provider is nil without a ClientID.
	provider *provider
}

// Register adds the console to a mux, and leads "/" there.
func Register(outer *http.ServeMux, config Config) error {
	s, mux := &server{Config: config, origins: http.NewCrossOriginProtection()}, http.NewServeMux()
	if err := addFiles(mux); err != nil {
		return err
	}
	mux.HandleFunc("POST "+Root+"api/{service}/{method}", s.bridge)
	mux.HandleFunc("GET "+Root+"session", s.showSession)
	mux.HandleFunc("POST "+Root+"session", s.signIn)
	mux.HandleFunc("DELETE "+Root+"session", s.signOut)
	if config.ClientID != "" {
		s.provider = newProvider(config.Issuer, config.ClientID)
		mux.HandleFunc("GET "+Root+"login", s.login)
		mux.HandleFunc("GET "+callbackPath, s.callback)
	}
	outer.Handle(Root, s.guard(mux))
	outer.Handle("GET /{$}", http.RedirectHandler(Root, http.StatusFound))
	return nil
}

// guard does not look at Host. No request is trusted for where it comes from, so a name
// that is rebound to this address gains nothing: the browser sends it none of our cookies.
func (s *server) guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", policy)
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("X-Frame-Options", "DENY")
		h.Set("Referrer-Policy", "same-origin") // with no-referrer, Origin can be "null" for our own requests
		h.Set("Cross-Origin-Opener-Policy", "same-origin")
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set("Cache-Control", "no-store")
		switch from, _ := netip.ParseAddrPort(r.RemoteAddr); {
		case s.OnlyTLS && r.TLS == nil && !from.Addr().IsLoopback():
			fail(w, status.Error(codes.PermissionDenied, "this system takes admin tokens only over TLS: use its HTTPS address"))
		case s.origins.Check(r) != nil:
			fail(w, status.Error(codes.PermissionDenied, "the request comes from another site's page"))
		case r.Method != http.MethodGet && r.Method != http.MethodHead && r.Header.Get(ownHeader) != "1":
			fail(w, status.Error(codes.PermissionDenied, "the request lacks the header "+ownHeader+": 1"))
		default:
			next.ServeHTTP(w, r)
		}
	})
}
