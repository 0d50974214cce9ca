package claims

import (
	"encoding/base64"
	"encoding/json"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/wire/ident"
)

func jwt(payload string) string {
	return "e30." + base64.RawURLEncoding.EncodeToString([]byte(payload)) + ".c2ln"
}

func roundTrips(user ident.User) bool {
	payload, _ := json.Marshal(map[string]ident.User{"mcptt_id": user})
	got, err := Subject(jwt(string(payload)))
	return err == nil && got == user
}

func TestSubject(t *testing.T) {
	if got, err := Subject(" " + jwt(`{"mcptt_id":"SIP:ann@MC.example"}`) + "\r\n"); err != nil || got != "sip:ann@mc.example" {
		t.Errorf("got %q, %v", got, err)
	}
	for raw, cause := range map[string]string{
		"opaque":                      "not a JWT",
		"a.!.c":                       "not a JWT",
		jwt(`[]`):                     "not a JWT",
		jwt(`{}`) + ".x":              "not a JWT",
		jwt(`{"MCPTT_ID":"sip:a@b"}`): "no mcptt_id",
		jwt(`{"mcptt_id":7}`):         "no mcptt_id",
		jwt(`{"mcptt_id":"ann"}`):     "not a URI",
	} {
		if _, err := Subject(raw); err == nil || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), raw) {
			t.Errorf("Subject(%q): %v, want %q", raw, err, cause)
		}
	}
}

func TestRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		if user := rapid.StringMatching(`sip:[a-zA-Zé&\\?~]{1,20}@[a-z]{1,9}`).Draw(t, "user"); !roundTrips(ident.User(user)) {
			t.Fatal("it came back changed")
		}
	})
}

func FuzzSubject(f *testing.F) {
	f.Add(`{"mcptt_id":"sip:ann@mc.example"}`)
	f.Add(jwt(`{"mcptt_id":"tel:+44"}`))
	f.Fuzz(func(t *testing.T, text string) {
		for _, raw := range []string{text, jwt(text)} {
			if user, err := Subject(raw); err == nil && !roundTrips(user) {
				t.Errorf("%q came back changed", user)
			}
		}
	})
}
