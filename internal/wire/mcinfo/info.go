// Package mcinfo reads and writes application/vnd.3gpp.mcptt-info+xml
// (TS 24.379 F.1).
package mcinfo

import (
	"time"

	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

const namespace = "urn:3gpp:ns:mcpttInfo:1.0"

// Info holds the elements of mcptt-Params (F.1.3). A zero field is an absent
// element. MKFC-GKTPs has no field: it is never passed on.
type Info struct {
	AccessToken Token
	SessionType SessionType
	// RequestURI names a user or a group, as the sender spelt it.
	RequestURI   string
	CallingUser  ident.User
	CalledParty  ident.User
	CallingGroup ident.Group
	Required     Flag
	Emergency    Flag
	// Alert is Absent where the MCOP client fills in false without meaning it:
	// beside SessionType or ImminentPeril, with no Emergency.
	Alert           Flag
	ImminentPeril   Flag
	Broadcast       Flag
	Organisation    string
	FloorState      FloorState
	AssociatedGroup ident.Group
	OriginatedBy    ident.User
	ClientID        ident.Client
	AlertReceived   Flag
	GatewayUsage    Flag

	// The following travel in anyExt.

	AmbientListening AmbientListening
	ReleaseReason    ReleaseReason
	RequestType      RequestType
	ResponseType     ResponseType
	Urgency          Urgency
	// TimeOfRequest is written to the second, in UTC.
	TimeOfRequest       time.Time
	GroupChangeOutcome  Outcome
	AffiliationRequired Flag
	NotifyRemoteUser    Flag
	RemoteCallOutcome   Outcome
	// FunctionalAlias is the caller's, and CalledAlias the one that was called. Each is a URI, as the sender spelt it.
	FunctionalAlias, CalledAlias string
	MultipleDevices              Flag
	// NonAcknowledged are the invited members who have not answered (6.3.3.3).
	NonAcknowledged   []ident.User
	EmergencyReceived Flag

	Extensions Extensions
}

// Extensions are the elements that Info has no field for, by where they
// stand, so that a function on the way can pass them on. Copies of an Info
// share them.
type Extensions struct {
	// AnyExt are children of mcptt-Params/anyExt.
	AnyExt []*xmltree.Element
	// Params are children of mcptt-Params in other namespaces.
	Params []*xmltree.Element
	// Root are children of mcpttinfo in other namespaces.
	Root []*xmltree.Element
	// RootAnyExt are children of mcpttinfo/anyExt.
	RootAnyExt []*xmltree.Element
}
