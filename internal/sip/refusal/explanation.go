package refusal

import "github.com/mcptt/mcptt/internal/wire/sipmsg"

// Explanation says what a refusal means, and which setting, document element or state decides it.
type Explanation struct{ Meaning, DecidedBy string }

const (
	inProfile       = " in the user profile"
	inCallee        = " in the called user's profile"
	inGroup         = " in the group document"
	inRules         = " in the group document's rules"
	inConfiguration = " in the service configuration"
	itsRequest      = "The request itself"
)

var byWarning = map[Warning]Explanation{
	NotAllowed:               {"The server does not serve this kind of request here. The warning's text says what is lacking.", "--pre-established-sessions for a pre-established session; mutual aid in the --partners file for a partner; otherwise the request itself"},
	AuthorisationFailed:      {"The user could not sign on: the access token does not hold, or the user has no enabled profile.", "--oidc-issuer, --oidc-jwks and --oidc-audience for the token; Status" + inProfile},
	TooManyAffiliations:      {"The user is already affiliated to as many groups as it may be, counted over all its clients.", "MaxAffiliationsN2" + inProfile},
	TooManyCalls:             {"The user is already in as many group calls as it may be.", "MaxSimultaneousCallsN6" + inProfile},
	IsfocusNotAssigned:       {"An invitation has come from a function that does not say that it hosts the call.", "The isfocus parameter of Contact in the request"},
	BroadcastSubscription:    {"Nobody may see who is in a broadcast call.", "broadcast-ind in the INVITE that began the call"},
	MayNotJoinChat:           {"The user is a member of this chat group, but may not join its call.", "join-handling" + inRules},
	NoPrivateCalls:           {"The user may not make private calls.", "allow-private-call" + inProfile},
	NoChatCalls:              {"The operator has barred the user from chat group calls.", "--no-chat-calls"},
	NoPrearrangedCalls:       {"The operator has barred the user from placing prearranged group calls.", "--no-group-calls"},
	Declined:                 {"The called user has declined the call.", "The called user"},
	ProceededWithout:         {"The call has begun although a required member did not answer in time.", "on-network-required and on-network-action-upon-expiration-of-timeout-for-acknowledgement-of-required-members" + inGroup},
	Abandoned:                {"The call was given up, because a required member refused or did not answer in time.", "on-network-required and on-network-action-upon-expiration-of-timeout-for-acknowledgement-of-required-members" + inGroup},
	NoGroupDocument:          {"No group has this ID.", "The group documents in --documents, or at the GMS"},
	GroupDocumentUnavailable: {"The group's document could not be fetched, and there is no copy of it.", "Whether the gms-adapter and its GMS answer"},
	GroupDisabled:            {"The group is switched off.", "on-network-disabled" + inGroup},
	NotAMember:               {"The user is not a member of the group.", "The list of members" + inGroup},
	GroupIsPrearranged:       {"The request asks for a chat call, but the group is a prearranged one.", "on-network-invite-members" + inGroup + ", against session-type in the request"},
	GroupIsChat:              {"The request asks for a prearranged call, but the group is a chat group.", "on-network-invite-members" + inGroup + ", against session-type in the request"},
	MayNotInitiate:           {"The user is a member, but may not start the group's call.", "allow-initiate-conference" + inRules},
	NotAffiliated:            {"The user is a member, but this client is not affiliated to the group.", "The client's affiliations: its own PUBLISH, or ImplicitAffiliations" + inProfile},
	MayNotJoin:               {"The user is a member, but may not join the group's call.", "join-handling" + inRules},
	TooManyParticipants:      {"The call is full, and nobody in it has to make way.", "on-network-max-participant-count" + inGroup + ", and --displace"},
	SessionExists:            {"The client is already in the temporary group's call, through another of its groups.", "The client's affiliations to the groups that are merged"},
	TooManyPrivateCalls:      {"The caller or the called user already has as many private calls as it may.", "--max-private-calls"},
	NoAutomaticCommencement:  {"The caller may not ask for a private call to be answered at once.", "allow-automatic-commencement" + inProfile},
	NoManualCommencement:     {"The caller may not ask for a private call to ring.", "allow-manual-commencement" + inProfile},
	MayNotBeCalled:           {"The called user may not take part in private calls.", "allow-private-call-participation" + inCallee},
	IsfocusAssigned:          {"A partner system has tried to host the call of a group for which it has no such right.", "The partner's mutual aid in the --partners file"},
	KeyNotAuthentic:          {"The called client could not authenticate the call's key: it is forged, repeated, or more than 5 minutes off.", "The two clients' KMS and clocks"},
	NoSuchCall:               {"The group does not have the call whose participants were asked for.", "The session identity in the request"},
	MayNotWatch:              {"The user may not see who is in the group's call.", "on-network-allow-conference-state" + inRules},
	IntegrityFailed:          {"The XML is not signed under the key of this hop, or was changed on its way.", "The client's CSK, or between servers the SPK"},
	CannotDecrypt:            {"The XML cannot be decrypted with the key of this hop.", "The client's CSK, or between servers the SPK"},
	UserUnknown:              {"Nobody has signed on from this address, or the user that the request names is unknown.", "An earlier REGISTER or PUBLISH with an access token, on the same flow or through the IMS core"},
	NoControllingFunction:    {"The group has no document here, and its domain is no partner's.", "The group documents, and the --partners file"},
	MayNotForceAnswer:        {"The caller may not force the called client to answer.", "allow-force-auto-answer" + inProfile},
	MayNotCallUser:           {"The caller may make private calls, but not to this user.", "PrivateCallList and allow-private-call-to-any-user" + inProfile},
	NoCalledParty:            {"The request names no user to call, or several where it needs one, or an alias that nobody else holds.", "The resource-lists body of the request"},
	NoServiceSettings:        {"The called user is not signed on, or its client has not said how it answers calls.", "The called client's PUBLISH with poc-settings"},
	AuthorisedForTemporary:   {"The user may start the temporary group's call. This answers a question, and is no fault.", "allow-initiate-conference" + inRules},
	Regrouped:                {"The group is part of a regroup or temporary group. Call that instead.", "The regroup that has the group, or on-network-regrouped" + inGroup},
	InfoPending:              {"An INFO request follows with the state of the emergency or alert. This is no fault.", "The group's emergency state"},
	InvalidCombination:       {"The request has indications that do not go together.", "emergency-ind, imminentperil-ind and alert-ind in the request"},
	NoCallBack:               {"The user may not ask to be called back.", "allow-request-private-call-call-back" + inProfile},
	NoCallBackCancel:         {"The user may not cancel a request to be called back.", "allow-cancel-private-call-call-back" + inProfile},
	MayNotCallAny:            {"The caller may call none of the users of this first-to-answer call.", "PrivateCallList and allow-private-call-to-any-user" + inProfile},
	NoAmbientListening:       {"The user may not start this type of ambient listening.", "allow-request-remote-initiated-ambient-listening or allow-request-locally-initiated-ambient-listening" + inProfile},
	MayNotSelectGroup:        {"The user may not change this other user's selected group.", "RemoteGroupSelectionURIList" + inProfile},
	NoFirstToAnswer:          {"The user may not make first-to-answer calls.", "allow-request-first-to-answer-call" + inProfile},
	NoRemoteGroupCall:        {"The user may not have another client call a group.", "allow-request-remote-init-group-call" + inProfile},
	NoRemotePrivateCall:      {"The user may not have another client make a private call.", "allow-request-remote-init-private-call" + inProfile},
	NotByThisCaller:          {"The called user takes no private calls from this caller.", "IncomingPrivateCallList and allow-to-receive-private-call-from-any-user" + inCallee},
	MayNotRegroup:            {"The user may not create a regroup.", "allow-regroup" + inProfile},
	MayNotRemoveRegroup:      {"The user may not remove a regroup.", "allow-regroup" + inProfile},
	RequiredNotAffiliated:    {"Too few members are affiliated for a call, or one who must be is not.", "on-network-minimum-number-of-affiliated-members and on-network-affiliation-to-group-required" + inGroup},
	NoSuchRegroup:            {"There is no such regroup, or it has been removed.", "The regroups that stand"},
	TooManyDevices:           {"The user is already signed on with as many clients as it may be.", "user-max-simultaneous-authorizations" + inProfile + ", or max-simultaneous-authorizations" + inConfiguration},
	RegroupInUse:             {"A group or another regroup already has the ID of the new regroup.", "The group documents, and the regroups that stand"},
	ConstituentInEmergency:   {"A group cannot be regrouped while it is in an emergency.", "That group's emergency state"},
	PreconfiguredGroup:       {"The group only lends its settings to regroups, and has no calls of its own.", "preconfigured-group-use-only" + inGroup},
	PreconfiguredAlert:       {"The group only lends its settings to regroups, and takes no alerts.", "preconfigured-group-use-only" + inGroup},
	RegroupInEmergency:       {"A regroup cannot be removed while it has an emergency or an alert.", "The regroup's emergency state"},
}

