package handset

import "strings"

// The public service identities of a system in the default domain.
const (
	Participating = "sip:participating@mc.example"
	Controlling   = "sip:controlling@mc.example"
)

// The media types.
const (
	SDPType        = "application/sdp"
	InfoType       = "application/vnd.3gpp.mcptt-info+xml"
	PresenceType   = "application/pidf+xml"
	ConferenceType = "application/conference-info+xml"
	SettingsType   = "application/poc-settings+xml"
)

// ICSI identifies the MCPTT service.
const ICSI = "urn:urn-7:3gpp-service.ims.icsi.mcptt"

// Forever is the Expires that MCPTT clients ask for.
const Forever = "4294967295"

// Prearranged is the element of Info that asks for a prearranged group call.
const Prearranged = "<session-type>prearranged</session-type>"

const (
	icsiTag     = `+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`
	declaration = `<?xml version="1.0" encoding="UTF-8"?>` + crlf
)

// Info returns mcptt-info with the elements, in the order given. No text is escaped.
func Info(elements ...string) Part {
	return Part{InfoType, declaration + `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` + strings.Join(elements, "") + "</mcptt-Params></mcpttinfo>"}
}

// URI returns an element of Info that holds a URI.
func URI(element, value string) string { return wrap(element, "mcpttURI", value) }

// String returns an element of Info that holds a string.
func String(element, value string) string { return wrap(element, "mcpttString", value) }

// Boolean returns an element of Info that holds "true" or "false".
func Boolean(element, value string) string { return wrap(element, "mcpttBoolean", value) }

// Yes returns an element of mcptt-info that is true.
func Yes(element string) string { return Boolean(element, "true") }

// No returns an element of mcptt-info that is false.
func No(element string) string { return Boolean(element, "false") }

// Adding returns the message with further elements at the end of its mcptt-Params.
func (m Message) Adding(elements string) Message {
	return m.Replace("</mcptt-Params>", elements+"</mcptt-Params>")
}

func wrap(element, wrapper, value string) string {
	return "<" + element + ` type="Normal"><` + wrapper + ">" + value + "</" + wrapper + "></" + element + ">"
}

// Settings returns poc-settings with an answer mode: "automatic" or "manual".
func Settings(client, mode string) Part {
	return Part{SettingsType, declaration + `<poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings"><entity id="` + client +
		`"><am-settings><answer-mode>` + mode + "</answer-mode></am-settings></entity></poc-settings>"}
}

// Presence returns the pidf in which a client asks for its whole set of groups.
func Presence(user, client, pid string, groups ...string) Part {
	text := `<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:mc="urn:3gpp:ns:mcpttPresInfo:1.0" entity="` + user + `"><tuple id="` + client + `"><status>`
	for _, group := range groups {
		text += `<mc:affiliation group="` + group + `"/>`
	}
	return Part{PresenceType, declaration + text + "</status></tuple><mc:p-id>" + pid + "</mc:p-id></presence>"}
}
