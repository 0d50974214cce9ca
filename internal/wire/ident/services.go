package ident

import (
	"fmt"
	"strings"
)

// Services holds the public service identities of one MCPTT system.
type Services struct {
	Domain         string
	Participating  string
	PreEstablished string
	Controlling    string
	NonControlling string
	// GMS signs group keys.
	GMS string
}

// ServicesOf returns the identities of the system with this domain.
func ServicesOf(domain string) (Services, error) {
	domain = strings.ToLower(domain)
	if domain == "" || strings.ContainsFunc(domain, func(r rune) bool { return !strings.ContainsRune("abcdefghijklmnopqrstuvwxyz0123456789.-", r) }) {
		return Services{}, fmt.Errorf("%w: %q is not a domain name", ErrInvalid, domain)
	}
	return Services{domain, "sip:participating@" + domain, "sip:pre-established@" + domain, "sip:controlling@" + domain, "sip:non-controlling@" + domain, "sip:gms@" + domain}, nil
}
