package xmlprotect

import (
	"bytes"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

const (
	signatureSpace = "http://www.w3.org/2000/09/xmldsig#"
	hmacSHA256     = "http://www.w3.org/2001/04/xmldsig-more#hmac-sha256"
	digestSHA256   = encSpace + "sha256"
	// maxSignatures is in bytes, and has room for a signature on each of body.MaxParts.
	maxSignatures = 32 << 10
)

// The signatures are written in canonical form, which xmltree's empty tags are not.
const (
	signedInfoFormat = `<SignedInfo xmlns="` + signatureSpace + `">` +
		`<CanonicalizationMethod Algorithm="http://www.w3.org/TR/2001/REC-xml-c14n-20010315"></CanonicalizationMethod>` +
		`<SignatureMethod Algorithm="` + hmacSHA256 + `"></SignatureMethod><Reference URI="cid:%s">` +
		`<DigestMethod Algorithm="` + digestSHA256 + `"></DigestMethod><DigestValue>%s</DigestValue></Reference></SignedInfo>`
	signatureFormat = `<Signature xmlns="` + signatureSpace + `">%s<SignatureValue>%s</SignatureValue><KeyInfo><KeyName>%s</KeyName></KeyInfo></Signature>`
)

func newContentID() string { return rand.Text()[:12] + "@mcptt.invalid" }

func (d derived) mac(signedInfo []byte) []byte {
	h := hmac.New(sha256.New, d.integrity)
	h.Write(signedInfo)
	return h.Sum(nil)
}

// sign returns the body that has a signature for each XML body.
func (d derived) sign(parts body.Parts) body.Part {
	data, text := []byte(`<signatures xmlns="urn:3gpp:ns:mcpttSignedDoc:1.0">`), base64.StdEncoding.EncodeToString
	for _, p := range parts {
		if covered(p) {
			digest := sha256.Sum256(p.Data)
			signedInfo := fmt.Appendf(nil, signedInfoFormat, strings.ReplaceAll(url.PathEscape(p.ID), "&", "%26"), text(digest[:]))
			data = fmt.Appendf(data, signatureFormat, signedInfo, text(d.mac(signedInfo)), d.name)
		}
	}
	return body.Part{Type: body.Signatures, Data: append(data, "</signatures>"...)}
}

// verify checks that each XML body is signed, and that each signed body is there.
func (d derived) verify(parts body.Parts) error {
	references, err := d.references(parts.Find(body.Signatures))
	if err != nil {
		return err
	}
	signed := make([]bool, len(parts))
	for _, reference := range references {
		id, _ := url.PathUnescape(strings.TrimPrefix(reference.Attr("URI"), "cid:")) // empty after an error
		i := slices.IndexFunc(parts, func(p body.Part) bool { return p.ID == id && id != "" })
		if i < 0 {
			return fmt.Errorf("the signed body %.80q is missing", reference.Attr("URI"))
		}
		if method := reference.Child("DigestMethod").Attr("Algorithm"); method != digestSHA256 {
			return fmt.Errorf("the digest is %.80q, not SHA-256", method)
		}
		said, _ := unbase64(reference.Child("DigestValue").Value()) // what is not base64 does not match
		if digest := sha256.Sum256(parts[i].Data); !bytes.Equal(said, digest[:]) {
			return fmt.Errorf("the %.80s body is not the one that was signed", parts[i].Type)
		}
		signed[i] = true
	}
	for i, p := range parts {
		if covered(p) && !signed[i] {
			return fmt.Errorf("the %.80s body is not signed", p.Type)
		}
	}
	return nil
}

// references returns those of every signature. They are read from the very bytes that the signature is over.
func (d derived) references(signatures []byte) (references []*xmltree.Element, _ error) {
	if len(signatures) == 0 {
		return nil, nil
	}
	if len(signatures) > maxSignatures {
		return nil, fmt.Errorf("the signatures exceed the limit of %d bytes", maxSignatures)
	}
	all, err := readSignatures(signatures)
	if err != nil {
		return nil, fmt.Errorf("the signatures: %w", err)
	}
	for _, s := range all {
		value, _ := unbase64(string(s.value)) // what is not base64 does not match
		i := slices.IndexFunc(s.forms[:], func(f form) bool { return hmac.Equal(value, d.mac(f.text)) })
		if i < 0 {
			return nil, errors.New("a signature is not HMAC-SHA-256 under this hop's key")
		}
		signedInfo, err := xmltree.Parse(s.forms[i].text)
		if err != nil {
			return nil, fmt.Errorf("SignedInfo: %w", err)
		}
		if references = append(references, signedInfo.All("Reference")...); len(references) > body.MaxParts {
			return nil, fmt.Errorf("there are more references than the limit of %d", body.MaxParts)
		}
	}
	return references, nil
}
