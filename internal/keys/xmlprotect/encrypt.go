package xmlprotect

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/recipients"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

const (
	encSpace  = "http://www.w3.org/2001/04/xmlenc#"
	aesGCM    = "http://www.w3.org/2009/xmlenc11#aes128-gcm"
	uriCipher = "128-aes-gcm"
	uriDomain = "mc1-encryption.3gppnetwork.org"
	ivSize    = 12
)

// hasSecretElements reports whether a body's schema lets elements be encrypted.
func hasSecretElements(t body.MediaType) bool { return t == body.Info || t == body.Location }

// secretElement reports whether an element of such a body is sent encrypted.
func secretElement(t body.MediaType, e *xmltree.Element) bool {
	switch e.Name {
	case "mcptt-access-token", "mcptt-request-uri", "mcptt-calling-user-id", "mcptt-called-party-id", "mcptt-calling-group-id",
		"emergency-ind", "alert-ind", "imminentperil-ind", "originated-by", "mcptt-client-id": // F.1.3, 1
		return true
	case "associated-group-id", "functional-alias-URI", "called-functional-alias-URI", "non-acknowledged-user": // identities of the same type
		return true
	}
	// What a sender has encrypted for somebody else is wrapped, so that the next hop does not fail over it.
	return t == body.Location && e.Attr("type") == "Normal" || e.Child("EncryptedData") != nil
}

// secretAttributes returns the names of the attributes that hold identities in a body.
func secretAttributes(t body.MediaType) []string {
	switch t {
	case body.ResourceLists:
		return []string{"uri"}
	case body.PIDF:
		return []string{"entity", "id", "group", "client", "user", "functionalAliasID"}
	case body.ConferenceInfo:
		return []string{"entity"}
	case body.PocSettings:
		return []string{"id"}
	default:
		return nil
	}
}

// edit returns a body after visit has seen its elements, but not those within one that it has replaced.
// What cannot be parsed is left for its reader to refuse.
func edit(p body.Part, visit func(*xmltree.Element) (replaced bool, err error)) ([]byte, error) {
	if !hasSecretElements(p.Type) && secretAttributes(p.Type) == nil {
		return p.Data, nil
	}
	root, _ := xmltree.Parse(p.Data)
	if root == nil {
		return p.Data, nil
	}
	for open := []*xmltree.Element{root}; len(open) > 0; open = open[1:] {
		if replaced, err := visit(open[0]); err != nil {
			return nil, open[0].Errorf("%w", err)
		} else if !replaced {
			open = append(open, open[0].Children...)
		}
	}
	return xmltree.Marshal(root), nil
}

func (d derived) encrypt(p body.Part) []byte {
	attributes := secretAttributes(p.Type)
	data, _ := edit(p, func(e *xmltree.Element) (bool, error) { // this visit never fails
		for i, attr := range e.Attrs {
			if slices.Contains(attributes, attr.Name) {
				e.Attrs[i].Value = d.encryptURI(attr.Value)
			}
		}
		secret := hasSecretElements(p.Type) && secretElement(p.Type, e)
		if secret {
			d.encryptContent(e)
		}
		return secret, nil
	})
	return data
}

// decryptAll works in place.
func (d derived) decryptAll(parts body.Parts) (err error) {
	for i, p := range parts {
		attributes := secretAttributes(p.Type)
		parts[i].Data, err = edit(p, func(e *xmltree.Element) (_ bool, err error) {
			for i, attr := range e.Attrs {
				if slices.Contains(attributes, attr.Name) {
					if e.Attrs[i].Value, err = d.decryptURI(attr.Value); err != nil {
						return false, err
					}
				}
			}
			if !hasSecretElements(p.Type) || e.Child("EncryptedData") == nil {
				return false, nil
			}
			return true, d.decryptContent(e)
		})
		if err != nil {
			return fmt.Errorf("%s: %w", p.Type, err)
		}
	}
	return nil
}

func element(space, name string, children ...*xmltree.Element) *xmltree.Element {
	return &xmltree.Element{Space: space, Name: name, Children: children}
}

func setAttr(e *xmltree.Element, name, value string) *xmltree.Element {
	e.Attrs = append(slices.DeleteFunc(e.Attrs, func(a xmltree.Attr) bool { return a.Name == name }), xmltree.Attr{Name: name, Value: value})
	return e
}

func (d derived) keyInfo() *xmltree.Element {
	return element(signatureSpace, "KeyInfo", &xmltree.Element{Space: signatureSpace, Name: "KeyName", Text: d.name})
}

