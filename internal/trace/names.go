package trace

import (
	"regexp"
	"slices"
	"strings"

	"github.com/mcptt/mcptt/internal/runtime/token/claims"
	"github.com/mcptt/mcptt/internal/trace/mask"
	"github.com/mcptt/mcptt/internal/trace/tap"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

// names is whom a request speaks of. Nothing in it is verified, and it decides only which traces show the request.
type names struct {
	// identities are those of the header fields.
	identities []string
	// bearer is the user whom an access token claims.
	bearer ident.User
	// These are the elements of mcptt-info.
	requested, caller, callingGroup string
	// mentioned are all the URIs in the XML.
	mentioned []string
	// calls are the tokens of the session identities.
	calls []string
}

var jwt = regexp.MustCompile(`eyJ[\w-]+\.[\w-]+\.[\w-]*`)

func canonical(uri string) string {
	if i := strings.IndexAny(uri, "?;"); i >= 0 {
		uri = uri[:i]
	}
	if id, err := ident.ParseUser(uri); err == nil {
		return string(id)
	}
	return ""
}

func namesOf(m *sipmsg.Message) (n names) {
	n.identities = []string{canonical(m.URI)}
	for _, name := range []sipmsg.Name{sipmsg.From, sipmsg.To, sipmsg.PPreferredIdentity, sipmsg.PAssertedIdentity} {
		n.identities = append(n.identities, canonical(m.Address(name).URI))
	}
	for _, text := range []string{m.URI, m.Address(sipmsg.Contact).URI} {
		uri, _ := sipmsg.ParseURI(text)
		if token, found := uri.Params.Get("gr"); found {
			n.calls = append(n.calls, token)
		}
	}
	if len(m.Body) > mask.MaxBody {
		return n
	}
	n.noteToken(string(m.Body)) // also in a body that cannot be parsed, or in an enclosed REGISTER
	parts, _ := body.Parse(m.Get(sipmsg.ContentType), m.Body)
	for _, p := range parts {
		if !strings.HasSuffix(string(p.Type), "+xml") {
			continue
		}
		if root, err := xmltree.Parse(p.Data); err == nil {
			n.walk(root, "")
		}
	}
	return n
}

func (n *names) noteToken(text string) {
	if user, err := claims.Subject(jwt.FindString(text)); err == nil {
		n.bearer = user
	}
}

func (n *names) walk(e *xmltree.Element, parent string) {
	uri := n.note(e.Value())
	for _, name := range []string{parent, e.Name} { // a value may or may not be wrapped
		switch {
		case name == "mcptt-access-token":
			n.noteToken(e.Value())
		case uri == "":
		case name == "mcptt-request-uri":
			n.requested = uri
		case name == "mcptt-calling-user-id":
			n.caller = uri
		case name == "mcptt-calling-group-id":
			n.callingGroup = uri
		}
	}
	for _, attr := range e.Attrs {
		n.note(attr.Value)
	}
	for _, child := range e.Children {
		n.walk(child, e.Name)
	}
}

func (n *names) note(text string) (uri string) {
	if len(text) > len("sip:") && strings.EqualFold(text[:len("sip")], "sip") {
		uri = canonical(text)
		n.mentioned = append(n.mentioned, uri)
	}
	return uri
}

// party is the user whose request between two functions it is: the member whom a group's request is for, or else the caller.
func (n *names) party() ident.User {
	if n.callingGroup != "" {
		return ident.User(n.requested)
	}
	return ident.User(n.caller)
}

// concern reports whether a request between two functions is the user's. A group's invitations of its other members are not the caller's.
func (n *names) concern(user ident.User) bool {
	return user == n.party() || string(user) == n.requested || n.callingGroup == "" && slices.Contains(n.identities, string(user))
}

// resemble reports whether a stranger may be the user. A public identity is often the MCPTT ID's name in another domain.
func (n *names) resemble(user ident.User) bool {
	name, _, _ := strings.Cut(string(user), "@")
	return string(user) == n.requested || slices.ContainsFunc(n.identities, func(identity string) bool { return strings.HasPrefix(identity, name+"@") })
}

// mention reports whether the request names the group or the call of a trace.
func (n *names) mention(t tap.Trace) bool {
	return t.Group != "" && (slices.Contains(n.mentioned, string(t.Group)) || slices.Contains(n.identities, string(t.Group))) ||
		t.Call != "" && slices.Contains(n.calls, t.Call)
}
