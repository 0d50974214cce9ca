package participating

import (
	"encoding/base64"
	"strings"
	"unicode/utf8"

	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// sessionIdentity is what the session identity given to a client maps to (4.5). It
// is spelt out in that URI, so that any replica can read it, also after the client has left.
// A client can make one up, which gains it nothing: focus is only ever a Request-URI, never a destination.
type sessionIdentity struct {
	group ident.Group
	// focus is the controlling function's session identity.
	focus string
}

// sessionUser is the user part of every session identity.
const sessionUser = "session"

func (s *Service) sessionContact(identity sessionIdentity, protocol transport.Protocol) string {
	return sipmsg.FocusContact(s.sessionURI(identity, protocol))
}

func (s *Service) sessionURI(identity sessionIdentity, protocol transport.Protocol) string {
	token := base64.RawURLEncoding.EncodeToString([]byte(string(identity.group) + " " + identity.focus))
	return s.access.URI(sessionUser, protocol) + ";gr=" + token
}

func parseSessionIdentity(uri string) (sessionIdentity, bool) {
	parsed, _ := sipmsg.ParseURI(uri)
	token, _ := parsed.Params.Get("gr")
	text, badToken := base64.RawURLEncoding.DecodeString(token)
	name, focus, _ := strings.Cut(string(text), " ")
	group, badGroup := ident.ParseGroup(name)
	_, badFocus := sipmsg.ParseURI(focus)
	return sessionIdentity{group, focus}, badToken == nil && badGroup == nil && badFocus == nil && utf8.ValidString(focus)
}

// namesSession reports whether a Request-URI has the form of one of our session identities.
func namesSession(uri string) bool {
	parsed, _ := sipmsg.ParseURI(uri)
	return parsed.User == sessionUser && parsed.Params.Has("gr")
}
