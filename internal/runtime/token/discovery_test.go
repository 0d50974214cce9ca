package token

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// provider is an identity server, and a verifier for it on invented time.
type provider struct {
	*httptest.Server
	verifier *Verifier
	key      atomic.Pointer[signer] // nil while the server is failing
	fetches  atomic.Int32
	elapsed  atomic.Int64
}

func newProvider(t *testing.T) *provider {
	p, mux := new(provider), http.NewServeMux()
	mux.HandleFunc("/.well-known/openid-configuration", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `{"issuer":%q,"jwks_uri":%q}`, p.URL, p.URL+"/keys")
	})
	mux.HandleFunc("/keys", func(w http.ResponseWriter, _ *http.Request) {
		p.fetches.Add(1)
		if key := p.key.Load(); key != nil {
			fmt.Fprintf(w, "%s", jwks(key.jwk))
			return
		}
		w.WriteHeader(http.StatusServiceUnavailable)
	})
	p.Server = httptest.NewServer(mux)
	t.Cleanup(p.Close)
	p.verifier = must(NewVerifier(Config{Issuer: p.URL}))
	p.verifier.now = func() time.Time { return time.Unix(moment, p.elapsed.Load()) }
	return p
}

func (p *provider) check(t *testing.T, after time.Duration, s signer, cause string) {
	t.Helper()
	p.elapsed.Add(int64(after))
	check(t, p.verifier, s.token(object{"iss": p.URL}), cause)
}

func TestDiscoveryThroughOutagesAndRotation(t *testing.T) {
	p, first, second := newProvider(t), ecSigner("1"), ecSigner("2")
	p.check(t, 0, first, "unavailable")
	p.key.Store(&first)
	p.check(t, fetchPause, first, "")
	p.check(t, fetchPause, second, "signature")

	p.key.Store(&second)
	p.check(t, fetchPause, second, "")
	p.check(t, fetchPause, first, "signature")

	p.Close()
	p.check(t, keyLife, second, "")
	p.check(t, fetchPause, ecSigner("2"), "signature")
	p.check(t, fetchPause, ecSigner("3"), "unavailable")
	p.check(t, 0, second, "")
}

func TestWithdrawnKeyIsNoticed(t *testing.T) {
	p, first, second := newProvider(t), ecSigner("1"), ecSigner("2")
	p.key.Store(&first)
	p.check(t, 0, first, "")
	p.key.Store(&second)
	p.check(t, keyLife, first, "") // the refresh holds nobody up
	d := p.verifier.keys.(*discovery)
	d.mu.Lock()
	fetching := d.fetching
	d.mu.Unlock()
	if fetching != nil {
		<-fetching
	}
	p.check(t, 0, first, "signature")
}

func TestManyTokensCostOneFetch(t *testing.T) {
	p, key := newProvider(t), ecSigner("1")
	p.key.Store(&key)
	if p.fetches.Load() != 0 {
		t.Error("discovery is not lazy")
	}
	var group sync.WaitGroup
	for range 20 {
		group.Go(func() { p.check(t, 0, key, "") })
	}
	group.Wait()
	for range 20 {
		p.check(t, 0, ecSigner("unknown"), "signature")
	}
	if n := p.fetches.Load(); n != 1 {
		t.Errorf("%d fetches", n)
	}
}

func TestSilentIssuerDoesNotOutlastTheContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	release := make(chan struct{})
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
		cancel()
		<-release
	}))
	defer server.Close()
	defer close(release)
	_, err := must(NewVerifier(Config{Issuer: server.URL})).Verify(ctx, ecSigner("1").token(nil))
	if !errors.Is(err, ErrIssuerUnavailable) || !errors.Is(err, context.Canceled) {
		t.Error(err)
	}
}
