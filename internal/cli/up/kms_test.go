package up

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/mcptt/mcptt/internal/runtime/certs"
	"github.com/mcptt/mcptt/internal/testkit"
)

func TestTheKMSIsPlainOnlyOnLoopback(t *testing.T) {
	for _, c := range []struct {
		scheme, from string
		want         int
	}{{"http", "192.0.2.1:1", 403}, {"https", "192.0.2.1:1", 200}, {"http", "127.0.0.2:1", 200}, {"http", "[::1]:1", 200}} {
		req, res := httptest.NewRequestWithContext(t.Context(), http.MethodPost, c.scheme+"://kms.example/", nil), httptest.NewRecorder()
		req.RemoteAddr = c.from
		if confidential(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})).ServeHTTP(res, req); res.Code != c.want {
			t.Errorf("%s from %s gets %d", c.scheme, c.from, res.Code)
		}
	}
}

func TestTheServicesReachTheKMSUnderAnothersCertificate(t *testing.T) {
	authority, err := certs.OpenAuthority(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	files, err := authority.Issue("public", "mcptt.example")
	if err != nil {
		t.Fatal(err)
	}
	s, err := StartWith(t.Context(), slog.New(slog.DiscardHandler), "--data", testkit.MemoryDir(t), "--tls-cert", files.Cert, "--tls-key", files.Key)
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	access := s.options.participating.KMS
	if !strings.HasPrefix(access.URL, "https://127.0.0.1:") {
		t.Fatalf("the KMS is at %s", access.URL)
	}
	req, _ := http.NewRequestWithContext(t.Context(), http.MethodPost, access.URL, nil)
	res, err := access.RoundTrip(req)
	if err != nil {
		t.Fatal(err)
	}
	res.Body.Close()
}
