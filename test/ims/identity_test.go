package ims

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

// key signs tokens without the library that the server verifies them with.
type key struct {
	id      string
	private *ecdsa.PrivateKey
	jwk     string
}

func encode(data []byte) string { return base64.RawURLEncoding.EncodeToString(data) }

func newKey(t *testing.T, id string) *key {
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	rig.Must(t, err)
	point, err := private.PublicKey.Bytes()
	rig.Must(t, err)
	return &key{id, private, fmt.Sprintf(`{"kty":"EC","crv":"P-256","kid":%q,"x":%q,"y":%q}`, id, encode(point[1:33]), encode(point[33:]))}
}

func (k *key) token(t *testing.T, issuer, name string) string {
	signed := encode(fmt.Appendf(nil, `{"alg":"ES256","kid":%q}`, k.id)) + "." +
		encode(fmt.Appendf(nil, `{"iss":%q,"exp":%d,"scope":"openid 3gpp:mc:ptt_service","mcptt_id":%q}`, issuer, time.Now().Add(time.Hour).Unix(), rig.User(name)))
	digest := sha256.Sum256([]byte(signed))
	r, s, err := ecdsa.Sign(rand.Reader, k.private, digest[:])
	rig.Must(t, err)
	return signed + "." + encode(append(r.FillBytes(make([]byte, 32)), s.FillBytes(make([]byte, 32))...))
}

func TestIdentityServerRotatesKeysAndGoesDown_7_3(t *testing.T) {
	t.Parallel()
	var published atomic.Pointer[key]
	mux := http.NewServeMux()
	issuer := httptest.NewServer(mux)
	t.Cleanup(issuer.Close)
	mux.HandleFunc("/.well-known/openid-configuration", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `{"issuer":%q,"jwks_uri":%q}`, issuer.URL, issuer.URL+"/keys")
	})
	mux.HandleFunc("/keys", func(w http.ResponseWriter, _ *http.Request) {
		if k := published.Load(); k != nil {
			fmt.Fprintf(w, `{"keys":[%s]}`, k.jwk)
		} else {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
	})
	_, core := behindCore(t, fleet("ann", "ben"), "--oidc-issuer", issuer.URL, "--request-rate", "1000")
	holder := func(k *key, name string) subscriber {
		return subscriber{core.Handset(rig.ID(name), k.token(t, issuer.URL, name))}
	}
	register := func(u subscriber) handset.Message { return u.thirdParty("600", enclosed(u.Register())) }
	comesTo := func(u subscriber, status int) { // keys are fetched once a second at most
		t.Helper()
		rig.Eventually(t, func() error {
			if res := u.Final(u.Send(register(u))); res.Status() != status {
				return fmt.Errorf("want %d, got:\n%s", status, res)
			}
			return nil
		})
	}
	first, second := newKey(t, "1"), newKey(t, "2")
	core.Do(register(holder(first, "ann")), 500)
	published.Store(first)
	comesTo(holder(first, "ann"), 200)
	core.Do(register(holder(second, "ann")), 403)

	published.Store(second)
	comesTo(holder(second, "ann"), 200)
	core.Do(register(holder(first, "ben")), 403)

	issuer.Close()
	comesTo(holder(newKey(t, "3"), "ben"), 500)
	calling, called := call(t, holder(second, "ann").signOn(), holder(second, "ben").signOn(), core)
	calling.Media.Press().Reach(called.Media)
	calling.Hangup()
	called.Serve("BYE")
}
