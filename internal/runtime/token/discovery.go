package token

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"sync"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-jose/go-jose/v4"
)

const (
	fetchTimeout = 5 * time.Second
	// fetchPause keeps a stream of bad tokens from becoming a stream of requests to the issuer.
	fetchPause = time.Second
	// keyLife is how long a key that the issuer has withdrawn goes unnoticed.
	keyLife     = 5 * time.Minute
	maxJWKSSize = 1 << 20
)

// discovery fetches and caches an issuer's keys. It replaces oidc.RemoteKeySet,
// which fetches again for every bad signature and never for a withdrawn key.
type discovery struct {
	issuer string
	now    func() time.Time

	mu       sync.Mutex
	keys     keySet // the last good ones, which serve through an outage
	fetched  time.Time
	tried    time.Time
	err      error         // of the last try
	fetching chan struct{} // closed when the try under way ends
}

func newDiscovery(issuer string, now func() time.Time) (*discovery, error) {
	u, err := url.Parse(issuer)
	if err != nil || u.Scheme != "https" && u.Scheme != "http" || u.Host == "" || u.User != nil {
		return nil, errors.New("without a JWKS, the token issuer must be an https:// or http:// URL with no password")
	}
	return &discovery{issuer: issuer, now: now}, nil
}

func (d *discovery) verify(ctx context.Context, jws *jose.JSONWebSignature) ([]byte, error) {
	d.mu.Lock()
	keys, stale := d.keys, d.now().Sub(d.fetched) >= keyLife
	d.mu.Unlock()
	if payload, err := keys.verify(ctx, jws); err == nil {
		if stale {
			d.refresh()
		}
		return payload, nil
	}
	// The issuer may have a new key (OpenID Connect Core 10.1.1).
	if done := d.refresh(); done != nil {
		select {
		case <-done:
		case <-ctx.Done():
			return nil, fmt.Errorf("%w: %s: %w", ErrIssuerUnavailable, d.issuer, ctx.Err())
		}
	}
	d.mu.Lock()
	keys, err := d.keys, d.err
	d.mu.Unlock()
	if err != nil && !keys.names(jws) {
		// Cut short, since go-oidc quotes whole error pages.
		return nil, fmt.Errorf("%w: %s: %.300s", ErrIssuerUnavailable, d.issuer, err.Error())
	}
	return keys.verify(ctx, jws)
}

// refresh starts or joins a fetch. It returns nil if the last one has only just ended.
func (d *discovery) refresh() <-chan struct{} {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.fetching == nil && d.now().Sub(d.tried) >= fetchPause {
		d.fetching = make(chan struct{})
		go d.update()
	}
	return d.fetching
}

func (d *discovery) update() {
	// Not a caller's context: others may be waiting too.
	ctx, cancel := context.WithTimeout(context.Background(), fetchTimeout)
	defer cancel()
	keys, err := fetchKeys(ctx, d.issuer)
	d.mu.Lock()
	defer d.mu.Unlock()
	d.tried, d.err = d.now(), err
	if err == nil {
		d.keys, d.fetched = keys, d.tried
	}
	close(d.fetching)
	d.fetching = nil
}

func fetchKeys(ctx context.Context, issuer string) (keySet, error) {
	provider, err := oidc.NewProvider(ctx, issuer)
	if err != nil {
		return nil, err
	}
	var metadata oidc.ProviderConfig
	if err := provider.Claims(&metadata); err != nil {
		return nil, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, metadata.JWKSURL, http.NoBody)
	if err != nil {
		return nil, err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, fmt.Errorf("jwks_uri: %w", err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s answered %s", metadata.JWKSURL, response.Status)
	}
	jwks, err := io.ReadAll(io.LimitReader(response.Body, maxJWKSSize))
	if err != nil {
		return nil, err
	}
	return parseKeySet(jwks)
}
