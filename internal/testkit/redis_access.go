package testkit

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// RedisTransport says how clients and peers reach a Redis server.
type RedisTransport int

const (
	// RedisPlain is TCP.
	RedisPlain RedisTransport = iota
	// RedisTLS is TLS only, and demands a client certificate.
	RedisTLS
)

// redisAccess is what it takes to be admitted. One self-signed certificate serves as authority, server and client.
type redisAccess struct{ password, cert, key string }

func newRedisAccess(t testing.TB, transport RedisTransport) redisAccess {
	t.Helper()
	a := redisAccess{password: rand.Text()}
	if transport == RedisPlain {
		return a
	}
	check := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "redis"}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(24 * time.Hour), IsCA: true, BasicConstraintsValid: true,
	}
	certDER, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	check(err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	check(err)
	dir := t.TempDir()
	a.cert, a.key = filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")
	check(os.WriteFile(a.cert, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER}), 0o600))
	check(os.WriteFile(a.key, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}), 0o600))
	return a
}

func (a redisAccess) config(port string) string {
	common := fmt.Sprintf("bind 127.0.0.1\nsave \"\"\nrequirepass %s\n", a.password)
	if a.cert == "" {
		return common + "port " + port + "\n"
	}
	return common + fmt.Sprintf("port 0\ntls-port %s\ntls-cert-file %q\ntls-ca-cert-file %[2]q\ntls-key-file %q\ntls-replication yes\ntls-cluster yes\n", port, a.cert, a.key)
}

func (a redisAccess) url(form string, servers []*RedisServer, parameters ...string) string {
	scheme := "redis"
	if a.cert != "" {
		scheme = "rediss"
		parameters = append(parameters, "ca_file="+url.QueryEscape(a.cert), "cert_file="+url.QueryEscape(a.cert), "key_file="+url.QueryEscape(a.key))
	}
	var hosts []string
	for _, s := range servers {
		hosts = append(hosts, "127.0.0.1:"+s.port)
	}
	return strings.TrimSuffix(fmt.Sprintf("%s%s://:%s@%s?%s", scheme, form, a.password, strings.Join(hosts, ","), strings.Join(parameters, "&")), "?")
}
