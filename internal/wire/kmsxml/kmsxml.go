// Package kmsxml reads and writes the responses of a key management server (TS 33.180 annex D).
package kmsxml

import (
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

// The requests, each a POST with a bearer token.
const (
	PathInit      = "/keymanagement/identity/v1/init"
	PathKeyProv   = "/keymanagement/identity/v1/keyprov"
	PathCertCache = "/keymanagement/identity/v1/certcache"
)

const (
	namespace = "urn:3gpp:ns:mcsecKMSInterface:1.0"
	// uidFormat is the hashed UID, and parameterSet that of RFC 6509.
	uidFormat, parameterSet = 2, 1
)

// Kind is the request that a response answers.
type Kind string

// The kinds.
const (
	Init      Kind = "KmsInit"
	KeyProv   Kind = "KmsKeyProv"
	CertCache Kind = "KmsCertCache"
)

// Response is a KmsResponse.
type Response struct {
	User, KMS  string
	Time       time.Time
	RequestURL string
	// Kind is empty where there is only an Error.
	Kind Kind
	// Certificates are for Init, which has one, and CertCache. KeySets are for KeyProv.
	Certificates []Certificate
	KeySets      []KeySet
	Error        *Error
}

// Error is a KmsError.
type Error struct {
	Code    uint64
	Message string
}

func (e *Error) Error() string {
	return fmt.Sprintf("the KMS reports error %d: %.200q", e.Code, e.Message)
}

// Validity limits a certificate or key set. A zero time is no limit.
type Validity struct {
	From, To time.Time
	Revoked  bool
}

// Certificate is a KmsCertificate.
type Certificate struct {
	KMS string
	// External marks the certificate of another KMS than the one that answers.
	External bool
	Validity Validity
	// Period and Offset are in seconds.
	Period, Offset uint64
	Z, KPAK        []byte
	// Domains are those whose users the KMS serves, if it says.
	Domains []string
}

// KeySet is a KmsKeySet.
type KeySet struct {
	KMS, User string
	UID       []byte
	Validity  Validity
	// Period is the key period's number.
	Period   uint64
	RSK, SSK Secret
	PVT      []byte
}

// Secret is a key that does not print.
type Secret []byte

// Format implements fmt.Formatter.
func (Secret) Format(f fmt.State, _ rune) { fmt.Fprint(f, "secret") }

// MarshalText keeps it out of JSON and logs too.
func (Secret) MarshalText() ([]byte, error) { return []byte("secret"), nil }

type element = xmltree.Element

// parent leaves out the children that are nil.
func parent(name string, children ...*element) *element {
	e := &element{Space: namespace, Name: name}
	for _, child := range children {
		if child != nil {
			e.Children = append(e.Children, child)
		}
	}
	return e
}

func text(name, value string) *element { return &element{Space: namespace, Name: name, Text: value} }

func number(name string, n uint64) *element { return text(name, strconv.FormatUint(n, 10)) }

func octets(name string, b []byte) *element {
	return text(name, strings.ToUpper(hex.EncodeToString(b)))
}

func moment(name string, t time.Time) *element {
	if t.IsZero() {
		return nil
	}
	return text(name, t.UTC().Format(time.RFC3339Nano))
}

func revoked(v Validity) *element {
	if !v.Revoked {
		return nil
	}
	return text("Revoked", "true")
}

func versioned(version string, e *element) *element {
	e.Attrs = append(e.Attrs, xmltree.Attr{Name: "Version", Value: version})
	return e
}

// Marshal returns the document.
func (r *Response) Marshal() []byte {
	root := parent("KmsResponse", text("UserUri", r.User), text("KmsUri", r.KMS), moment("Time", r.Time), text("ClientReqUrl", r.RequestURL))
	if r.Kind != "" {
		message := versioned("1.0.0", parent(string(r.Kind)))
		for _, c := range r.Certificates {
			message.Children = append(message.Children, c.element())
		}
		for _, k := range r.KeySets {
			message.Children = append(message.Children, k.element())
		}
		root.Children = append(root.Children, parent("KmsMessage", message))
	}
	if r.Error != nil {
		root.Children = append(root.Children, parent("KmsError", number("ErrorCode", r.Error.Code), text("ErrorMsg", r.Error.Message)))
	}
	return xmltree.Marshal(root)
}

func (c *Certificate) element() *element {
	var domains *element
	if len(c.Domains) > 0 {
		domains = parent("KmsDomainList")
		for _, domain := range c.Domains {
			domains.Children = append(domains.Children, text("KmsDomain", domain))
		}
	}
	e := versioned("1.1.0", parent("KmsCertificate", text("KmsUri", c.KMS),
		moment("ValidFrom", c.Validity.From), moment("ValidTo", c.Validity.To), revoked(c.Validity),
		number("UserIdFormat", uidFormat), number("UserKeyPeriod", c.Period), number("UserKeyOffset", c.Offset),
		octets("PubEncKey", c.Z), octets("PubAuthKey", c.KPAK), number("ParameterSet", parameterSet), domains))
	role := "Root"
	if c.External {
		role = "External"
	}
	e.Attrs = append(e.Attrs, xmltree.Attr{Name: "Role", Value: role})
	return e
}

func (k *KeySet) element() *element {
	return versioned("1.1.0", parent("KmsKeySet", text("KmsUri", k.KMS), text("UserUri", k.User), octets("UserID", k.UID),
		moment("ValidFrom", k.Validity.From), moment("ValidTo", k.Validity.To), number("KeyPeriodNo", k.Period), revoked(k.Validity),
		octets("UserDecryptKey", k.RSK), octets("UserSigningKeySSK", k.SSK), octets("UserPubTokenPVT", k.PVT)))
}
