package fleetmap

import (
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/agnivade/levenshtein"
)

// column is the name by which the manual calls a column.
type column string

const (
	colUser  column = "user"
	colGroup column = "group"
	colRole  column = "role"
	colID    column = "id"
	colName  column = "name"

	colEnabled  column = "enabled"
	colDisabled column = "disabled"

	colFirstName      column = "first name"
	colLastName       column = "last name"
	colOrganisation   column = "organisation"
	colGroups         column = "groups"
	colHomeGroup      column = "home group"
	colEmergencyGroup column = "emergency group"
	colMaxGroups      column = "max affiliations"
	colMaxCalls       column = "max calls"
	colMaxDevices     column = "max devices"

	colType            column = "type"
	colMembers         column = "members"
	colConstituents    column = "constituents"
	colHangTime        column = "hang time"
	colMaxDuration     column = "max duration"
	colRequiredTimeout column = "required timeout"
	colAbandon         column = "abandon"
	colMaxParticipants column = "max participants"
	colMinimumToStart  column = "minimum to start"
	colMaxTalkers      column = "max talkers"
	colCutIn           column = "audio cut-in"
	colProtected       column = "protected"

	colBasedOn     column = "based on"
	colPriority    column = "priority"
	colAffiliated  column = "affiliated"
	colListenOnly  column = "listen only"
	colRequired    column = "required"
	colStartCalls  column = "start calls"
	colMultiTalker column = "multi-talker"
	colSeeMembers  column = "see participants"

	colEmergency       column = "emergency call"
	colImminentPeril   column = "imminent peril"
	colAlert           column = "emergency alert"
	colCancelEmergency column = "cancel emergency"
	colCancelAlert     column = "cancel alert"
	colPrivateCall     column = "private call"
	colReceivePrivate  column = "receive private call"
	colForceAnswer     column = "force auto answer"
	colRegroup         column = "regroup"
	colAffiliateOthers column = "affiliate others"
	colRemoteCall      column = "remote call"
	colAmbient         column = "ambient listening"
	colLocation        column = "location when talking"
)

// memberFlags can differ from group to group.
func memberFlags() []column {
	return []column{colAffiliated, colListenOnly, colRequired, colStartCalls, colMultiTalker, colSeeMembers}
}

func userFlags() []column {
	return append(memberFlags(), colEmergency, colImminentPeril, colAlert, colCancelEmergency, colCancelAlert, colPrivateCall,
		colReceivePrivate, colForceAnswer, colRegroup, colAffiliateOthers, colRemoteCall, colAmbient, colLocation)
}

// kind is what a sheet lists.
type kind string

const (
	users       kind = "users"
	groups      kind = "groups"
	roles       kind = "roles"
	memberships kind = "memberships"
)

func (k kind) columns() []column {
	switch k {
	case users:
		return append(userFlags(), colUser, colName, colFirstName, colLastName, colRole, colPriority, colEnabled, colDisabled,
			colOrganisation, colGroups, colHomeGroup, colEmergencyGroup, colMaxGroups, colMaxCalls, colMaxDevices)
	case groups:
		return []column{colGroup, colName, colType, colEnabled, colDisabled, colMembers, colConstituents, colHangTime, colMaxDuration,
			colRequiredTimeout, colAbandon, colMaxParticipants, colMinimumToStart, colMaxTalkers, colCutIn, colProtected}
	case roles:
		return append(userFlags(), colRole, colBasedOn, colPriority)
	default:
		return append(memberFlags(), colUser, colGroup, colPriority)
	}
}

// vocabulary finds a column by the squashed form of its heading.
type vocabulary map[string]column

func newVocabulary() vocabulary {
	v := vocabulary{}
	for _, c := range slices.Concat(users.columns(), groups.columns(), roles.columns(), []column{colID}) {
		v[squash(string(c))] = c
	}
	for c, others := range map[column]string{
		colUser: "userid username mcpttid member login", colGroup: "groupid talkgroup talkgroupid mcpttgroupid",
		colID: "uri", colName: "displayname fullname groupname talkgroupname", colLastName: "surname", colFirstName: "givenname",
		colOrganisation: "organization", //nolint:misspell // as an American sheet has it
		colEnabled:      "active status", colGroups: "talkgroups memberof", colType: "grouptype calltype",
		colHomeGroup: "homegroups defaultgroup", colHangTime: "hangtimer", colMaxDuration: "maximumduration", colPriority: "prio userpriority",
		colListenOnly: "receiveonly", colAffiliated: "autoaffiliate implicit", colEmergency: "emergency emergencycalls", colPrivateCall: "privatecalls",
	} {
		for other := range strings.FieldsSeq(others) {
			v[other] = c
		}
	}
	return v
}

// remark matches what a heading adds in brackets, such as a unit.
var remark = regexp.MustCompile(`[(\[]([^)\]]*)[)\]]`)

func (v vocabulary) find(heading string) column {
	return v[squash(remark.ReplaceAllString(heading, ""))]
}

// rate counts the known headings of a row that names an identity or a role.
func (v vocabulary) rate(cells []string) int {
	found := map[column]bool{}
	for _, cell := range cells {
		if c := v.find(cell); c != "" {
			found[c] = true
		}
	}
	if !found[colUser] && !found[colGroup] && !found[colRole] && !found[colID] {
		return 0
	}
	return len(found)
}

// misspelt returns the column that is a slip of the finger away from a heading, or "".
func (k kind) misspelt(heading string) column {
	const short = 6
	typed := squash(remark.ReplaceAllString(heading, ""))
	letters := func(s string) []rune { return slices.Sorted(slices.Values([]rune(s))) }
	for _, c := range k.columns() {
		meant := squash(string(c))
		if d := levenshtein.ComputeDistance(typed, meant); d == 1 && (len(meant) >= short || typed == meant+"s") || d == 2 && slices.Equal(letters(typed), letters(meant)) {
			return c
		}
	}
	return ""
}

// squash keeps letters and digits, in lower case.
func squash(s string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, s)
}
