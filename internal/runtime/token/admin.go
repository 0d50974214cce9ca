package token

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mcptt/mcptt/internal/runtime/token/claims"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

// Scope is a right in the admin API. Neither includes the other.
type Scope string

const (
	// AdminRead allows what has no side effects.
	AdminRead Scope = "mcptt:admin:read"
	// AdminWrite allows changes.
	AdminWrite Scope = "mcptt:admin:write"
)

// Bearer is whom a verified token stands for.
type Bearer struct {
	Subject string
	// User is empty if the token has no mcptt_id.
	User   ident.User
	Expiry time.Time

	scopes []string
}

// May reports whether the token has the scope.
func (b Bearer) May(scope Scope) bool { return slices.Contains(b.scopes, string(scope)) }

// Verifiers accepts the tokens of any of several issuers.
type Verifiers []*Verifier

// Identify verifies a token, whatever its scopes.
func (all Verifiers) Identify(ctx context.Context, raw string) (Bearer, error) {
	raw = strings.TrimSpace(raw)
	unverified, err := claims.Unverified(raw)
	if err != nil {
		return Bearer{}, err
	}
	var first error
	for _, v := range all {
		if v.issuer != unverified.Text("iss") {
			continue
		}
		set, err := v.verifiedClaims(ctx, raw)
		if err == nil {
			return bearerOf(set)
		}
		first = cmp.Or(first, err)
	}
	return Bearer{}, cmp.Or(first, errors.New("the access token is from an issuer that is not trusted here"))
}

func bearerOf(set claims.Set) (b Bearer, err error) {
	b = Bearer{Subject: set.Text("sub"), Expiry: set.Expiry(), scopes: set.Scopes()}
	if _, named := set["mcptt_id"]; named {
		b.User, err = set.User()
	}
	return b, err
}

// IssueAdmin returns a token for the admin API. The user may be empty.
func (i *Issuer) IssueAdmin(subject string, user ident.User, lifetime time.Duration, scopes ...Scope) (string, error) {
	if lifetime < time.Second {
		return "", fmt.Errorf("a token's lifetime must be a second or more, not %s", lifetime)
	}
	names := make([]string, len(scopes))
	for k, scope := range scopes {
		names[k] = string(scope)
	}
	return i.sign(subject, user, strings.Join(names, " "), lifetime)
}
