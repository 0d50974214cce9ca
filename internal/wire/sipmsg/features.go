package sipmsg

import (
	"net/url"
	"strings"
)

// ICSI is the IMS communication service identifier of MCPTT.
const ICSI = "urn:urn-7:3gpp-service.ims.icsi.mcptt"

const (
	mcpttTag = "+g.3gpp.mcptt"
	icsiTag  = `+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`
)

// ServiceContact returns a Contact value with the MCPTT feature tags.
func ServiceContact(uri string) string { return "<" + uri + ">;" + mcpttTag + ";" + icsiTag }

// FocusContact returns the Contact value of a function that hosts or stands for a session.
func FocusContact(uri string) string { return ServiceContact(uri) + ";isfocus" }

// IsFocus reports whether Contact has the isfocus feature tag.
func (m *Message) IsFocus() bool { return m.Address(Contact).Params.Has("isfocus") }

// AddAcceptContact adds the two values that steer a request to an MCPTT user agent, and returns m.
func (m *Message) AddAcceptContact() *Message {
	return m.Add(AcceptContact, "*;"+mcpttTag+";require;explicit").Add(AcceptContact, "*;"+icsiTag+";require;explicit")
}

// AcceptsMCPTT reports whether Accept-Contact holds both feature tags. Real
// clients put both in one value, omit separators and leave the ICSI unescaped.
func (m *Message) AcceptsMCPTT() bool {
	tag, icsi := false, false
	for _, value := range m.List(AcceptContact) {
		params := Params(strings.ReplaceAll(value, "+g.3gpp.", ";+g.3gpp."))
		tag = tag || params.Has(mcpttTag)
		refs, _ := params.Get("+g.3gpp.icsi-ref")
		if plain, err := url.PathUnescape(refs); err == nil {
			for ref := range split(plain, ',') {
				icsi = icsi || strings.EqualFold(ref, ICSI)
			}
		}
	}
	return tag && icsi
}

// ClientParameter is our own parameter in the Request-URI of an INVITE for a
// terminating participating function. It holds the escaped ID of the invited client.
const ClientParameter = "mcptt-client"

// The event packages, as Event names them.
const (
	PresenceEvent   = "presence"
	SettingsEvent   = "poc-settings"
	ConferenceEvent = "conference"
)

// MCPTTInfoPackage is the INFO package that carries mcptt-info.
const MCPTTInfoPackage = "g.3gpp.mcptt-info"

// FloorRequestPackage is the INFO package in which a non-controlling function hands over its talker's request.
const FloorRequestPackage = "g.3gpp.mcptt-floor-request"

// Unconfirmed is the value of P-Answer-State for an answer that no client has given yet (RFC 4964).
const Unconfirmed = "Unconfirmed"

// ForgottenParameter is our own parameter of Reason, in a BYE for a client that no longer knew the dialog.
const ForgottenParameter = "mcptt-forgotten"
