package mcinfo

import (
	"fmt"
	"io"
	"log/slog"
)

// Token is an access token. It is masked when printed, logged or encoded as
// JSON, also as a field of Info; string(t) gives its text.
type Token string

func (t Token) String() string {
	if t == "" {
		return ""
	}
	return "[redacted]"
}

// Format masks the token under every verb.
func (t Token) Format(f fmt.State, _ rune) {
	_, _ = io.WriteString(f, t.String())
}

// LogValue masks the token.
func (t Token) LogValue() slog.Value {
	return slog.StringValue(t.String())
}

// MarshalText masks the token, which a JSON log would otherwise show.
func (t Token) MarshalText() ([]byte, error) {
	return []byte(t.String()), nil
}