// encryptContent is F.1.3, 3.
func (d derived) encryptContent(e *xmltree.Element) {
	// The holder has no namespace, so each child declares its own.
	_, plain, _ := bytes.Cut(xmltree.Marshal(&xmltree.Element{Name: "x", Text: e.Text, Children: e.Children}), []byte("<x>"))
	sealed := d.cipher.Seal(nil, nil, bytes.TrimSuffix(plain, []byte("</x>")), nil)
	data := element(encSpace, "EncryptedData", setAttr(element(encSpace, "EncryptionMethod"), "Algorithm", aesGCM), d.keyInfo(),
		element(encSpace, "CipherData", &xmltree.Element{Space: encSpace, Name: "CipherValue", Text: base64.StdEncoding.EncodeToString(sealed)}))
	e.Text, e.Children = "", []*xmltree.Element{setAttr(data, "Type", encSpace+"Content")}
	setAttr(e, "type", "Encrypted")
}

func (d derived) decryptContent(e *xmltree.Element) error {
	data := e.Child("EncryptedData")
	if method := data.Child("EncryptionMethod").Attr("Algorithm"); method != "" && method != aesGCM {
		return fmt.Errorf("the algorithm is %.80q, not aes128-gcm", method)
	}
	plain, err := d.decrypt(data.Child("KeyInfo", "KeyName").Value(), "", data.Child("CipherData", "CipherValue").Value())
	if err != nil {
		return err
	}
	content, err := xmltree.Parse(slices.Concat([]byte("<x>"), plain, []byte("</x>")))
	if err != nil { // bare text, which was not escaped
		content = &xmltree.Element{Text: string(plain)}
	}
	for _, child := range content.Children {
		if child.Space == "" {
			child.Space = e.Space
		}
	}
	e.Text, e.Children = content.Text, content.Children
	setAttr(e, "type", "Normal")
	return nil
}

// decrypt takes base64. The name is optional, and the IV may be the start of the text.
func (d derived) decrypt(name, iv, text string) ([]byte, error) {
	if name != "" && name != d.name {
		return nil, fmt.Errorf("it is under the key %.20q, not this hop's", name)
	}
	head, badIV := unbase64(iv)
	rest, badText := unbase64(text)
	if badIV != nil || badText != nil {
		return nil, errors.New("the cipher text is not base64")
	}
	plain, err := d.cipher.Open(nil, nil, append(head, rest...), nil)
	if err != nil {
		return nil, errors.New("the cipher text is damaged, or under another key")
	}
	return plain, nil
}

// encryptURI hides a URI whole, with the headers and bodies that an entry of a REFER has.
func (d derived) encryptURI(uri string) string {
	sealed, text := d.cipher.Seal(nil, nil, []byte(uri), nil), base64.StdEncoding.EncodeToString
	return "sip:" + text(sealed[ivSize:]) + ";iv=" + text(sealed[:ivSize]) + ";key-id=" + d.name + ";alg=" + uriCipher + "@" + uriDomain
}

// decryptURI returns a URI that is not encrypted as it is.
func (d derived) decryptURI(uri string) (string, error) {
	user, host, _ := strings.Cut(strings.TrimPrefix(strings.TrimSpace(uri), "sip:"), "@")
	text, params := sipmsg.CutParams(user)
	iv, hasIV := params.Get("iv")
	name, hasName := params.Get("key-id")
	if !hasIV || !hasName {
		return uri, nil
	}
	if alg, _ := params.Get("alg"); alg != "" && !strings.EqualFold(alg, uriCipher) {
		return "", fmt.Errorf("the algorithm is %.80q, not %s", alg, uriCipher)
	}
	plain, err := d.decrypt(name, iv, text)
	_, headers, hasHeaders := strings.Cut(host, "?")
	if err != nil || !hasHeaders {
		return string(plain), err
	}
	// The sender has left an entry's headers outside, and encrypted the elements of their body.
	entry, err := recipients.ParseEntry("sip:x@x?" + headers)
	if err != nil {
		return "", errors.New("the headers of an encrypted URI are malformed")
	}
	entry.URI, entry.Parts = string(plain), slices.DeleteFunc(entry.Parts, func(p body.Part) bool { return p.Type == body.ResourceLists })
	if err := d.decryptAll(entry.Parts); err != nil {
		return "", err
	}
	return entry.String(), nil
}
