package token

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

func read(dir, file string) []byte { return must(os.ReadFile(filepath.Join(dir, file))) }

// checkFolder expects the issuer's tokens and the admin token to verify with the folder's JWKS.
func checkFolder(t *testing.T, dir string, issuer *Issuer) {
	t.Helper()
	v := must(NewVerifier(Config{Issuer: LocalIssuer, JWKS: read(dir, JWKSFile)}))
	raw, admin := must(issuer.Issue(ann, time.Hour)), string(read(dir, AdminTokenFile))
	check(t, v, raw, "")
	check(t, v, admin, "scope")
	set := must(v.verifiedClaims(t.Context(), admin))
	if set["mcptt_id"] != nil || !slices.Equal(set.Scopes(), []string{"mcptt:admin:read", "mcptt:admin:write"}) {
		t.Errorf("admin claims: %s", set)
	}
	v.now = func() time.Time { return time.Now().Add(time.Hour + time.Second) }
	check(t, v, raw, "expired")
}

func TestRacingOpenersShareOneKey(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "data")
	issuers := make([]*Issuer, 8)
	var group sync.WaitGroup
	for i := range issuers {
		group.Go(func() { issuers[i] = must(OpenIssuer(dir)) })
	}
	group.Wait()
	for _, issuer := range append(issuers, must(LoadIssuer(dir))) {
		checkFolder(t, dir, issuer)
	}
	for file, mode := range map[string]fs.FileMode{".": 0o700, "signing-key.pem": 0o600, "admin-token": 0o600, "jwks.json": 0o600} {
		if got := must(os.Stat(filepath.Join(dir, file))).Mode().Perm(); got != mode {
			t.Errorf("%s has mode %o", file, got)
		}
	}
	if files := must(os.ReadDir(dir)); len(files) != 3 {
		t.Errorf("files: %v", files)
	}
	if public := issuers[0].JWKS(); !bytes.Equal(public, read(dir, JWKSFile)) || bytes.Contains(public, []byte(`"d"`)) {
		t.Errorf("JWKS: %s", public)
	}
}

func TestFilesFollowTheKey(t *testing.T) {
	dir := t.TempDir()
	must(OpenIssuer(dir))
	admin := read(dir, AdminTokenFile)
	if must(OpenIssuer(dir)); !bytes.Equal(admin, read(dir, AdminTokenFile)) {
		t.Error("a restart replaced the admin token")
	}
	if err := os.Remove(filepath.Join(dir, keyFile)); err != nil {
		t.Fatal(err)
	}
	checkFolder(t, dir, must(OpenIssuer(dir)))
}

func TestIssuerErrors(t *testing.T) {
	dir := t.TempDir()
	if _, err := LoadIssuer(dir); !errors.Is(err, fs.ErrNotExist) || len(must(os.ReadDir(dir))) != 0 {
		t.Errorf("empty folder: %v", err)
	}
	issuer := must(OpenIssuer(dir))
	if _, err := issuer.Issue("", time.Hour); err == nil {
		t.Error("issued a token to nobody")
	}
	if _, err := issuer.Issue(ann, 0); err == nil {
		t.Error("issued a token with no lifetime")
	}
	if err := os.Truncate(filepath.Join(dir, keyFile), 80); err != nil {
		t.Fatal(err)
	}
	if _, err := OpenIssuer(dir); err == nil || !strings.Contains(err.Error(), "signing-key.pem is not a P-256") {
		t.Errorf("damaged key: %v", err)
	}
}
