// Package claims reads the MCPTT claims of an access token. It verifies
// nothing, and so needs no library: a server uses package token.
package claims

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/mcptt/mcptt/internal/wire/ident"
)

// ErrMalformed is the error for text that is not a JWT.
var ErrMalformed = errors.New("the access token is not a JWT")

// Set is the claims of a token. It is a map because claim names, unlike the
// struct fields of encoding/json, are case-sensitive (RFC 7519 7.3).
type Set map[string]json.RawMessage

// Subject returns the MCPTT ID that a token claims, without verifying it. It
// tells a client who it is, and must never decide what anybody may do.
func Subject(raw string) (ident.User, error) {
	set, err := Unverified(raw)
	if err != nil {
		return "", err
	}
	return set.User()
}

// Unverified returns what a token claims. It must never decide what anybody may do.
func Unverified(raw string) (Set, error) {
	parts := strings.SplitN(strings.TrimSpace(raw), ".", 4)
	if len(parts) != 3 {
		return nil, ErrMalformed
	}
	var set Set
	payload, err := base64.RawURLEncoding.DecodeString(strings.TrimRight(parts[1], "="))
	if err != nil || json.Unmarshal(payload, &set) != nil {
		return nil, ErrMalformed
	}
	return set, nil
}

// Text returns a claim that is a string, and otherwise "".
func (s Set) Text(name string) (text string) {
	_ = json.Unmarshal(s[name], &text) // it leaves the text empty
	return text
}

// Expiry returns the exp claim. A token without one has expired long ago.
func (s Set) Expiry() time.Time {
	var number json.Number
	_ = json.Unmarshal(s["exp"], &number) // it leaves the number empty
	seconds, _ := number.Float64()
	return time.Unix(int64(seconds), 0)
}

// User returns the mcptt_id claim.
func (s Set) User() (ident.User, error) {
	var id string
	if json.Unmarshal(s["mcptt_id"], &id) != nil {
		return "", errors.New("the access token has no mcptt_id claim that is a string")
	}
	user, err := ident.ParseUser(id)
	if err != nil {
		return "", fmt.Errorf("the access token's mcptt_id: %w", err)
	}
	return user, nil
}

// Scopes returns the scope claim, which issuers write as a string with spaces or as an array.
func (s Set) Scopes() []string {
	var text string
	if json.Unmarshal(s["scope"], &text) == nil {
		return strings.Fields(text)
	}
	var list []string
	if json.Unmarshal(s["scope"], &list) == nil {
		return strings.Fields(strings.Join(list, " "))
	}
	return nil
}
