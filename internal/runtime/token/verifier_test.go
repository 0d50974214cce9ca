package token

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/hmac"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"strings"
	"testing"
	"time"
)

// These tests make tokens and key sets from RFC 7515 and 7518, with no JOSE library.

const (
	ann    = "sip:ann@mc.example"
	idms   = "https://idms.example"
	moment = 1_800_000_000
)

type object = map[string]any

type signer struct {
	alg, kid, jwk string
	sign          func(input []byte) []byte
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func b64(b []byte) string { return base64.RawURLEncoding.EncodeToString(b) }

func ecSigner(kid string) signer {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	point := must(key.PublicKey.Bytes())
	jwk := fmt.Sprintf(`{"kty":"EC","crv":"P-256","kid":%q,"x":%q,"y":%q}`, kid, b64(point[1:33]), b64(point[33:]))
	return signer{"ES256", kid, jwk, func(input []byte) []byte {
		digest := sha256.Sum256(input)
		r, s, err := ecdsa.Sign(rand.Reader, key, digest[:])
		return must(append(r.FillBytes(make([]byte, 32)), s.FillBytes(make([]byte, 32))...), err)
	}}
}

func rsaSigner(key *rsa.PrivateKey, alg string, hash crypto.Hash) signer {
	return signer{alg, "rsa", fmt.Sprintf(`{"kty":"RSA","kid":"rsa","e":"AQAB","n":%q}`, b64(key.N.Bytes())), func(input []byte) []byte {
		h := hash.New()
		h.Write(input)
		return must(rsa.SignPKCS1v15(nil, key, hash, h.Sum(nil)))
	}}
}

func jwks(keys ...string) []byte { return []byte(`{"keys":[` + strings.Join(keys, ",") + `]}`) }

// token is good but for the changes. A nil value removes a claim.
func (s signer) token(changes object) string {
	body := object{"iss": idms, "aud": "mcptt", "exp": moment + 3600, "scope": "openid 3gpp:mc:ptt_service", "mcptt_id": ann}
	maps.Copy(body, changes)
	maps.DeleteFunc(body, func(_ string, value any) bool { return value == nil })
	input := b64(must(json.Marshal(object{"alg": s.alg, "kid": s.kid}))) + "." + b64(must(json.Marshal(body)))
	return input + "." + b64(s.sign([]byte(input)))
}

// check expects ann where cause is empty.
func check(t *testing.T, v *Verifier, raw, cause string) {
	t.Helper()
	user, err := v.Verify(t.Context(), raw)
	if cause == "" {
		if err != nil || user != ann {
			t.Errorf("got %q, %v", user, err)
		}
		return
	}
	if user != "" || err == nil || !strings.Contains(err.Error(), cause) || errors.Is(err, ErrIssuerUnavailable) != (cause == "unavailable") {
		t.Fatalf("got %q, %v; want %q", user, err, cause)
	}
	for part := range strings.SplitSeq(raw, ".") {
		if part != "" && strings.Contains(err.Error(), part) {
			t.Errorf("the error quotes the token: %v", err)
		}
	}
}

func TestVerify(t *testing.T) {
	rsaKey := must(rsa.GenerateKey(rand.Reader, 2048))
	ec, rs := ecSigner("ec"), rsaSigner(rsaKey, "RS256", crypto.SHA256)
	confused := signer{alg: "HS256", kid: "rsa", sign: func(input []byte) []byte {
		mac := hmac.New(sha256.New, must(x509.MarshalPKIXPublicKey(&rsaKey.PublicKey)))
		mac.Write(input)
		return mac.Sum(nil)
	}}
	good, bob := strings.Split(ec.token(nil), "."), strings.Split(ec.token(object{"mcptt_id": "sip:bob@mc.example"}), ".")
	v := must(NewVerifier(Config{Issuer: idms, Audience: "mcptt", JWKS: append([]byte("\ufeff"), jwks(`{"kty":"new"}`, rs.jwk, ec.jwk)...)}))
	v.now = func() time.Time { return time.Unix(moment, 0) }

	for name, c := range map[string]struct{ raw, cause string }{
		"ES256":               {ec.token(nil), ""},
		"RS256":               {rs.token(nil), ""},
		"no key id":           {signer{alg: "ES256", sign: ec.sign}.token(nil), ""},
		"space around":        {"\n  " + ec.token(nil) + "\n", ""},
		"scope array":         {ec.token(object{"scope": []string{"openid", "3gpp:mc:ptt_service"}}), ""},
		"Rel-13 scope":        {ec.token(object{"scope": []string{"3gpp:mcptt:ptt_server"}}), ""},
		"audience array":      {ec.token(object{"aud": []string{"other", "mcptt"}}), ""},
		"identity spelling":   {ec.token(object{"mcptt_id": "SIP:ann@MC.Example"}), ""},
		"empty":               {"", "not a JWT"},
		"opaque":              {"2YotnFZFEjr1zCsicMWpAA", "not a JWT"},
		"alg none":            {signer{alg: "none", sign: func([]byte) []byte { return nil }}.token(nil), "RS256 or ES256"},
		"HS256 confusion":     {confused.token(nil), "RS256 or ES256"},
		"RS512":               {rsaSigner(rsaKey, "RS512", crypto.SHA512).token(nil), "RS256 or ES256"},
		"tampered":            {good[0] + "." + bob[1] + "." + good[2], "signature"},
		"signature cut off":   {good[0] + "." + good[1] + ".", "signature"},
		"another's key":       {ecSigner("ec").token(nil), "signature"},
		"expired":             {ec.token(object{"exp": moment - 1}), "expired at 2027-01-15T07:59:59Z"},
		"no expiry":           {ec.token(object{"exp": nil}), "no expiry"},
		"not yet valid":       {ec.token(object{"nbf": moment + 600}), "not before"},
		"another issuer":      {ec.token(object{"iss": idms + "/other"}), "different provider"},
		"another audience":    {ec.token(object{"aud": "other"}), "audience"},
		"no audience":         {ec.token(object{"aud": nil}), "audience"},
		"no scope":            {ec.token(object{"scope": nil}), "scope"},
		"longer scope":        {ec.token(object{"scope": "3gpp:mc:ptt_service_x"}), "scope"},
		"no identity":         {ec.token(object{"mcptt_id": nil}), "mcptt_id"},
		"identity with break": {ec.token(object{"mcptt_id": ann + "\r\nVia: x"}), "mcptt_id"},
	} {
		t.Run(name, func(t *testing.T) { check(t, v, c.raw, c.cause) })
	}
	v.audience = ""
	check(t, v, ec.token(object{"aud": "other"}), "")
}

func TestBadConfiguration(t *testing.T) {
	ec := ecSigner("ec").jwk
	short := rsaSigner(must(rsa.GenerateKey(rand.Reader, 1024)), "RS256", crypto.SHA256).jwk
	unusable := jwks(`{"kty":"oct","k":"c2VjcmV0"}`, `{"use":"enc",`+ec[1:], `{"alg":"ECDH-ES",`+ec[1:], short)
	for cause, config := range map[string]Config{
		"no token issuer": {JWKS: jwks(ec)},
		"URL":             {Issuer: LocalIssuer},
		"not a JSON":      {Issuer: idms, JWKS: []byte{}},
		"has no RS256":    {Issuer: idms, JWKS: unusable},
	} {
		if _, err := NewVerifier(config); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}
