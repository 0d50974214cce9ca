package mcinfo

// Flag is a boolean element. Absent and False differ: False cancels.
type Flag uint8

// The values of a Flag.
const (
	Absent Flag = iota
	False
	True
)

// FlagOf returns True or False.
func FlagOf(b bool) Flag {
	if b {
		return True
	}
	return False
}

func (f Flag) String() string {
	switch f {
	case True:
		return "true"
	case False:
		return "false"
	default:
		return "absent"
	}
}

// SessionType is the kind of call. Like the other enumerations here, it keeps
// a value that has no constant, since each release adds some.
type SessionType string

// The values of session-type.
const (
	Prearranged             SessionType = "prearranged"
	Chat                    SessionType = "chat"
	Private                 SessionType = "private"
	FirstToAnswer           SessionType = "first-to-answer"
	AmbientListeningSession SessionType = "ambient-listening"
	AdHoc                   SessionType = "adhoc"
)

// FloorState is the state of the floor in a non-controlling function.
type FloorState string

// The values of floor-state.
const (
	FloorIdle  FloorState = "floor-idle"
	FloorTaken FloorState = "floor-taken"
)

// AmbientListening says who started an ambient listening call.
type AmbientListening string

// The values of ambient-listening-type.
const (
	RemoteInit AmbientListening = "remote-init" // the listener
	LocalInit  AmbientListening = "local-init"  // the user who is heard
)

// ReleaseReason says why a call or a dialog ends.
type ReleaseReason string

// The values of release-reason.
const (
	PrivateCallExpiry    ReleaseReason = "private-call-expiry"
	AdministratorAction  ReleaseReason = "administrator-action"
	NotSelected          ReleaseReason = "not selected for call"
	CallForListenedTo    ReleaseReason = "call-request-for-listened-to-client"
	CallByListenedTo     ReleaseReason = "call-request-initiated-by-listened-to-client"
	AuthenticationFailed ReleaseReason = "authentication of the MIKEY-SAKE I_MESSAGE failed" // the schema has one K
)

// RequestType names the service that a request asks for.
type RequestType string

// The values of request-type.
const (
	CallBackRequest          RequestType = "private-call-call-back-request"
	CallBackCancelRequest    RequestType = "private-call-call-back-cancel-request"
	GroupChangeRequest       RequestType = "group-selection-change-request"
	RemoteGroupCallRequest   RequestType = "remotely-initiated-group-call-request"
	RemotePrivateCallRequest RequestType = "remotely-initiated-private-call-request"
	FunctionalAliasStatus    RequestType = "functional-alias-status-determination"
)

// ResponseType names the service that a MESSAGE replies to.
type ResponseType string

// The values of response-type.
const (
	CallBackResponse          ResponseType = "private-call-call-back-response"
	CallBackCancelResponse    ResponseType = "private-call-call-back-cancel-response"
	GroupChangeResponse       ResponseType = "group-selection-change-response"
	RemoteGroupCallResponse   ResponseType = "remotely-initiated-group-call-response"
	RemotePrivateCallResponse ResponseType = "remotely-initiated-private-call-response"
)

// Urgency is that of a call-back request.
type Urgency string

// The values of urgency-ind.
const (
	UrgencyLow    Urgency = "low"
	UrgencyNormal Urgency = "normal"
	UrgencyHigh   Urgency = "high"
)

// Outcome is what a client reports of a request.
type Outcome string

// The values of selected-group-change-outcome and remotely-initiated-call-outcome.
const (
	Success Outcome = "success"
	Fail    Outcome = "fail"
)

// Personal reports whether the call is between two users, and has no group.
func (t SessionType) Personal() bool {
	return t == Private || t == FirstToAnswer || t == AmbientListeningSession
}
