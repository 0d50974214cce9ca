// Package certs gives TLS its certificates from files that may be replaced at any time.
package certs

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"sync"
	"time"
)

// Files names PEM files. Without CA the system's authorities are trusted. Cert and Key go together, and may be one file.
type Files struct{ CA, Cert, Key string }

// Source reads its files for every handshake, which costs far less than the handshake does. So a
// renewal counts at once, however it was put in place. What cannot be used leaves the last good set in force.
type Source struct {
	files Files
	name  string

	mu      sync.Mutex
	read    [3][]byte // what good was made of
	good    *material
	refused string // the last cause that was logged
	watcher watcher
}

type material struct {
	roots *x509.CertPool
	// rootsExpire is when the first of the authorities does.
	rootsExpire time.Time
	pair        *tls.Certificate
}

// Open fails if the files cannot be used now.
func Open(files Files) (*Source, error) { return open(files, "") }

// OpenMutual is Open for peers that all have a certificate for one name from one authority, as this end must.
func OpenMutual(files Files, name string) (*Source, error) {
	if files.CA == "" || files.Cert == "" || name == "" {
		return nil, errors.New("mutual TLS needs a CA, a certificate, its key and a name")
	}
	return open(files, name)
}

func open(files Files, name string) (*Source, error) {
	if (files.Cert == "") != (files.Key == "") {
		return nil, errors.New("a certificate and its key go together")
	}
	s := &Source{files: files, name: name}
	if _, err := s.load(); err != nil {
		return nil, err
	}
	return s, nil
}

// Name returns the name that OpenMutual was given.
func (s *Source) Name() string { return s.name }

func (s *Source) current() *material {
	s.mu.Lock()
	defer s.mu.Unlock()
	changed, err := s.load()
	switch {
	case err == nil:
		if s.refused = ""; changed {
			s.watcher.reloaded()
		}
	case err.Error() != s.refused:
		s.refused = err.Error()
		s.watcher.refused(err)
	}
	return s.good
}

func (s *Source) load() (changed bool, err error) {
	var read [3][]byte
	for i, file := range [...]string{s.files.CA, s.files.Cert, s.files.Key} {
		if file == "" {
			continue
		}
		if read[i], err = os.ReadFile(file); err != nil {
			if failed, ok := errors.AsType[*fs.PathError](err); ok { // the key itself may have been given for the name
				err = failed.Err
			}
			return false, fmt.Errorf("read the %s: %w", [...]string{"CA", "certificate", "key"}[i], err)
		}
	}
	if s.good != nil && slices.EqualFunc(read[:], s.read[:], bytes.Equal) {
		return false, nil
	}
	m, err := s.parse(read[0], read[1], read[2])
	if err == nil {
		s.good, s.read = m, read
	}
	return err == nil, err
}

func (s *Source) parse(ca, cert, key []byte) (*material, error) {
	m := new(material)
	if s.files.CA != "" {
		roots, err := certificates(ca)
		if err != nil {
			return nil, fmt.Errorf("%s %w", s.files.CA, err)
		}
		m.roots, m.rootsExpire = pool(roots), slices.MinFunc(roots, func(a, b *x509.Certificate) int { return a.NotAfter.Compare(b.NotAfter) }).NotAfter
	}
	if s.files.Cert == "" {
		return m, nil
	}
	chain, err := certificates(cert)
	if err != nil {
		return nil, fmt.Errorf("%s %w", s.files.Cert, err)
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return nil, fmt.Errorf("%s and %s: %w", s.files.Cert, s.files.Key, err)
	}
	if m.pair = &pair; s.name == "" {
		return m, nil
	}
	for _, usage := range [...]x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth} {
		if err := m.verify(chain, s.name, usage); err != nil {
			return nil, fmt.Errorf("%s is not a server and client certificate for %s under %s: %w", s.files.Cert, s.name, s.files.CA, err)
		}
	}
	return m, nil
}

// certificates refuses a file that is cut short, of which the standard library would use the beginning.
func certificates(text []byte) (all []*x509.Certificate, err error) {
	block, rest := pem.Decode(text)
	for ; block != nil; block, rest = pem.Decode(rest) {
		if block.Type != "CERTIFICATE" {
			continue
		}
		c, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, fmt.Errorf("holds a damaged certificate: %w", err)
		}
		all = append(all, c)
	}
	switch {
	case bytes.Count(text, []byte("-----BEGIN CERTIFICATE-----")) > len(all) || len(all) > 0 && bytes.HasPrefix(bytes.TrimSpace(rest), []byte("-")):
		return nil, errors.New("is cut short")
	case len(all) == 0:
		return nil, errors.New("holds no PEM certificate")
	}
	return all, nil
}

func pool(all []*x509.Certificate) *x509.CertPool {
	p := x509.NewCertPool()
	for _, c := range all {
		p.AddCert(c)
	}
	return p
}

func (m *material) verify(chain []*x509.Certificate, name string, anyOf ...x509.ExtKeyUsage) error {
	if len(chain) == 0 {
		return errors.New("the peer has sent no certificate")
	}
	_, err := chain[0].Verify(x509.VerifyOptions{DNSName: name, Roots: m.roots, Intermediates: pool(chain[1:]), KeyUsages: anyOf})
	return err
}
