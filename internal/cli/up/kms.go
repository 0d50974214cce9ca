package up

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"time"

	"github.com/mcptt/mcptt/internal/cli/serve"
	"github.com/mcptt/mcptt/internal/keys/kms"
	"github.com/mcptt/mcptt/internal/keys/mikeysakke"
	"github.com/mcptt/mcptt/internal/runtime/certs"
	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

const (
	defaultKeyPeriod = 30 * 24 * time.Hour
	// serviceTokenLife outlasts any trial. Each start writes new tokens.
	serviceTokenLife = 5 * 365 * 24 * time.Hour
)

// startKMS serves the trial KMS, and gives the services that need keys their tokens for it.
func (s *System) startKMS(ctx context.Context) error {
	o := &s.options
	authority, err := s.openAuthority(filepath.Join(o.data, "kms.json"))
	if err != nil {
		return err
	}
	users, badUsers := o.participating.Verifier()
	own, badOwn := token.NewVerifier(token.Config{Issuer: token.LocalIssuer, JWKS: s.Issuer.JWKS()})
	if err := errors.Join(badUsers, badOwn); err != nil {
		return err
	}
	handler := confidential(kms.NewServer(authority, func(ctx context.Context, raw string) (ident.User, error) {
		if user, err := own.Verify(ctx, raw); err == nil && s.isService(user) {
			return user, nil
		}
		user, err := users.Verify(ctx, raw)
		if err == nil && s.isService(user) { // it could read every CSK, or hand out group keys
			return "", errors.New("the token names one of the system's services")
		}
		return user, err
	}, s.Registry))
	s.HTTP.Handle(kms.Root, handler)
	if s.Addresses.KMS = "http://" + s.Addresses.HTTP; !onLoopback(s.Addresses.HTTP) {
		s.Addresses.KMS = "https://" + s.Addresses.HTTPS
	}
	inside := s.Addresses.HTTPS
	if o.flags.Changed("tls-cert") { // another's certificate need not name this machine
		if inside, err = s.serveInside(ctx, handler); err != nil {
			return fmt.Errorf("serve the KMS to the services: %w", err)
		}
	}
	if o.participating.KMS, err = s.admitToKMS(inside, "participating", s.Identities.Participating); err != nil {
		return err
	}
	if o.gmsAdapter.KMS, err = s.admitToKMS(inside, "gms-adapter", s.Identities.GMS); err != nil {
		return err
	}
	return o.makeGMKSecret()
}

// confidential keeps private keys from crossing a network in the clear.
func confidential(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.TLS == nil && !onLoopback(r.RemoteAddr) {
			http.Error(w, "the KMS gives keys over plain HTTP only on loopback: use the address of --https", http.StatusForbidden)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func onLoopback(address string) bool {
	parsed, _ := netip.ParseAddrPort(address) // what is no address is not loopback
	return parsed.Addr().IsLoopback()
}

// serveInside serves HTTPS on loopback under the data folder's authority, and returns the address.
func (s *System) serveInside(ctx context.Context, handler http.Handler) (string, error) {
	authority, err := certs.OpenAuthority(tlsDir(s.options.data))
	if err != nil {
		return "", err
	}
	files, err := authority.Issue("kms", "127.0.0.1")
	if err != nil {
		return "", err
	}
	source, err := certs.Open(files)
	if err != nil {
		return "", err
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", freePort)
	if err != nil {
		return "", err
	}
	server := &http.Server{
		Handler: handler, TLSConfig: source.Server(nil), ReadHeaderTimeout: 10 * time.Second,
		ErrorLog: slog.NewLogLogger(s.Log.Handler(), slog.LevelDebug),
	}
	go func() { _ = server.ServeTLS(listener, "", "") }() // it ends with Close
	s.OnClose(func() {
		server.Close()
		listener.Close()
	})
	return listener.Addr().String(), nil
}

func (s *System) isService(user ident.User) bool {
	return string(user) == s.Identities.Participating || string(user) == s.Identities.GMS
}

func (s *System) admitToKMS(address, service, identity string) (serve.KMS, error) {
	access := serve.KMS{URL: "https://" + address, CAFile: CAFile(s.options.data), TokenFile: filepath.Join(s.options.data, "run", service+".token")}
	raw, err := s.Issuer.Issue(ident.User(identity), serviceTokenLife)
	if err == nil {
		err = errors.Join(os.MkdirAll(filepath.Dir(access.TokenFile), 0o700), os.WriteFile(access.TokenFile, []byte(raw), 0o600))
	}
	if err != nil {
		return access, fmt.Errorf("--data: %w", err)
	}
	return access, nil
}

// openAuthority makes the KMS's secrets at the first start.
func (s *System) openAuthority(file string) (*mikeysakke.Authority, error) {
	period := s.options.keyPeriod
	if period < time.Second || period%time.Second != 0 {
		return nil, errors.New("--key-period must be a whole number of seconds, and at least one")
	}
	if _, err := os.Stat(file); errors.Is(err, fs.ErrNotExist) {
		fresh, err := mikeysakke.NewAuthority("kms."+s.Identities.Domain, period)
		if err == nil {
			err = token.CreateFile(file, fresh.Marshal())
		}
		if err != nil {
			return nil, fmt.Errorf("--data: %w", err)
		}
	}
	text, err := os.ReadFile(file)
	if err != nil {
		return nil, fmt.Errorf("--data: %w", err)
	}
	authority, err := mikeysakke.ParseAuthority(text)
	if err != nil {
		return nil, fmt.Errorf("--data: %s: %w", file, err)
	}
	if has := time.Duration(authority.Certificate().Period) * time.Second; s.options.flags.Changed("key-period") && has != period {
		return nil, fmt.Errorf("--key-period: the KMS in %s has a period of %s; remove that file to begin with new keys", file, has)
	}
	return authority, nil
}

// kmsSettings gives a replica what its service has in one process.
func (s *System) kmsSettings(service string, settings map[string]string) {
	access := map[string]serve.KMS{"participating": s.options.participating.KMS, "gms-adapter": s.options.gmsAdapter.KMS}[service]
	if access.URL != "" {
		settings["kms"], settings["kms-token"], settings["kms-ca"] = access.URL, access.TokenFile, access.CAFile
	}
	if service == "gms-adapter" {
		settings["gmk-secret"] = s.options.gmsAdapter.GMKSecretFile
	}
}
