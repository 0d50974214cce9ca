package token

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// The files in an issuer's folder. All are readable by their owner alone.
const (
	// AdminTokenFile holds a token with the admin scopes and no MCPTT ID.
	AdminTokenFile = "admin-token"
	// JWKSFile holds the public key.
	JWKSFile = "jwks.json"

	keyFile = "signing-key.pem"
)

// OpenIssuer loads the issuer in dir, and makes whatever is missing or no longer
// matches the key. Processes that race end with the same key. A new folder has
// mode 0700; one that exists keeps its mode.
func OpenIssuer(dir string) (*Issuer, error) {
	if err := makeKey(dir); err != nil {
		return nil, fmt.Errorf("make a signing key: %w", err)
	}
	issuer, err := LoadIssuer(dir)
	if err != nil {
		return nil, err
	}
	if old, err := os.ReadFile(filepath.Join(dir, JWKSFile)); err != nil || !bytes.Equal(old, issuer.jwks) {
		if err := replace(filepath.Join(dir, JWKSFile), issuer.jwks); err != nil {
			return nil, fmt.Errorf("write the public key: %w", err)
		}
	}
	if err := issuer.keepAdminToken(filepath.Join(dir, AdminTokenFile)); err != nil {
		return nil, fmt.Errorf("write the admin token: %w", err)
	}
	return issuer, nil
}

// LoadIssuer loads the issuer in dir and writes nothing. Without a key there, the error wraps fs.ErrNotExist.
func LoadIssuer(dir string) (*Issuer, error) {
	path := filepath.Join(dir, keyFile)
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("no signing key (mcptt up makes one in its data folder): %w", err)
	}
	if err != nil {
		return nil, fmt.Errorf("read the signing key: %w", err)
	}
	issuer, err := ParseIssuer(text)
	if err != nil {
		return nil, fmt.Errorf("%s is %w", path, err)
	}
	return issuer, nil
}

func makeKey(dir string) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	path := filepath.Join(dir, keyFile)
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
	}
	der, err := x509.MarshalPKCS8PrivateKey(private)
	if err != nil {
		return err
	}
	return CreateFile(path, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}))
}

func (i *Issuer) keepAdminToken(path string) error {
	verifier, err := NewVerifier(Config{Issuer: LocalIssuer, JWKS: i.jwks})
	if err != nil {
		return err
	}
	write := CreateFile
	if old, err := os.ReadFile(path); err == nil {
		if _, err := verifier.verifiedClaims(context.Background(), string(bytes.TrimSpace(old))); err == nil {
			return nil
		}
		write = replace
	}
	raw, err := i.IssueAdmin("admin", "", adminLifetime, AdminRead, AdminWrite)
	if err != nil {
		return err
	}
	return write(path, []byte(raw))
}

// CreateFile writes a whole file, for its owner alone, unless another process got there first.
func CreateFile(path string, content []byte) error {
	if err := writeAside(path, content, os.Link); !errors.Is(err, fs.ErrExist) {
		return err
	}
	return nil
}

func replace(path string, content []byte) error { return writeAside(path, content, os.Rename) }

// writeAside lets nobody see a part of the file, even after a crash.
func writeAside(path string, content []byte, move func(from, to string) error) error {
	file, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+"-*") // mode 0600
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(file.Name()) }()
	_, err = file.Write(content)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	return move(file.Name(), path)
}
