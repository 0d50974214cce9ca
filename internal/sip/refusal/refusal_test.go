package refusal

import (
	"errors"
	"strings"
	"testing"

	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

func TestResponse(t *testing.T) {
	for want, e := range map[string]*Error{
		`399 h "120 user is not affiliated to this group"`:     Warn(403, NotAffiliated, "x", "for the log"),
		`399 h "100 function not allowed due to local policy"`: Warn(403, NotAllowed, "x", "local policy"),
		`399 h "a \"b\"  c"`: Malformed(errors.New("a \"b\"\r\nc")),
		`399 h "the server cannot serve this request now"`: From(errors.New("private detail")),
		`399 h "` + strings.Repeat("x", 300) + `..."`:      New(400, "x", strings.Repeat("x", 5000)),
	} {
		if got := e.Response("h").Get(sipmsg.Warning); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestWarningOf(t *testing.T) {
	for _, c := range []struct {
		value string
		code  Warning
		text  string
	}{
		{`399 h "120 not, affiliated"`, 120, "not, affiliated"},
		{`305 h "bad media", 399 h "123"`, 123, ""},
		{`399 h "1000 things"`, 0, "1000 things"},
		{``, 0, ""},
	} {
		if code, text := WarningOf(new(sipmsg.Message).Add(sipmsg.Warning, c.value)); code != c.code || text != c.text {
			t.Errorf("%s: got %d %q", c.value, code, text)
		}
	}
}
