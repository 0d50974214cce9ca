package handset

import "strings"

// ListType is the media type of Recipients.
const ListType = "application/resource-lists+xml"

// Recipients returns the list of the users whom a request is for (RFC 5366).
func Recipients(users ...string) Part {
	text := `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>`
	for _, user := range users {
		text += `<entry uri="` + user + `"/>`
	}
	return Part{ListType, declaration + text + "</list></resource-lists>"}
}

// AsPersonal turns the INVITE for a prearranged call into one for a call of that session-type to these users, if there are any.
func (m Message) AsPersonal(sessionType string, users ...string) Message {
	m = m.Replace(Prearranged, "<session-type>"+sessionType+"</session-type>")
	for _, element := range []string{"mcptt-request-uri", "mcptt-calling-group-id"} {
		if empty := URI(element, ""); strings.Contains(string(m), empty) {
			m = m.Replace(empty, "")
		}
	}
	if len(users) == 0 {
		return m
	}
	return m.WithBody(append(m.Parts(), Recipients(users...))...)
}
