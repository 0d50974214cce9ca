package refusal

import (
	"slices"
	"strconv"
	"strings"

	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// Warning is an MCPTT warning code of TS 24.379 4.4.2. Zero means none.
type Warning int

// The warnings that the services send.
const (
	NotAllowed               Warning = 100
	AuthorisationFailed      Warning = 101
	TooManyAffiliations      Warning = 102
	TooManyCalls             Warning = 103
	IsfocusNotAssigned       Warning = 104
	BroadcastSubscription    Warning = 105
	MayNotJoinChat           Warning = 106
	NoPrivateCalls           Warning = 107
	NoChatCalls              Warning = 108
	NoPrearrangedCalls       Warning = 109
	Declined                 Warning = 110
	ProceededWithout         Warning = 111
	Abandoned                Warning = 112
	NoGroupDocument          Warning = 113
	GroupDocumentUnavailable Warning = 114
	GroupDisabled            Warning = 115
	NotAMember               Warning = 116
	GroupIsPrearranged       Warning = 117
	GroupIsChat              Warning = 118
	MayNotInitiate           Warning = 119
	NotAffiliated            Warning = 120
	MayNotJoin               Warning = 121
	TooManyParticipants      Warning = 122
	SessionExists            Warning = 123
	TooManyPrivateCalls      Warning = 124
	NoAutomaticCommencement  Warning = 125
	NoManualCommencement     Warning = 126
	MayNotBeCalled           Warning = 127
	IsfocusAssigned          Warning = 128
	KeyNotAuthentic          Warning = 136
	NoSuchCall               Warning = 137
	MayNotWatch              Warning = 138
	IntegrityFailed          Warning = 139
	CannotDecrypt            Warning = 140
	UserUnknown              Warning = 141
	NoControllingFunction    Warning = 142
	MayNotForceAnswer        Warning = 143
	MayNotCallUser           Warning = 144
	NoCalledParty            Warning = 145
	NoServiceSettings        Warning = 146
	AuthorisedForTemporary   Warning = 147
	Regrouped                Warning = 148
	InfoPending              Warning = 149
	InvalidCombination       Warning = 150
	NoCallBack               Warning = 151
	NoCallBackCancel         Warning = 152
	MayNotCallAny            Warning = 153
	NoAmbientListening       Warning = 154
	MayNotSelectGroup        Warning = 155
	NoFirstToAnswer          Warning = 156
	NoRemoteGroupCall        Warning = 157
	NoRemotePrivateCall      Warning = 158
	NotByThisCaller          Warning = 159
	MayNotRegroup            Warning = 160
	MayNotRemoveRegroup      Warning = 161
	RequiredNotAffiliated    Warning = 162
	NoSuchRegroup            Warning = 163
	TooManyDevices           Warning = 164
	RegroupInUse             Warning = 165
	ConstituentInEmergency   Warning = 166
	PreconfiguredGroup       Warning = 167
	PreconfiguredAlert       Warning = 168
	RegroupInEmergency       Warning = 169
)

// texts are protocol constants: the wording of table 4.4.2-2.
var texts = map[Warning]string{
	NotAllowed:               "function not allowed due to",
	AuthorisationFailed:      "service authorisation failed",
	TooManyAffiliations:      "too many simultaneous affiliations",
	TooManyCalls:             "maximum simultaneous MCPTT group calls reached",
	IsfocusNotAssigned:       "isfocus not assigned",
	BroadcastSubscription:    "subscription not allowed in a broadcast group call",
	MayNotJoinChat:           "user not authorised to join chat group",
	NoPrivateCalls:           "user not authorised to make private calls",
	NoChatCalls:              "user not authorised to make chat group calls",
	NoPrearrangedCalls:       "user not authorised to make prearranged group calls",
	Declined:                 "user declined the call invitation",
	ProceededWithout:         "group call proceeded without all required group members",
	Abandoned:                "group call abandoned due to required group members not part of the group session",
	NoGroupDocument:          "group document does not exist",
	GroupDocumentUnavailable: "unable to retrieve group document",
	GroupDisabled:            "group is disabled",
	NotAMember:               "user is not part of the MCPTT group",
	GroupIsPrearranged:       "the group identity indicated in the request is a prearranged group",
	GroupIsChat:              "the group identity indicated in the request is a chat group",
	MayNotInitiate:           "user is not authorised to initiate the group call",
	NotAffiliated:            "user is not affiliated to this group",
	MayNotJoin:               "user is not authorised to join the group call",
	TooManyParticipants:      "too many participants",
	SessionExists:            "MCPTT session already exists",
	TooManyPrivateCalls:      "maximum number of private calls reached",
	NoAutomaticCommencement:  "user not authorised to make private call with automatic commencement",
	NoManualCommencement:     "user not authorised to make private call with manual commencement",
	MayNotBeCalled:           "user not authorised to be called in private call",
	IsfocusAssigned:          "isfocus already assigned",
	KeyNotAuthentic:          "authentication of the MIKEY-SAKKE I_MESSAGE failed",
	NoSuchCall:               "the indicated group call does not exist",
	MayNotWatch:              "subscription of conference events not allowed",
	IntegrityFailed:          "integrity protection check failed",
	CannotDecrypt:            "unable to decrypt XML content",
	UserUnknown:              "user unknown to the participating function",
	NoControllingFunction:    "unable to determine the controlling function",
	MayNotForceAnswer:        "not authorised to force auto answer",
	MayNotCallUser:           "user not authorised to call this particular user",
	NoCalledParty:            "unable to determine called party",
	NoServiceSettings:        "T-PF unable to determine the service settings for the called user",
	AuthorisedForTemporary:   "user is authorized to initiate a temporary group call",
	Regrouped:                "MCPTT group is regrouped",
	InfoPending:              "SIP-INFO request pending",
	InvalidCombination:       "invalid combinations of data received in MIME body",
	NoCallBack:               "user not authorised to make a private call call-back request",
	NoCallBackCancel:         "user not authorised to make a private call call-back cancel request",
	MayNotCallAny:            "user not authorised to call any of the users requested in the first-to-answer call",
	NoAmbientListening:       "user not authorised to make ambient listening call",
	MayNotSelectGroup:        "user not authorised to change user's selected group",
	NoFirstToAnswer:          "user not authorised to originate a first-to-answer call",
	NoRemoteGroupCall:        "user not authorised to request a remotely initiated group call",
	NoRemotePrivateCall:      "user not authorised to request a remotely initiated private call",
	NotByThisCaller:          "user not authorised to be called by this originating user",
	MayNotRegroup:            "user not authorised to request creation of a regroup",
	MayNotRemoveRegroup:      "user not authorised to request removal of a regroup",
	RequiredNotAffiliated:    "group call abandoned due to required group members not affiliated",
	NoSuchRegroup:            "the group identity indicated in the request does not exist",
	TooManyDevices:           "maximum number of service authorizations reached",
	RegroupInUse:             "group ID for regroup already in use",
	ConstituentInEmergency:   "constituent group is in an emergency call state",
	PreconfiguredGroup:       "call is not allowed on the preconfigured group",
	PreconfiguredAlert:       "alert is not allowed on the preconfigured group",
	RegroupInEmergency:       "user is not authorised to remove regroup in an emergency state",
}

// String returns the code with its text.
func (w Warning) String() string { return strconv.Itoa(int(w)) + " " + texts[w] }

// Value returns a value for the Warning header field from the named agent.
func (w Warning) Value(agent string) string { return warningValue(agent, w.String()) }

func warningValue(agent, text string) string { return "399 " + agent + " " + sipmsg.Quote(text) }

// WarningOf returns the first MCPTT warning of a response with the text after
// its code, or else zero and the first text of any other warning.
func WarningOf(res *sipmsg.Message) (Warning, string) {
	all := res.WarningTexts()
	for _, text := range all {
		if len(text) < 3 || len(text) > 3 && text[3] != ' ' {
			continue
		}
		if code, err := strconv.ParseUint(text[:3], 10, 16); err == nil && code >= 100 {
			return Warning(code), text[min(4, len(text)):]
		}
	}
	if len(all) > 0 {
		return 0, all[0]
	}
	return 0, ""
}

// Has reports whether any of a response's warnings is w.
func Has(res *sipmsg.Message, w Warning) bool {
	return slices.ContainsFunc(res.WarningTexts(), func(text string) bool {
		code, _, _ := strings.Cut(text, " ")
		return code == strconv.Itoa(int(w))
	})
}
