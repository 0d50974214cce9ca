// Package xcap is the codec for the paths of MCPTT documents below an XCAP root
// (TS 24.481, TS 24.484), and for application/xcap-diff+xml (RFC 5874).
package xcap

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"

	"github.com/mcptt/mcptt/internal/wire/ident"
)

// Root is the path under which our services serve the documents.
const Root = "/xcap-root/"

// Kind is a kind of document. Its value is the AUID with which its path begins.
type Kind string

// The kinds of document.
const (
	Group                  Kind = "org.openmobilealliance.groups"
	GroupKeys              Kind = "org.3gpp.MCPTT-GKTP"
	Profile                Kind = "org.3gpp.mcptt.user-profile"
	ServiceConfiguration   Kind = "org.3gpp.mcptt.service-config"
	UEConfiguration        Kind = "org.3gpp.mcptt.ue-config"
	UEInitialConfiguration Kind = "org.3gpp.mcptt.ue-init-config"
)

// ProfileName is the name of the profile that is in force, whatever its index.
const ProfileName = "mcptt-user-profile"

// ofGroup reports whether each group has a document of the kind.
func (k Kind) ofGroup() bool { return k == Group || k == GroupKeys }

// MediaType returns the Content-Type of the kind's documents.
func (k Kind) MediaType() string {
	if k.ofGroup() {
		return "application/vnd.oma.poc.groups+xml"
	}
	return "application/vnd.3gpp.mcptt-" + strings.TrimPrefix(string(k), "org.3gpp.mcptt.") + "+xml"
}

// Selector names a document. Every spelling of its path gives the same Selector.
type Selector struct {
	Kind Kind
	// ID is the group, the user or the device. It is empty for what is everybody's.
	ID string
	// Index is that of a user profile, in decimal, or empty for the one in force.
	Index string
}

// GroupSelector names a group's document.
func GroupSelector(id ident.Group) Selector { return Selector{Kind: Group, ID: string(id)} }

// KeySelector names the document with a group's keys, of which each member gets their own.
func KeySelector(id ident.Group) Selector { return Selector{Kind: GroupKeys, ID: string(id)} }

// ProfileSelector names the profile that is in force for a user.
func ProfileSelector(id ident.User) Selector { return Selector{Kind: Profile, ID: string(id)} }

// Group returns the group whose members the document is for, or "".
func (s Selector) Group() ident.Group {
	if !s.Kind.ofGroup() {
		return ""
	}
	return ident.Group(s.ID)
}

// User returns the user whose own the document is, or "".
func (s Selector) User() ident.User {
	switch s.Kind {
	case Profile:
		return ident.User(s.ID)
	case Group, GroupKeys:
		return ""
	default:
		return UserIn(s.ID)
	}
}

// UserIn returns the user that an XUI names, or "" if it names a device or nothing.
func UserIn(xui string) ident.User {
	scheme, _, _ := strings.Cut(strings.ToLower(strings.TrimSpace(xui)), ":")
	user, err := ident.ParseUser(xui)
	if err != nil || scheme != "sip" && scheme != "sips" && scheme != "tel" {
		return ""
	}
	return user
}

// ErrNoDocument is wrapped by the error for a path at which no document can be.
var ErrNoDocument = errors.New("not the path of an MCPTT document")

// ParseSelector reads a path below the XCAP root, whose identities may be percent-encoded or not.
func ParseSelector(path string) (s Selector, err error) {
	steps := strings.Split(strings.TrimPrefix(path, "/"), "/")
	for i, step := range steps {
		if steps[i], err = url.PathUnescape(step); err != nil || steps[i] == "" || strings.Trim(steps[i], ".") == "" {
			return s, ErrNoDocument
		}
	}
	if len(steps) < 3 || len(steps) > 4 {
		return s, ErrNoDocument
	}
	kind, global, name := Kind(steps[0]), steps[1] == "global", steps[len(steps)-1]
	owned, ue := steps[1] == "users" && len(steps) == 4, kind == UEConfiguration || kind == UEInitialConfiguration
	switch {
	case kind.ofGroup() && global && len(steps) == 4 && (steps[2] == "byGroupID" || steps[2] == "byGroup"):
		id, err := ident.ParseGroup(name)
		if err != nil {
			return s, fmt.Errorf("%w: %w", ErrNoDocument, err)
		}
		return Selector{Kind: kind, ID: string(id)}, nil
	case kind == Profile && owned:
		return parseProfile(steps[2], name)
	case kind == ServiceConfiguration && global && name == "service-config.xml", ue && global:
		return Selector{Kind: kind}, nil
	case ue && owned && len(steps[2]) <= ident.MaxLength:
		return Selector{Kind: kind, ID: cmp.Or(string(UserIn(steps[2])), steps[2])}, nil
	}
	return s, ErrNoDocument
}

func parseProfile(xui, name string) (Selector, error) {
	user, err := ident.ParseUser(xui)
	if err != nil {
		return Selector{}, fmt.Errorf("%w: %w", ErrNoDocument, err)
	}
	s, name := ProfileSelector(user), strings.TrimSuffix(name, ".xml")
	if name == ProfileName {
		return s, nil
	}
	digits, named := strings.CutPrefix(name, ProfileName+"-")
	index, err := strconv.ParseUint(digits, 10, 8)
	if !named || err != nil {
		return Selector{}, ErrNoDocument
	}
	s.Index = strconv.FormatUint(index, 10)
	return s, nil
}

// Path returns the path below the XCAP root.
func (s Selector) Path() string {
	id := url.PathEscape(s.ID)
	switch {
	case s.Kind.ofGroup():
		return string(s.Kind) + "/global/byGroupID/" + id
	case s.Kind == Profile && s.Index != "":
		return string(s.Kind) + "/users/" + id + "/" + ProfileName + "-" + s.Index + ".xml"
	case s.Kind == Profile:
		return string(s.Kind) + "/users/" + id + "/" + ProfileName
	case s.ID == "":
		return string(s.Kind) + "/global/" + strings.TrimPrefix(string(s.Kind), "org.3gpp.mcptt.") + ".xml"
	}
	return string(s.Kind) + "/users/" + id + "/" + id
}
