package token

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"slices"
	"strings"
	"testing"
	"time"
)

func armour(kind string, der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})
}

// pemForms returns each form of a new key's two halves.
func pemForms(curve elliptic.Curve) (private, public [][]byte) {
	key := must(ecdsa.GenerateKey(curve, rand.Reader))
	sec1 := armour("EC PRIVATE KEY", must(x509.MarshalECPrivateKey(key)))
	private = [][]byte{sec1, slices.Concat(armour("EC PARAMETERS", []byte{6, 0}), sec1), armour("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(key)))}
	expired := new(x509.Certificate)
	return private, [][]byte{
		armour("PUBLIC KEY", must(x509.MarshalPKIXPublicKey(key.Public()))),
		armour("CERTIFICATE", must(x509.CreateCertificate(rand.Reader, expired, expired, key.Public(), key))),
	}
}

func TestKeysInPEMForm(t *testing.T) {
	private, public := pemForms(elliptic.P256())
	_, other := pemForms(elliptic.P256())
	for _, key := range private {
		raw := must(must(ParseIssuer(key)).Issue(ann, time.Hour))
		for _, keys := range append(public, slices.Concat(other[0], public[1])) {
			check(t, must(NewVerifier(Config{Issuer: LocalIssuer, JWKS: keys})), raw, "")
		}
		check(t, must(NewVerifier(Config{Issuer: LocalIssuer, JWKS: other[1]})), raw, "signature")
	}
}

func TestUnusablePEM(t *testing.T) {
	private, public := pemForms(elliptic.P256())
	widePrivate, widePublic := pemForms(elliptic.P384())
	for _, key := range [][]byte{nil, public[0], widePrivate[0], widePrivate[2], private[0][:80]} {
		if _, err := ParseIssuer(key); err == nil || !strings.Contains(err.Error(), "P-256") {
			t.Errorf("signing with %q: %v", key, err)
		}
	}
	for cause, keys := range map[string][]byte{"neither a public key": private[0], "no RS256": widePublic[0], "PEM file has no": public[0][:80]} {
		if _, err := NewVerifier(Config{Issuer: LocalIssuer, JWKS: keys}); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}

func FuzzPEMKeys(f *testing.F) {
	_, public := pemForms(elliptic.P256())
	f.Add(public[0])
	f.Add(slices.Concat(public...))
	rewrite := func(keys keySet) (text []byte) {
		for _, key := range keys {
			text = append(text, armour("PUBLIC KEY", must(x509.MarshalPKIXPublicKey(key.Key)))...)
		}
		return text
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		keys, err := parsePEMKeys(text)
		if err != nil {
			return
		}
		if again, err := parsePEMKeys(rewrite(keys)); err != nil || !slices.Equal(rewrite(again), rewrite(keys)) {
			t.Errorf("the keys do not come back: %v", err)
		}
	})
}
