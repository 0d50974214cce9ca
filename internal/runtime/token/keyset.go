package token

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rsa"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/go-jose/go-jose/v4"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// minRSABits is required by RFC 7518 3.3.
const minRSABits = 2048

// keySet holds an issuer's public signing keys.
type keySet []jose.JSONWebKey

// parseKeySet ignores the keys that it cannot use (RFC 7517 5).
func parseKeySet(jwks []byte) (keySet, error) {
	var document struct {
		Keys []json.RawMessage `json:"keys"`
	}
	jwks, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), jwks)
	if err == nil && bytes.HasPrefix(bytes.TrimSpace(jwks), []byte("-----BEGIN ")) {
		return parsePEMKeys(jwks)
	}
	if err == nil {
		err = json.Unmarshal(jwks, &document)
	}
	if err != nil {
		return nil, fmt.Errorf("the JWKS is not a JSON key set: %w", err)
	}
	var keys keySet
	for _, raw := range document.Keys {
		var key jose.JSONWebKey
		if key.UnmarshalJSON(raw) == nil && usable(key.Public()) {
			keys = append(keys, key.Public())
		}
	}
	if len(keys) == 0 {
		return nil, errors.New(`the JWKS has no RS256 (2048 bits or more) or ES256 signing key under "keys"`)
	}
	return keys, nil
}

func usable(key jose.JSONWebKey) bool {
	if key.Use != "" && key.Use != "sig" {
		return false
	}
	switch public := key.Key.(type) {
	case *rsa.PublicKey:
		return public.N.BitLen() >= minRSABits && (key.Algorithm == "" || key.Algorithm == string(jose.RS256))
	case *ecdsa.PublicKey:
		return public.Curve == elliptic.P256() && (key.Algorithm == "" || key.Algorithm == string(jose.ES256))
	default:
		return false
	}
}

func (s keySet) verify(_ context.Context, jws *jose.JSONWebSignature) ([]byte, error) {
	id := jws.Signatures[0].Header.KeyID
	for _, key := range s {
		if id != "" && key.KeyID != "" && id != key.KeyID {
			continue
		}
		if payload, err := jws.Verify(key.Key); err == nil {
			return payload, nil
		}
	}
	return nil, errSignature
}

// names reports whether the token says that a key in the set signed it.
func (s keySet) names(jws *jose.JSONWebSignature) bool {
	id := jws.Signatures[0].Header.KeyID
	return id != "" && slices.ContainsFunc(s, func(key jose.JSONWebKey) bool { return key.KeyID == id })
}
