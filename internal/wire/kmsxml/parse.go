package kmsxml

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

// Parse reads a response. The signature of a SignedKmsResponse is not checked, so the connection must
// be trusted. No error quotes a key.
func Parse(data []byte) (*Response, error) {
	root, err := xmltree.Parse(data)
	if err != nil {
		return nil, fmt.Errorf("KMS response: %w", err)
	}
	if root.Name == "SignedKmsResponse" {
		root = root.Child("KmsResponse")
	}
	if root == nil || root.Name != "KmsResponse" {
		return nil, fmt.Errorf("the document is not a <KmsResponse> of %s", namespace)
	}
	var p parser
	r := p.response(root)
	if p.err != nil {
		return nil, fmt.Errorf("KMS response: %w", p.err)
	}
	return r, nil
}

// parser keeps the first fault.
type parser struct{ err error }

func (p *parser) fail(e *element, format string, args ...any) {
	p.err = cmp.Or(p.err, e.Errorf(format, args...))
}

func (p *parser) response(root *element) *Response {
	r := &Response{User: root.Child("UserUri").Value(), KMS: root.Child("KmsUri").Value(), Time: p.time(root, "Time"), RequestURL: root.Child("ClientReqUrl").Value()}
	for _, kind := range []Kind{Init, KeyProv, CertCache} {
		if root.Child("KmsMessage", string(kind)) != nil {
			r.Kind = kind
		}
	}
	message := root.Child("KmsMessage", string(r.Kind))
	for _, e := range message.All("SignedKmsCertificate") {
		message.Children = append(message.Children, e.All("KmsCertificate")...)
	}
	for _, e := range message.All("KmsCertificate") {
		r.Certificates = append(r.Certificates, p.certificate(e))
	}
	for _, e := range message.All("KmsKeySet") {
		r.KeySets = append(r.KeySets, KeySet{
			KMS: p.text(e, "KmsUri"), User: p.text(e, "UserUri"), UID: p.octets(e, "UserID"), Validity: p.validity(e), Period: p.number(e, "KeyPeriodNo"),
			RSK: p.octets(e, "UserDecryptKey"), SSK: p.octets(e, "UserSigningKeySSK"), PVT: p.octets(e, "UserPubTokenPVT"),
		})
	}
	switch e := root.Child("KmsError"); {
	case e != nil:
		r.Error = &Error{p.number(e, "ErrorCode"), e.Child("ErrorMsg").Value()}
	case r.Kind == "":
		p.fail(root, "there is neither a known message nor an error")
	case r.Kind == Init && len(r.Certificates) == 0:
		p.fail(message, "<KmsCertificate> is missing")
	}
	return r
}

func (p *parser) certificate(e *element) Certificate {
	c := Certificate{
		KMS: p.text(e, "KmsUri"), External: e.Attr("Role") == "External", Validity: p.validity(e),
		Period: p.number(e, "UserKeyPeriod"), Offset: p.number(e, "UserKeyOffset"), Z: p.octets(e, "PubEncKey"), KPAK: p.octets(e, "PubAuthKey"),
	}
	if p.number(e, "UserIdFormat") != uidFormat || e.Child("ParameterSet") != nil && p.number(e, "ParameterSet") != parameterSet {
		p.fail(e, "only UserIdFormat %d with ParameterSet %d is supported", uidFormat, parameterSet)
	}
	for _, domain := range e.Child("KmsDomainList").All("KmsDomain") {
		c.Domains = append(c.Domains, domain.Value())
	}
	return c
}

func (p *parser) validity(e *element) Validity {
	revoked, err := e.Child("Revoked").Bool()
	p.err = cmp.Or(p.err, err)
	return Validity{p.time(e, "ValidFrom"), p.time(e, "ValidTo"), revoked}
}

func (p *parser) text(e *element, name string) string {
	value := e.Child(name).Value()
	if value == "" {
		p.fail(e, "<%s> is missing or empty", name)
	}
	return value
}

func (p *parser) number(e *element, name string) uint64 {
	n, err := strconv.ParseUint(p.text(e, name), 10, 64)
	if err != nil {
		p.fail(e, "<%s> is not a whole number", name)
	}
	return n
}

func (p *parser) octets(e *element, name string) []byte {
	if e.Child(name, "EncryptedKey") != nil {
		p.fail(e, "<%s> is under a transport key, which is not supported", name)
	}
	b, err := hex.DecodeString(strings.Join(strings.Fields(p.text(e, name)), ""))
	if err != nil {
		p.fail(e, "<%s> is not hexadecimal", name)
	}
	return b
}

func (p *parser) time(e *element, name string) time.Time {
	t, err := xmltree.ParseTime(e.Child(name).Value())
	if err != nil {
		p.fail(e, "<%s>: %w", name, err)
	}
	return t
}
