package token

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"

	"github.com/go-jose/go-jose/v4"
)

// ParseIssuer returns the issuer that signs with a P-256 private key in PEM form: PKCS #8, or SEC 1 as Helm and OpenSSL make it.
func ParseIssuer(text []byte) (*Issuer, error) {
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		private, err := x509.ParseECPrivateKey(block.Bytes)
		if err != nil {
			key, _ := x509.ParsePKCS8PrivateKey(block.Bytes)
			private, _ = key.(*ecdsa.PrivateKey)
		}
		if private != nil && private.Curve == elliptic.P256() {
			return newIssuer(private)
		}
	}
	return nil, errors.New("not a P-256 private key in PEM form")
}

// parsePEMKeys reads public keys and certificates. A certificate only carries its key: its names and dates mean nothing here.
func parsePEMKeys(text []byte) (keySet, error) {
	var keys keySet
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		var key jose.JSONWebKey
		if certificate, err := x509.ParseCertificate(block.Bytes); err == nil {
			key.Key = certificate.PublicKey
		} else if key.Key, err = x509.ParsePKIXPublicKey(block.Bytes); err != nil {
			return nil, fmt.Errorf("the issuer's keys hold a PEM block %.40q that is neither a public key nor a certificate", block.Type)
		}
		if usable(key) {
			keys = append(keys, key)
		}
	}
	if len(keys) == 0 {
		return nil, errors.New("the issuer's PEM file has no RS256 (2048 bits or more) or ES256 public key")
	}
	return keys, nil
}