// byStatus is for refusals without a warning, whose Reason says more.
var byStatus = map[sipmsg.Status]Explanation{
	400: {"The message or its body is malformed.", itsRequest},
	403: {"The sender may not do this.", "For an emergency, imminent peril or alert, its allow- element in the user profile and in the group document's rules; for a request about another user, that in the user profile; otherwise the request's header fields and where it came from"},
	404: {"The call has ended, or the user whom the request is for is not signed on.", "The calls that are under way, and who is signed on"},
	405: {"This method is not served at this address.", itsRequest},
	408: {"The next hop or the called client did not answer in time.", "Whether that can be reached, and --ring-time"},
	412: {"The publication that the request would change has expired or been replaced.", "SIP-If-Match in the request"},
	413: {"The message, or a list in it, is over a fixed limit.", itsRequest},
	415: {"The body's type or encoding is not supported.", "Content-Type and Content-Encoding in the request"},
	420: {"The request requires an extension that is not supported.", "Require in the request"},
	422: {"The session would have to be refreshed too often.", "Session-Expires in the request"},
	423: {"The request asks for too short a time.", "Expires in the request"},
	480: {"Nobody could be reached: no other member is affiliated, or too few answered.", "The members' affiliations, on-network-minimum-number-to-start" + inGroup + ", and --ring-time"},
	481: {"The request belongs to a dialog, transaction or session that does not exist, or no longer does.", "Call-ID and the tags in the request"},
	486: {"The called client, or the pre-established session, is busy with another call.", "The calls that the client is in"},
	487: {"The sender cancelled the request, or lost its connection, before it was answered.", "The sender"},
	488: {"The media cannot be used: there is no AMR-WB or no floor control, or the protection is not that which the group or call has.", "The SDP in the request; protect-media and protect-floor-control-signalling" + inGroup + "; --allow-plain"},
	489: {"This event package is not served.", "Event in the request"},
	491: {"Both ends tried to change the session at once. The sender should try again.", "The offer that is under way in the other direction"},
	500: {"The server cannot serve the request now: it is overloaded, the client sends too quickly, or something that it needs does not answer.", "--request-rate, --media-ports and --pre-established-sessions; whether the store, the gms-adapter and the identity server answer"},
	501: {"The method is unknown.", itsRequest},
	503: {"The replica is stopping, or the next hop cannot be reached.", "Which replicas are running"},
	603: {"The called user has declined the call.", "The called user"},
}

// Explain goes by the warning, and without a known one by the status.
func Explain(status sipmsg.Status, warning Warning) Explanation {
	if e, known := byWarning[warning]; known {
		return e
	}
	if e, known := byStatus[status]; known {
		return e
	}
	return Explanation{"The request was refused for a reason that this system does not know.", "Whoever sent the response first"}
}
