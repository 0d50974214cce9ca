package sipmsg

import (
	"cmp"
	"errors"
	"net/netip"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"
)

// DefaultPort is the port of a URI or Via that names none.
const DefaultPort = 5060

var (
	errAddress = errors.New("malformed address")
	errURI     = errors.New("malformed URI")
)

// Address is a value of From, To, Contact, Route or P-Asserted-Identity, without its display name.
type Address struct {
	URI    string
	Params Params
}

// ParseAddress reads a name-addr or addr-spec with its parameters.
func ParseAddress(value string) (Address, error) {
	var a Address
	if open := indexOutside(value, '<'); open >= 0 {
		uri, rest, closed := strings.Cut(value[open+1:], ">")
		if !closed {
			return Address{}, errAddress
		}
		a = Address{strings.TrimSpace(uri), Params(strings.TrimLeft(rest, "; \t"))}
	} else {
		a.URI, a.Params = CutParams(value)
	}
	if !plausibleURI(a.URI) {
		return Address{}, errAddress
	}
	return a, nil
}

// String returns the address in angle brackets, with its parameters.
func (a Address) String() string {
	if a.Params == "" {
		return "<" + a.URI + ">"
	}
	return "<" + a.URI + ">;" + string(a.Params)
}

func plausibleURI(s string) bool {
	scheme, rest, _ := strings.Cut(s, ":")
	return isToken(scheme) && rest != "" && !strings.ContainsFunc(s, func(r rune) bool {
		return r <= ' ' || r == 0x7f || r == '"' || r == '<' || r == '>'
	})
}

// URI is the part of a URI that routing needs. Only sip and sips URIs have more than a Scheme.
type URI struct {
	Scheme string
	User   string
	Host   string // in lower case
	Port   uint16
	Params Params
}

// ParseURI reads a URI.
func ParseURI(s string) (URI, error) {
	var parsed sip.Uri
	if !plausibleURI(s) || sip.ParseUri(s, &parsed) != nil || parsed.Port < 0 || parsed.Port > 0xffff {
		return URI{}, errURI
	}
	uri := URI{Scheme: parsed.Scheme, User: parsed.User, Host: strings.ToLower(parsed.Host), Port: uint16(parsed.Port)}
	if uri.Host == "" && (uri.Scheme == "sip" || uri.Scheme == "sips") {
		return URI{}, errURI
	}
	if parsed.UriParams.Length() > 0 {
		uri.Params = Params(parsed.UriParams.ToString(';'))
	}
	return uri, nil
}

// AddrPort returns the URI's address if its host is an IP address.
func (u URI) AddrPort() (netip.AddrPort, bool) { return literal(u.Host, u.port()) }

// TLS reports whether the URI asks for TLS, by its scheme or its transport.
func (u URI) TLS() bool {
	protocol, _ := u.Params.Get("transport")
	return strings.EqualFold(u.Scheme, "sips") || strings.EqualFold(protocol, "tls")
}

// port follows RFC 3261 19.1.2.
func (u URI) port() uint16 {
	if u.Port == 0 && u.TLS() {
		return DefaultPort + 1
	}
	return cmp.Or(u.Port, DefaultPort)
}

func literal(host string, port uint16) (netip.AddrPort, bool) {
	addr, err := netip.ParseAddr(strings.Trim(host, "[]"))
	if port == 0 {
		port = DefaultPort
	}
	return netip.AddrPortFrom(addr.Unmap(), port), err == nil
}

// HostPort returns the URI's host with its port, or the default one.
func (u URI) HostPort() string {
	return u.Host + ":" + strconv.Itoa(int(u.port()))
}
