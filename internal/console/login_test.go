package console

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"golang.org/x/oauth2"

	"github.com/mcptt/mcptt/internal/runtime/token"
)

const clientID = "wall"

type claimSet = map[string]any

// mockProvider signs everybody in at once. Each of its codes and refresh tokens works once.
type mockProvider struct {
	*httptest.Server
	key jose.JSONWebKey

	mu sync.Mutex
	// id and access replace claims of the next tokens, and redirect parameters of the next redirect.
	id, access claimSet
	redirect   url.Values
	down       bool
	codes      map[string]url.Values
	refresh    string
	renewals   int
}

func newMockProvider(t *testing.T) (*mockProvider, site) {
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	p := &mockProvider{key: jose.JSONWebKey{Key: private, KeyID: "1", Algorithm: "ES256", Use: "sig"}, codes: map[string]url.Values{}}
	p.Server = httptest.NewServer(p)
	t.Cleanup(p.Close)
	verifier, err := token.NewVerifier(token.Config{Issuer: p.URL, Audience: "mcptt"})
	must(t, err)
	return p, newSite(t, Config{Issuer: p.URL, ClientID: clientID, Verifiers: token.Verifiers{verifier}})
}

func (p *mockProvider) with(change func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change()
}

func (p *mockProvider) sign(set, changes claimSet) string {
	maps.Copy(set, claimSet{"iss": p.URL, "sub": "u-17", "exp": time.Now().Add(time.Hour).Unix()})
	maps.Copy(set, changes)
	signer, _ := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: p.key}, nil) // a failure shows as a bad token
	raw, _ := jwt.Signed(signer).Claims(set).Serialize()
	return raw
}

func (p *mockProvider) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	p.mu.Lock()
	defer p.mu.Unlock()
	w.Header().Set("Content-Type", jsonType)
	var answer any
	switch query := r.URL.Query(); {
	case p.down:
		w.WriteHeader(http.StatusServiceUnavailable)
	case r.URL.Path == "/keys":
		answer = jose.JSONWebKeySet{Keys: []jose.JSONWebKey{p.key.Public()}}
	case r.URL.Path == "/authorize":
		back := url.Values{"code": {rand.Text()}, "state": query["state"]}
		p.codes[back.Get("code")] = query
		maps.Copy(back, p.redirect)
		http.Redirect(w, r, query.Get("redirect_uri")+"?"+back.Encode(), http.StatusFound)
	case r.URL.Path == "/token":
		if answer = p.grant(r); answer == nil {
			w.WriteHeader(http.StatusBadRequest)
			answer = claimSet{"error": "invalid_grant", "error_description": r.Form.Encode()}
		}
	default:
		answer = claimSet{
			"issuer": p.URL, "authorization_endpoint": p.URL + "/authorize", "token_endpoint": p.URL + "/token", "jwks_uri": p.URL + "/keys",
			"id_token_signing_alg_values_supported": []string{"ES256"},
		}
	}
	_ = json.NewEncoder(w).Encode(answer) // the client notices
}

func (p *mockProvider) grant(r *http.Request) any {
	asked := p.codes[r.FormValue("code")]
	delete(p.codes, r.FormValue("code"))
	switch {
	case r.FormValue("client_id") != clientID:
		return nil
	case r.FormValue("grant_type") == "refresh_token":
		if p.renewals++; r.FormValue("refresh_token") != p.refresh {
			return nil
		}
	case asked.Get("response_type") != "code" || asked.Get("redirect_uri") != r.FormValue("redirect_uri") || asked.Get("code_challenge_method") != "S256",
		asked.Get("code_challenge") != oauth2.S256ChallengeFromVerifier(r.FormValue("code_verifier")),
		asked.Get("scope") != "openid mcptt:admin:read mcptt:admin:write":
		return nil
	}
	p.refresh = `a "refresh"; ` + rand.Text()
	return claimSet{
		"token_type": "Bearer", "refresh_token": p.refresh, "id_token": p.sign(claimSet{"aud": clientID, "nonce": asked.Get("nonce")}, p.id),
		"access_token": p.sign(claimSet{"aud": "mcptt", "scope": "mcptt:admin:read mcptt:admin:write", "preferred_username": "olga"}, p.access),
	}
}

