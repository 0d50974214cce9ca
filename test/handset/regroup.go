package handset

import "strings"

// RegroupType is the media type of a regroup body.
const RegroupType = "application/vnd.3gpp.mcptt-regroup+xml"

// Regroup returns a regroup body. action is "create" or "remove", and a list that is empty is left out.
func Regroup(action, id, preconfigured string, groups, users []string) Part {
	list := func(name string, uris []string) string {
		if len(uris) == 0 {
			return ""
		}
		return "<" + name + "s-for-regroup><" + name + ">" + strings.Join(uris, "</"+name+"><"+name+">") + "</" + name + "></" + name + "s-for-regroup>"
	}
	return Part{RegroupType, declaration + `<mcpttregroup xmlns="urn:3gpp:ns:preconfiguredRegroup:1.0"><mcpttregroup-Params>` +
		"<preconfig-group-id><preconfigured-group>" + preconfigured + "</preconfigured-group></preconfig-group-id>" +
		"<mcptt-regroup-uri><mcptt-regroup-uri>" + id + "</mcptt-regroup-uri></mcptt-regroup-uri>" +
		list("group", groups) + list("user", users) + "<regroup-action>" + action + "</regroup-action></mcpttregroup-Params></mcpttregroup>"}
}

// Regrouping returns the text of each element of the regroup body that has the name, joined by spaces.
func (m Message) Regrouping(element string) string {
	var texts []string
	for _, piece := range strings.Split(m.Part(RegroupType), "<"+element+">")[1:] {
		text, _, _ := strings.Cut(piece, "<")
		texts = append(texts, text)
	}
	return strings.TrimSpace(strings.Join(texts, " "))
}

// Message returns a MESSAGE with the MCPTT feature tags that asserts an identity.
func (a *Agent) Message(uri, asserted string, parts ...Part) Message {
	return a.Request("MESSAGE", uri, asserted).With("P-Asserted-Identity", "<"+asserted+">").With("P-Asserted-Service", ICSI).
		With("Accept-Contact", "*;+g.3gpp.mcptt;require;explicit", "*;"+icsiTag+";require;explicit").WithBody(parts...)
}
