// Package xmlprotect encrypts and signs the XML bodies of a SIP message for one hop (TS 24.379 6.6 and F.1.3, TS 33.180 9.3).
package xmlprotect

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// Each error of Open wraps one of these, unless the body is not even MIME. None quotes what was encrypted.
var (
	ErrIntegrity  = errors.New("the XML fails its integrity check")
	ErrDecryption = errors.New("the XML cannot be decrypted")
)

// Key protects one hop. The zero Key is that of a plain hop, and leaves messages as they are.
type Key struct {
	// XPK is the CSK or the SPK.
	XPK *keys.Key
	// User is the MCPTT ID of a CSK's client, and empty for an SPK.
	User string
}

// derived is the two keys of TS 33.180 F.1.4, and the name that they go by.
type derived struct {
	name      string
	cipher    cipher.AEAD
	integrity []byte
}

func (k Key) derive() derived {
	id := k.XPK.ID.Bytes()
	key := func(fc byte) []byte { return k.XPK.Derive(fc, []byte(k.User), id)[keys.Size:] }
	block, _ := aes.NewCipher(key(0x51))           // it fails only for another size
	aead, _ := cipher.NewGCMWithRandomNonce(block) // likewise
	return derived{base64.StdEncoding.EncodeToString(id), aead, key(0x52)}
}

// covered reports whether a body has to be signed. An IMS core has no key for the one that it adds.
func covered(p body.Part) bool {
	t := string(p.Type)
	return (strings.HasSuffix(t, "+xml") || strings.HasSuffix(t, "/xml")) && p.Type != body.Signatures && t != "application/3gpp-ims+xml"
}

// Seal returns a copy of a message with its XML encrypted and signed, or the message itself if it has none.
func (k Key) Seal(m *sipmsg.Message) *sipmsg.Message {
	if k.XPK == nil {
		return m
	}
	parts, _ := partsOf(m) // what is not MIME goes unsigned, and is refused
	if !slices.ContainsFunc(parts, covered) {
		return m
	}
	d := k.derive()
	parts = slices.DeleteFunc(parts, isSignatures)
	for i, p := range parts {
		if covered(p) {
			p.Data = d.encrypt(p)
			if p.ID == "" {
				p.ID = newContentID()
			}
			parts[i] = p.AsSent()
		}
	}
	return with(m, append(parts, d.sign(parts)))
}

// Open is the reverse of Seal. Every XML body must be signed; its elements need not be encrypted.
func (k Key) Open(m *sipmsg.Message) (*sipmsg.Message, error) {
	if k.XPK == nil {
		return m, nil
	}
	parts, err := partsOf(m)
	if err != nil {
		return nil, err
	}
	if !slices.ContainsFunc(parts, covered) && !slices.ContainsFunc(parts, isSignatures) {
		return m, nil
	}
	d := k.derive()
	if err := d.verify(parts); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrIntegrity, err)
	}
	parts = slices.DeleteFunc(parts, isSignatures)
	if err := d.decryptAll(parts); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrDecryption, err)
	}
	return with(m, parts), nil
}

// WithoutXML returns a copy of a message that has only the bodies which need no signature.
func WithoutXML(m *sipmsg.Message) *sipmsg.Message {
	parts, _ := partsOf(m) // nothing is left of what is not MIME
	return with(m, slices.DeleteFunc(parts, func(p body.Part) bool { return covered(p) || isSignatures(p) }))
}

func isSignatures(p body.Part) bool { return p.Type == body.Signatures }

// partsOf gives a lone body the header fields that the message has for it.
func partsOf(m *sipmsg.Message) (body.Parts, error) {
	parts, err := body.Parse(m.Get(sipmsg.ContentType), m.Body)
	if len(parts) == 1 && parts[0].ID == "" && parts[0].Disposition == "" {
		parts[0].ID, parts[0].Disposition = strings.Trim(m.Get(sipmsg.ContentID), "<> "), m.Get(sipmsg.ContentDisposition)
	}
	return parts, err
}

// with is the reverse of partsOf.
func with(m *sipmsg.Message, parts body.Parts) *sipmsg.Message {
	m = m.Clone().SetBody(parts.Marshal()).Set(sipmsg.ContentID, "").Set(sipmsg.ContentDisposition, "")
	if len(parts) == 1 {
		if m.Add(sipmsg.ContentDisposition, parts[0].Disposition); parts[0].ID != "" {
			m.Add(sipmsg.ContentID, "<"+parts[0].ID+">")
		}
	}
	return m
}

// unbase64 allows the white space that XML does.
func unbase64(text string) ([]byte, error) {
	return base64.StdEncoding.DecodeString(strings.Join(strings.Fields(text), ""))
}
