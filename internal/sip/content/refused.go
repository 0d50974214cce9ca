package content

import (
	"net/url"
	"strings"

	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/recipients"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

const (
	// maxRefused is the size of the largest group.
	maxRefused = 10_000
	membersID  = "members@mcptt.invalid"
)

// Refused makes a response hand a group's members to the function that has invited the group (RFC 5318), and returns it.
// The list is the response's only body.
func Refused(res *sipmsg.Message, group ident.Group, members []ident.User) *sipmsg.Message {
	res.Add(sipmsg.PRefusedURIList, sipmsg.Address{URI: string(group), Params: "members=<cid:" + membersID + ">"}.String())
	return Attach(res, recipients.Part(members...)).Set(sipmsg.ContentID, "<"+membersID+">").Set(sipmsg.ContentDisposition, "uri-list")
}

// RefusedMembers returns the first 10,000 users whom a response hands over in place of a group, each once.
// listed tells whether it has P-Refused-URI-List at all. What cannot be read is passed over.
func RefusedMembers(res *sipmsg.Message, group ident.Group) (members []ident.User, listed bool) {
	values := res.List(sipmsg.PRefusedURIList)
	seen := map[ident.User]bool{ident.User(group): true}
	for _, uri := range refusedURIs(res, values, group) {
		if user, err := ident.ParseUser(uri); err == nil && !seen[user] && len(members) < maxRefused {
			seen[user], members = true, append(members, user)
		}
	}
	return members, len(values) > 0
}

// refusedURIs takes an entry without a list for a user, unless it is the group.
func refusedURIs(res *sipmsg.Message, values []string, group ident.Group) (uris []string) {
	wanted := map[string]bool{}
	for _, value := range values {
		uri, params := cutEntry(value)
		named, _ := ident.ParseGroup(uri)
		if cid, has := params.Get("members"); named == group {
			wanted[contentID(cid)] = true
		} else if !has {
			uris = append(uris, uri)
		}
	}
	if len(wanted) == 0 {
		return uris
	}
	parts, _ := Parts(res)
	for _, part := range parts {
		if part.Type == body.ResourceLists && (part.ID == "" || wanted[part.ID] || wanted[""]) {
			entries, _ := recipients.Parse(part.Data)
			uris = append(uris, entries...)
		}
	}
	return uris
}

// cutEntry is ParseAddress for a value whose first angle bracket may be a parameter's.
func cutEntry(value string) (string, sipmsg.Params) {
	if uri, params := sipmsg.CutParams(value); !strings.ContainsAny(uri, "<\"") {
		return uri, params
	}
	address, _ := sipmsg.ParseAddress(value)
	return address.URI, address.Params
}

// contentID returns the Content-ID that a cid URL stands for (RFC 2392).
func contentID(cid string) string {
	id := strings.TrimPrefix(strings.Trim(cid, "<> "), "cid:")
	if plain, err := url.PathUnescape(id); err == nil {
		return plain
	}
	return id
}
