package certs

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"time"
)

// CAFile is the name of an Authority's certificate in its folder.
const CAFile = "ca.pem"

const (
	caKeyFile     = "ca-key.pem"
	authorityLife = 20 * 365 * 24 * time.Hour
	// leafLife is below the 825 days beyond which some systems refuse a certificate.
	leafLife = 2 * 365 * 24 * time.Hour
)

// Authority is a certificate authority for trials, kept in a folder.
type Authority struct {
	dir  string
	pair tls.Certificate
}

// OpenAuthority makes the authority if the folder has none.
func OpenAuthority(dir string) (*Authority, error) {
	a, files := &Authority{dir: dir}, Files{Cert: filepath.Join(dir, CAFile), Key: filepath.Join(dir, caKeyFile)}
	_, err := os.Stat(files.Cert)
	if errors.Is(err, fs.ErrNotExist) {
		if err = os.MkdirAll(dir, 0o700); err == nil {
			err = a.sign(files, authorityLife, &x509.Certificate{
				Subject: pkix.Name{CommonName: "mcptt trial CA " + rand.Text()[:8]}, KeyUsage: x509.KeyUsageCertSign, IsCA: true, MaxPathLenZero: true,
			})
		}
	}
	if err == nil {
		a.pair, err = tls.LoadX509KeyPair(files.Cert, files.Key)
	}
	if err != nil {
		return nil, fmt.Errorf("the certificate authority in %s: %w", dir, err)
	}
	return a, nil
}

// Issue writes NAME.pem and NAME-key.pem: a new server and client certificate for these host names and IP addresses.
func (a *Authority) Issue(name string, hosts ...string) (Files, error) {
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "mcptt " + name}, KeyUsage: x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	for _, host := range hosts {
		if ip := net.ParseIP(host); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else {
			template.DNSNames = append(template.DNSNames, host)
		}
	}
	files := Files{CA: filepath.Join(a.dir, CAFile), Cert: filepath.Join(a.dir, name+".pem"), Key: filepath.Join(a.dir, name+"-key.pem")}
	return files, a.sign(files, leafLife, template)
}

func (a *Authority) sign(files Files, life time.Duration, template *x509.Certificate) error {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
	}
	template.NotBefore, template.NotAfter, template.BasicConstraintsValid = time.Now().Add(-24*time.Hour), time.Now().Add(life), true
	signer := a.pair
	if template.IsCA {
		signer = tls.Certificate{Leaf: template, PrivateKey: key}
	}
	cert, err := x509.CreateCertificate(rand.Reader, template, signer.Leaf, key.Public(), signer.PrivateKey)
	if err != nil {
		return err
	}
	secret, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return err
	}
	if err := replace(files.Key, "PRIVATE KEY", secret); err != nil {
		return err
	}
	return replace(files.Cert, "CERTIFICATE", cert)
}

func replace(file, kind string, der []byte) error {
	if err := os.WriteFile(file+".new", pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600); err != nil {
		return err
	}
	return os.Rename(file+".new", file)
}
