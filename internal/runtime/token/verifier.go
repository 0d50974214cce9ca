// Package token verifies MCPTT access tokens, and issues them for a system that
// has no identity server. No error holds a token or a key.
package token

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-jose/go-jose/v4"

	"github.com/mcptt/mcptt/internal/runtime/token/claims"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

const (
	serviceScope      = "3gpp:mc:ptt_service"
	serviceScopeRel13 = "3gpp:mcptt:ptt_server"
)

// ErrIssuerUnavailable means that the issuer's keys could not be fetched. The
// token may be good, so the client should be told to try again.
var ErrIssuerUnavailable = errors.New("the token issuer is unavailable")

var errSignature = errors.New("the access token's signature matches none of the issuer's keys")

// Config says whose tokens to accept.
type Config struct {
	// Issuer must equal a token's iss claim. Without JWKS it is also the URL for discovery.
	Issuer string
	// Audience, if set, must be in a token's aud claim.
	Audience string
	// JWKS, if not nil, is the issuer's JSON Web Key Set, or its public keys or
	// certificates in PEM form, and replaces discovery.
	JWKS []byte
}

// keySource returns the payload of a token that one of its keys signed.
type keySource interface {
	verify(ctx context.Context, jws *jose.JSONWebSignature) ([]byte, error)
}

// Verifier checks access tokens. It is safe for concurrent use.
type Verifier struct {
	issuer, audience string
	keys             keySource
	now              func() time.Time
}

// NewVerifier checks the configuration. It does not contact the issuer.
func NewVerifier(config Config) (*Verifier, error) {
	if config.Issuer == "" {
		return nil, errors.New("no token issuer is configured")
	}
	v := &Verifier{issuer: config.Issuer, audience: config.Audience, now: time.Now}
	var err error
	if config.JWKS != nil {
		v.keys, err = parseKeySet(config.JWKS)
	} else {
		v.keys, err = newDiscovery(config.Issuer, func() time.Time { return v.now() })
	}
	if err != nil {
		return nil, err
	}
	return v, nil
}

// Verify returns the user of a token that is good for the MCPTT service.
func (v *Verifier) Verify(ctx context.Context, raw string) (ident.User, error) {
	set, err := v.verifiedClaims(ctx, strings.TrimSpace(raw))
	if err != nil {
		return "", err
	}
	if scopes := set.Scopes(); !slices.Contains(scopes, serviceScope) && !slices.Contains(scopes, serviceScopeRel13) {
		return "", errors.New("the access token lacks the scope " + serviceScope)
	}
	return set.User()
}

func (v *Verifier) verifiedClaims(ctx context.Context, raw string) (claims.Set, error) {
	jws, err := jose.ParseSignedCompact(raw, []jose.SignatureAlgorithm{jose.RS256, jose.ES256})
	if _, other := errors.AsType[*jose.ErrUnexpectedSignatureAlgorithm](err); other {
		return nil, errors.New("the access token is not signed with RS256 or ES256")
	}
	if err != nil {
		return nil, claims.ErrMalformed // the parser's words can quote the token
	}
	signature := &signatureCheck{keys: v.keys, jws: jws}
	token, err := oidc.NewVerifier(v.issuer, signature, &oidc.Config{
		ClientID:             v.audience,
		SkipClientIDCheck:    v.audience == "",
		SupportedSigningAlgs: []string{oidc.RS256, oidc.ES256},
		Now:                  v.now,
	}).Verify(ctx, raw)
	if signature.err != nil {
		return nil, signature.err
	}
	if err != nil {
		return nil, explain(err)
	}
	var set claims.Set
	if err := token.Claims(&set); err != nil {
		return nil, claims.ErrMalformed
	}
	return set, nil
}

func explain(err error) error {
	expired, is := errors.AsType[*oidc.TokenExpiredError](err)
	switch {
	case !is:
		return fmt.Errorf("the access token is not valid here: %w", err)
	case expired.Expiry.IsZero():
		return errors.New("the access token has no expiry")
	default:
		return fmt.Errorf("the access token expired at %s", expired.Expiry.UTC().Format(time.RFC3339))
	}
}

// signatureCheck is the oidc.KeySet for one token. It keeps its error, which go-oidc flattens to text.
type signatureCheck struct {
	keys keySource
	jws  *jose.JSONWebSignature
	err  error
}

func (c *signatureCheck) VerifySignature(ctx context.Context, _ string) (payload []byte, err error) {
	payload, c.err = c.keys.verify(ctx, c.jws)
	return payload, c.err
}
