package sipmsg

import "strings"

// Name is the name of a header field. Parsing gives the names below their
// usual spelling, so they can be compared exactly.
type Name string

// The header fields that MCPTT reads or writes.
const (
	Accept             Name = "Accept"
	AcceptContact      Name = "Accept-Contact"
	Allow              Name = "Allow"
	AlertInfo          Name = "Alert-Info"
	AllowEvents        Name = "Allow-Events"
	AnswerMode         Name = "Answer-Mode"
	CallID             Name = "Call-ID"
	Contact            Name = "Contact"
	ContentDisposition Name = "Content-Disposition"
	ContentEncoding    Name = "Content-Encoding"
	ContentID          Name = "Content-ID"
	ContentType        Name = "Content-Type"
	CSeq               Name = "CSeq"
	Event              Name = "Event"
	Expires            Name = "Expires"
	FeatureCaps        Name = "Feature-Caps"
	From               Name = "From"
	InfoPackage        Name = "Info-Package"
	MaxForwards        Name = "Max-Forwards"
	MinExpires         Name = "Min-Expires"
	MinSE              Name = "Min-SE"
	PAnswerState       Name = "P-Answer-State"
	PAssertedIdentity  Name = "P-Asserted-Identity"
	PAssertedService   Name = "P-Asserted-Service"
	PAssociatedURI     Name = "P-Associated-URI"
	PPreferredIdentity Name = "P-Preferred-Identity"
	PPreferredService  Name = "P-Preferred-Service"
	PRefusedURIList    Name = "P-Refused-URI-List"
	PrivAnswerMode     Name = "Priv-Answer-Mode"
	RAck               Name = "RAck"
	Reason             Name = "Reason"
	RecordRoute        Name = "Record-Route"
	RecvInfo           Name = "Recv-Info"
	ReferSub           Name = "Refer-Sub"
	ReferTo            Name = "Refer-To"
	RejectContact      Name = "Reject-Contact"
	Require            Name = "Require"
	ResourcePriority   Name = "Resource-Priority"
	ResourceShare      Name = "Resource-Share"
	RetryAfter         Name = "Retry-After"
	Route              Name = "Route"
	RSeq               Name = "RSeq"
	SessionExpires     Name = "Session-Expires"
	SIPETag            Name = "SIP-ETag"
	SIPIfMatch         Name = "SIP-If-Match"
	SubscriptionState  Name = "Subscription-State"
	Supported          Name = "Supported"
	TargetDialog       Name = "Target-Dialog"
	To                 Name = "To"
	Unsupported        Name = "Unsupported"
	Via                Name = "Via"
	Warning            Name = "Warning"

	// Fence is our own: the fencing number of the replica that sends a conference NOTIFY.
	Fence Name = "Mcptt-Fence"

	contentLength Name = "Content-Length"
)

// spellings maps compact, lower-case and usual names to the usual one.
var spellings = func() map[string]Name {
	all := map[string]Name{
		"a": AcceptContact, "b": "Referred-By", "c": ContentType, "d": "Request-Disposition", "e": ContentEncoding,
		"f": From, "i": CallID, "j": RejectContact, "k": Supported, "l": contentLength, "m": Contact, "o": Event,
		"r": ReferTo, "s": "Subject", "t": To, "u": AllowEvents, "v": Via, "x": SessionExpires,
	}
	for _, name := range []Name{
		Accept, AcceptContact, Allow, AllowEvents, AnswerMode, CallID, Contact, ContentEncoding, ContentType, CSeq,
		Event, Expires, From, MaxForwards, MinExpires, MinSE, PAnswerState, PAssertedIdentity, PAssertedService,
		PAssociatedURI, PPreferredIdentity, PPreferredService, PrivAnswerMode, Reason, RecordRoute, ReferTo, RejectContact, Require,
		ResourcePriority, ResourceShare, RetryAfter, Route, SessionExpires, SIPETag, SIPIfMatch, SubscriptionState, Supported, To,
		Unsupported, Via, Warning, ContentDisposition, InfoPackage, RAck, RecvInfo, RSeq, contentLength,
		AlertInfo, ContentID, FeatureCaps, PRefusedURIList, ReferSub, TargetDialog,
	} {
		all[string(name)] = name
		all[strings.ToLower(string(name))] = name
	}
	return all
}()

// UsualName returns the spelling under which a header field is looked up.
func UsualName(name string) Name {
	if usual, ok := spellings[name]; ok {
		return usual
	}
	if usual, ok := spellings[strings.ToLower(name)]; ok {
		return usual
	}
	return Name(name)
}
