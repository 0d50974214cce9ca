package mcinfo_test

import (
	"net/url"
	"testing"

	"github.com/mcptt/mcptt/internal/wire/mcinfo"
)

func TestAGlanceMissesNothingUrgent(t *testing.T) {
	for text, want := range map[string]bool{
		"<session-type>chat</session-type>":                                            false,
		"<emergency-ind>false</emergency-ind><alert-ind>false</alert-ind>":             false,
		"<emergency-ind>true</emergency-ind><alert-ind>false</alert-ind>":              true,
		"<imminentperil-ind>1</imminentperil-ind><broadcast-ind>false</broadcast-ind>": true,
		string(mcinfo.Info{Emergency: mcinfo.True, Alert: mcinfo.False}.Marshal()):     true,
		string(mcinfo.Info{Emergency: mcinfo.False, Alert: mcinfo.True}.Marshal()):     true,
	} {
		for _, body := range []string{text, url.QueryEscape(text), url.PathEscape(text)} {
			if got := mcinfo.MayBeUrgent([]byte(body)); got != want {
				t.Errorf("%s: got %v", body, got)
			}
		}
	}
}
