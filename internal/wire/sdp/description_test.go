package sdp_test

import (
	"strings"
	"testing"

	"github.com/mcptt/mcptt/internal/wire/sdp"
)

func TestMIKEY(t *testing.T) {
	secret := []string{"mikey c2VjcmV0"}
	for name, c := range map[string]struct {
		key  sdp.KeyMgmt
		want string
		fits bool
	}{
		"none":              {sdp.KeyMgmt{}, "", true},
		"for the session":   {sdp.KeyMgmt{Session: secret}, "secret", true},
		"one for both":      {sdp.KeyMgmt{Audio: secret, Floor: secret}, "secret", true},
		"the longest":       {sdp.KeyMgmt{Audio: []string{"mikey " + strings.Repeat("YWFh", 333) + "YQ=="}}, strings.Repeat("a", 1000), true},
		"too long":          {key: sdp.KeyMgmt{Audio: []string{"mikey " + strings.Repeat("YWFh", 333) + "YWE="}}},
		"two":               {key: sdp.KeyMgmt{Audio: secret, Floor: []string{"mikey YWFh"}}},
		"another protocol":  {key: sdp.KeyMgmt{Session: []string{"other c2VjcmV0"}}},
		"not base64":        {key: sdp.KeyMgmt{Session: []string{"mikey !"}}},
		"without a message": {key: sdp.KeyMgmt{Session: []string{"mikey"}}},
	} {
		if got, fits := c.key.MIKEY(); fits != c.fits || fits && string(got) != c.want {
			t.Errorf("%s: got %.20q, %v", name, got, fits)
		}
	}
}

func TestFirstMIKEY(t *testing.T) {
	for _, c := range []struct {
		keys sdp.KeyMgmt
		want string
	}{
		{sdp.KeyMgmt{}, ""},
		{sdp.MIKEY([]byte("abc")), "abc"},
		{sdp.KeyMgmt{Session: []string{"other AAAA", " mikey  YWJj "}}, "abc"},
		{sdp.KeyMgmt{Session: []string{"mikey YWJj"}, Audio: []string{"mikey eHl6"}}, "xyz"},
		{sdp.KeyMgmt{Session: []string{"mikey YWJj"}, Audio: []string{"mikey ?"}}, ""},
		{sdp.KeyMgmt{Floor: []string{"mikey YWJj"}}, ""},
	} {
		if got := c.keys.FirstMIKEY(); string(got) != c.want {
			t.Errorf("%v gives %q, want %q", c.keys, got, c.want)
		}
	}
}
