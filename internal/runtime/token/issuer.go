package token

import (
	"crypto"
	"crypto/ecdsa"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/mcptt/mcptt/internal/wire/ident"
)

// LocalIssuer is the iss claim of the tokens that an Issuer makes.
const LocalIssuer = "urn:mcptt:local"

// The admin token lies beside the key, so a short life would protect nothing.
const adminLifetime = 10 * 365 * 24 * time.Hour

// Issuer signs access tokens with a key kept in a folder. It is safe for concurrent use.
type Issuer struct {
	signer jose.Signer
	jwks   []byte
}

type issuedClaims struct {
	jwt.Claims
	ClientID string     `json:"client_id"`
	Scope    string     `json:"scope"`
	User     ident.User `json:"mcptt_id,omitempty"`
}

func newIssuer(private *ecdsa.PrivateKey) (*Issuer, error) {
	key := jose.JSONWebKey{Key: private, Algorithm: string(jose.ES256), Use: "sig"}
	thumbprint, err := key.Thumbprint(crypto.SHA256)
	if err != nil {
		return nil, err
	}
	key.KeyID = base64.RawURLEncoding.EncodeToString(thumbprint)
	jwks, err := json.MarshalIndent(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{key.Public()}}, "", "  ")
	if err != nil {
		return nil, err
	}
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: key}, new(jose.SignerOptions).WithType("JWT"))
	if err != nil {
		return nil, err
	}
	return &Issuer{signer: signer, jwks: append(jwks, '\n')}, nil
}

// JWKS returns the public key, for Config.JWKS.
func (i *Issuer) JWKS() []byte { return slices.Clone(i.jwks) }

// Issue returns a token for the MCPTT service. It has no audience.
func (i *Issuer) Issue(user ident.User, lifetime time.Duration) (string, error) {
	user, err := ident.ParseUser(string(user))
	if err != nil {
		return "", fmt.Errorf("issue a token: %w", err)
	}
	if lifetime < time.Second {
		return "", fmt.Errorf("a token's lifetime must be a second or more, not %s", lifetime)
	}
	return i.sign(string(user), user, serviceScope, lifetime)
}

func (i *Issuer) sign(subject string, user ident.User, scope string, lifetime time.Duration) (string, error) {
	now := time.Now()
	return jwt.Signed(i.signer).Claims(issuedClaims{
		Claims: jwt.Claims{
			Issuer:   LocalIssuer,
			Subject:  subject,
			IssuedAt: jwt.NewNumericDate(now),
			Expiry:   jwt.NewNumericDate(now.Add(lifetime)),
		},
		ClientID: "mcptt",
		Scope:    scope,
		User:     user,
	}).Serialize()
}
