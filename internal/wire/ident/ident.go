// Package ident holds the identities of MCPTT users, groups and clients in the
// one spelling that is compared, stored and logged.
package ident

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// MaxLength is the longest identity in bytes. Floor control carries an
// identity in a field whose length is one octet.
const MaxLength = 255

// ErrInvalid is wrapped by every error of this package.
var ErrInvalid = errors.New("invalid identity")

// User is an MCPTT ID, such as sip:ann@mc.example.
type User string

// Group is an MCPTT group ID, such as sip:north@mc.example.
type Group string

// Client is an MCPTT client ID. It is opaque: real clients use UUID URNs and SIP URIs.
type Client string

// ParseUser returns the canonical form of an MCPTT ID.
func ParseUser(s string) (User, error) {
	uri, err := canonical(s)
	return User(uri), err
}

// ParseGroup returns the canonical form of an MCPTT group ID.
func ParseGroup(s string) (Group, error) {
	uri, err := canonical(s)
	return Group(uri), err
}

// ParseClient checks a client ID. Only the space around it is removed, since
// clients compare it as a string.
func ParseClient(s string) (Client, error) {
	s = strings.TrimSpace(s)
	if err := check(s); err != nil {
		return "", err
	}
	return Client(s), nil
}

// Domain returns what follows the "@", without port or parameters, or "" for
// an identity such as a tel URI that has none.
func (g Group) Domain() string {
	_, host, _ := strings.Cut(string(g), "@")
	if end := strings.IndexAny(host, ":;?"); end >= 0 {
		return host[:end]
	}
	return host
}

// Domain is as for a Group.
func (u User) Domain() string { return Group(u).Domain() }

// canonical folds the case of scheme and host, which RFC 3261 19.1.4 compares
// without case, and supplies the "sip:" that real documents sometimes lack.
func canonical(s string) (string, error) {
	s = strings.TrimSpace(s)
	if err := check(s); err != nil {
		return "", err
	}
	scheme, rest, found := strings.Cut(s, ":")
	if !found || strings.Contains(scheme, "@") {
		if !strings.Contains(s, "@") {
			return "", fmt.Errorf("%w: %q is not a URI", ErrInvalid, s)
		}
		scheme, rest = "sip", s
	}
	if !isScheme(scheme) || rest == "" || strings.HasPrefix(rest, "@") || strings.HasSuffix(rest, "@") {
		return "", fmt.Errorf("%w: %q is not a URI", ErrInvalid, s)
	}
	if user, host, found := strings.Cut(rest, "@"); found {
		rest = user + "@" + strings.ToLower(host)
	}
	uri := strings.ToLower(scheme) + ":" + rest
	return uri, check(uri)
}

func check(s string) error {
	switch {
	case s == "":
		return fmt.Errorf("%w: it is empty", ErrInvalid)
	case len(s) > MaxLength:
		return fmt.Errorf("%w: it is longer than %d bytes", ErrInvalid, MaxLength)
	case !utf8.ValidString(s):
		return fmt.Errorf("%w: %q is not UTF-8", ErrInvalid, s)
	case strings.ContainsFunc(s, forbidden):
		return fmt.Errorf("%w: %q holds a space, a control character, a quote or an angle bracket", ErrInvalid, s)
	}
	return nil
}

func forbidden(r rune) bool {
	return r == ' ' || r == '"' || r == '<' || r == '>' || !unicode.IsPrint(r)
}

func isScheme(s string) bool {
	for i, r := range s {
		letter := 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z'
		if !letter && (i == 0 || !strings.ContainsRune("0123456789+-.", r)) {
			return false
		}
	}
	return s != ""
}