func TestSigningInAtTheProvider(t *testing.T) {
	_, s := newMockProvider(t)
	s.expect(s.open("GET", sessionPath, ""), 200, `"signedIn":false,"name":"","canWrite":false,"oidc":true`)
	page := s.open("GET", Root+"login", "")
	s.expect(page, 200, "<title>")
	s.expect(s.open("GET", sessionPath, ""), 200, `"signedIn":true,"name":"olga","canWrite":true`)
	s.expect(s.open("POST", getCall, "{}"), 200, "Bearer ey")
	callback := page.Request.Response.Request.URL
	s.expect(s.open("GET", callback.RequestURI(), ""), 403, "did not begin this sign-in")
}

func TestFaultySignInsBeginNoSession(t *testing.T) {
	p, s := newMockProvider(t)
	for _, c := range []struct {
		id, access claimSet
		redirect   url.Values
		status     int
		text       string
	}{
		{redirect: url.Values{"state": {"another"}}, status: 403, text: "did not begin this sign-in"},
		{redirect: url.Values{"state": nil}, status: 403, text: "did not begin this sign-in"},
		{redirect: url.Values{"error": {"access_denied"}}, status: 403, text: "access_denied"},
		{redirect: url.Values{"code": {"another"}}, status: 401, text: "invalid_grant"},
		{id: claimSet{"nonce": "another"}, status: 401, text: "nonce"},
		{id: claimSet{"aud": "another"}, status: 401, text: "the ID token"},
		{id: claimSet{"exp": 1}, status: 401, text: "the ID token"},
		{access: claimSet{"aud": "another"}, status: 401, text: "not valid here"},
		{access: claimSet{"scope": "openid"}, status: 403, text: "lacks the scope"},
	} {
		p.with(func() { p.id, p.access, p.redirect = c.id, c.access, c.redirect })
		if body := s.expect(s.open("GET", Root+"login", ""), c.status, c.text); strings.Contains(body+s.log.String(), "code_verifier") {
			t.Errorf("the provider's text is repeated: %s", body)
		}
		s.expect(s.open("GET", sessionPath, ""), 200, `"signedIn":false`)
	}
}

func TestAProviderThatIsDownIsNamed(t *testing.T) {
	p, s := newMockProvider(t)
	p.with(func() { p.down = true })
	s.expect(s.open("GET", Root+"login", ""), 503, "cannot be discovered")
	s.expect(s.signIn(s.issue(token.AdminRead)), 200, `"signedIn":true`)
}

// aboutToExpire signs in with an access token that is due for renewal.
func (p *mockProvider) aboutToExpire(s site) {
	p.with(func() { p.access = claimSet{"exp": time.Now().Add(renewAhead).Unix()} })
	s.expect(s.open("GET", Root+"login", ""), 200, "<title>")
	p.with(func() { p.access = claimSet{"preferred_username": "renewed"} })
}

func TestASessionIsRenewedOnceForAllItsRequests(t *testing.T) {
	p, s := newMockProvider(t)
	p.aboutToExpire(s)
	var requests sync.WaitGroup
	for range 8 {
		requests.Go(func() { s.expect(s.open("GET", sessionPath, ""), 200, `"name":"renewed"`) })
	}
	requests.Wait()
	s.expect(s.open("GET", sessionPath, ""), 200, `"name":"renewed"`)
	p.with(func() {
		if p.renewals != 1 {
			t.Errorf("%d renewals", p.renewals)
		}
	})
}

func TestTheBridgeNeverRenewsASession(t *testing.T) {
	p, s := newMockProvider(t)
	p.aboutToExpire(s)
	res := s.open("POST", getCall, "{}")
	s.expect(res, 200, "Bearer ey")
	p.with(func() {
		if p.renewals != 0 || len(res.Cookies()) != 0 {
			t.Errorf("%d renewals, and %d cookies set", p.renewals, len(res.Cookies()))
		}
	})
}

func TestASessionOutlastsAnOutageButNotARefusal(t *testing.T) {
	p, s := newMockProvider(t)
	p.aboutToExpire(s)
	p.with(func() { p.down = true })
	s.expect(s.open("GET", sessionPath, ""), 503, "UNAVAILABLE")
	p.with(func() { p.down, p.refresh = false, "withdrawn" })
	s.expect(s.open("GET", sessionPath, ""), 200, `"signedIn":false`)
	s.expect(s.open("POST", getCall, "{}"), 401, "nobody is signed in")
}
