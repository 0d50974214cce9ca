package console

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/oauth2"
	"golang.org/x/sync/singleflight"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/mcptt/mcptt/internal/runtime/token"
)

const (
	providerTime = 5 * time.Second
	// discoveryPause keeps a stream of sign-ins from becoming a stream of requests to a provider that is down.
	discoveryPause = time.Second
	// renewalMemory covers the requests that a page sent before it had the renewed cookies.
	renewalMemory = 10 * time.Second
	maxRenewals   = 256
)

// provider is the identity server, towards which the console is a public client. Its errors are gRPC statuses that hold no token.
type provider struct {
	issuer, clientID string
	// ctx has the HTTP client. It is no request's, since several share a result.
	ctx context.Context

	// A provider may take a second use of a refresh token for theft (RFC 9700 4.14.2), so requests share the first.
	renewing singleflight.Group
	renewals *lru.Cache[string, renewal]

	mu         sync.Mutex
	discovered *oidc.Provider
	tried      time.Time
	err        error
}

type renewal struct {
	tokens *oauth2.Token
	at     time.Time
}

func newProvider(issuer, clientID string) *provider {
	p := &provider{issuer: issuer, clientID: clientID, ctx: oidc.ClientContext(context.Background(), &http.Client{Timeout: providerTime})}
	p.renewals, _ = lru.New[string, renewal](maxRenewals) // it fails only for a size of 0
	return p
}

// discover waits until the first sign-in, so that the server starts while the provider is down.
func (p *provider) discover(redirect string) (*oidc.Provider, *oauth2.Config, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.discovered == nil && time.Since(p.tried) >= discoveryPause {
		p.discovered, p.err = oidc.NewProvider(p.ctx, p.issuer)
		p.tried = time.Now()
	}
	if p.err != nil {
		return nil, nil, status.Errorf(codes.Unavailable, "the identity server cannot be discovered: %.200s", p.err.Error())
	}
	endpoint := p.discovered.Endpoint()
	endpoint.AuthStyle = oauth2.AuthStyleInParams
	scopes := []string{oidc.ScopeOpenID, string(token.AdminRead), string(token.AdminWrite)}
	return p.discovered, &oauth2.Config{ClientID: p.clientID, Endpoint: endpoint, RedirectURL: redirect, Scopes: scopes}, nil
}

func (p *provider) authorizationURL(a attempt, redirect string) (string, error) {
	_, client, err := p.discover(redirect)
	if err != nil {
		return "", err
	}
	return client.AuthCodeURL(a.state, oidc.Nonce(a.nonce), oauth2.S256ChallengeOption(a.verifier)), nil
}

// exchange redeems a code, and checks that its ID token belongs to this attempt (OpenID Connect Core 3.1.3.7).
func (p *provider) exchange(a attempt, redirect, code string) (*oauth2.Token, error) {
	discovered, client, err := p.discover(redirect)
	if err != nil {
		return nil, err
	}
	tokens, err := client.Exchange(p.ctx, code, oauth2.VerifierOption(a.verifier))
	if err != nil {
		return nil, grantError(err)
	}
	raw, _ := tokens.Extra("id_token").(string)
	id, err := discovered.Verifier(&oidc.Config{ClientID: p.clientID}).Verify(p.ctx, raw)
	switch {
	case err != nil: // its words can quote the token
		return nil, status.Error(codes.Unauthenticated, "the ID token is missing, expired, not signed by the issuer, or not for this client")
	case id.Nonce != a.nonce:
		return nil, status.Error(codes.Unauthenticated, "the ID token's nonce is from another sign-in")
	}
	return tokens, nil
}

func (p *provider) renew(refresh string) (*oauth2.Token, error) {
	result, err, _ := p.renewing.Do(refresh, func() (any, error) {
		if last, ok := p.renewals.Get(refresh); ok && time.Since(last.at) < renewalMemory {
			return last.tokens, nil
		}
		_, client, err := p.discover("")
		if err != nil {
			return nil, err
		}
		tokens, err := client.TokenSource(p.ctx, &oauth2.Token{RefreshToken: refresh}).Token()
		if err != nil {
			return nil, grantError(err)
		}
		p.renewals.Add(refresh, renewal{tokens, time.Now()})
		return tokens, nil
	})
	tokens, _ := result.(*oauth2.Token)
	return tokens, err
}

// grantError keeps only the code of the token endpoint's answer, whose text can quote the request.
func grantError(err error) error {
	if refused, is := errors.AsType[*oauth2.RetrieveError](err); is && refused.ErrorCode != "" && refused.Response.StatusCode < http.StatusTooManyRequests {
		return status.Errorf(codes.Unauthenticated, "the identity server answered %.60q", refused.ErrorCode)
	}
	return status.Error(codes.Unavailable, "the identity server's token endpoint gave no usable answer")
}
