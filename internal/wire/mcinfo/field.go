package mcinfo

import (
	"strings"
	"time"

	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

// wrapper is the element that holds a value (F.1.3, 2 b to d).
type wrapper string

const (
	plain     wrapper = ""
	asURI     wrapper = "mcpttURI"
	asString  wrapper = "mcpttString"
	asBoolean wrapper = "mcpttBoolean"
)

// field ties an element to its place in an Info, for reading and writing alike.
type field struct {
	name    string
	wrapper wrapper
	value   value
}

type value interface {
	// read takes the text of an element that is not empty.
	read(e *xmltree.Element) error
	// text returns "" for an absent element.
	text() string
}

// These are arrays so that they stay on the stack, since every INVITE needs them.
type (
	paramFields  [18]field
	anyExtFields [15]field
)

// params lists the children of mcptt-Params in the order of the schema.
func (i *Info) params() paramFields {
	return [...]field{
		{"mcptt-access-token", asString, free[Token]{&i.AccessToken}},
		{"session-type", plain, keyword[SessionType]{&i.SessionType}},
		{"mcptt-request-uri", asURI, opaque[string]{&i.RequestURI}},
		{"mcptt-calling-user-id", asURI, identity[ident.User]{&i.CallingUser}},
		{"mcptt-called-party-id", asURI, identity[ident.User]{&i.CalledParty}},
		{"mcptt-calling-group-id", asURI, identity[ident.Group]{&i.CallingGroup}},
		{"required", asBoolean, &i.Required},
		{"emergency-ind", asBoolean, &i.Emergency},
		{"alert-ind", asBoolean, &i.Alert},
		{"imminentperil-ind", asBoolean, &i.ImminentPeril},
		{"broadcast-ind", plain, &i.Broadcast},
		{"mc-org", plain, free[string]{&i.Organisation}},
		{"floor-state", plain, keyword[FloorState]{&i.FloorState}},
		{"associated-group-id", asURI, identity[ident.Group]{&i.AssociatedGroup}},
		{"originated-by", asURI, identity[ident.User]{&i.OriginatedBy}},
		{"mcptt-client-id", asString, opaque[ident.Client]{&i.ClientID}},
		{"alert-ind-rcvd", asBoolean, &i.AlertReceived},
		{"gw-mcptt-usage", plain, &i.GatewayUsage},
	}
}

// anyExt lists the children of mcptt-Params/anyExt.
func (i *Info) anyExt() anyExtFields {
	return [...]field{
		{"ambient-listening-type", plain, keyword[AmbientListening]{&i.AmbientListening}},
		{"release-reason", plain, free[ReleaseReason]{&i.ReleaseReason}},
		{"request-type", plain, keyword[RequestType]{&i.RequestType}},
		{"response-type", plain, keyword[ResponseType]{&i.ResponseType}},
		{"urgency-ind", plain, keyword[Urgency]{&i.Urgency}},
		{"time-of-request", plain, dateTime{&i.TimeOfRequest}},
		{"selected-group-change-outcome", plain, keyword[Outcome]{&i.GroupChangeOutcome}},
		{"affiliation-required", plain, &i.AffiliationRequired},
		{"notify-remote-user", plain, &i.NotifyRemoteUser},
		{"remotely-initiated-call-outcome", plain, keyword[Outcome]{&i.RemoteCallOutcome}},
		{"called-functional-alias-URI", asURI, opaque[string]{&i.CalledAlias}},
		{"functional-alias-URI", asURI, opaque[string]{&i.FunctionalAlias}},
		{"multiple-devices-ind", asBoolean, &i.MultipleDevices},
		{"non-acknowledged-user", asURI, users{&i.NonAcknowledged}},
		{"emergency-ind-rcvd", asBoolean, &i.EmergencyReceived},
	}
}

// free is any text.
type free[T ~string] struct{ p *T }

func (v free[T]) text() string { return string(*v.p) }

func (v free[T]) read(e *xmltree.Element) error {
	*v.p = T(e.Value())
	return nil
}

// keyword is an enumeration in lower case.
type keyword[T ~string] struct{ p *T }

func (v keyword[T]) text() string { return string(*v.p) }

func (v keyword[T]) read(e *xmltree.Element) error {
	*v.p = T(strings.ToLower(e.Value()))
	return nil
}

// opaque is an identity that is checked, but keeps its spelling.
type opaque[T ~string] struct{ p *T }

func (v opaque[T]) text() string { return string(*v.p) }

func (v opaque[T]) read(e *xmltree.Element) error {
	id, err := ident.ParseClient(e.Value())
	*v.p = T(id)
	return at(e, err)
}

// identity is a user or a group, which have the same canonical form.
type identity[T ident.User | ident.Group] struct{ p *T }

func (v identity[T]) text() string { return string(*v.p) }

func (v identity[T]) read(e *xmltree.Element) error {
	id, err := ident.ParseUser(e.Value())
	*v.p = T(id)
	return at(e, err)
}

// users is an element that repeats, once for each user.
type users struct{ p *[]ident.User }

// text is empty, since there is always room for one more.
func (users) text() string { return "" }

func (v users) read(e *xmltree.Element) error {
	id, err := ident.ParseUser(e.Value())
	*v.p = append(*v.p, id)
	return at(e, err)
}

// dateTime has the form of F.1.3 19 f, without zone or fraction.
type dateTime struct{ p *time.Time }

func (v dateTime) text() string {
	if v.p.IsZero() {
		return ""
	}
	return v.p.UTC().Format("2006-01-02T15:04:05")
}

func (v dateTime) read(e *xmltree.Element) error {
	t, err := xmltree.ParseTime(e.Value())
	*v.p = t.Truncate(time.Second)
	return at(e, err)
}

func (f *Flag) text() string {
	if *f != True && *f != False {
		return ""
	}
	return f.String()
}

func (f *Flag) read(e *xmltree.Element) error {
	b, err := e.Bool()
	*f = FlagOf(b)
	return err
}

// at adds the element's name and line to an error, if there is one.
func at(e *xmltree.Element, err error) error {
	if err == nil {
		return nil
	}
	return e.Errorf("%w", err)
}
