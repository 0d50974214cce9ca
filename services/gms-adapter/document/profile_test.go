package document_test

import (
	"fmt"
	"testing"

	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/services/gms-adapter/document"
)

const fullProfile = `<mcptt-user-profile xmlns="urn:3gpp:mcptt:user-profile:1.0" XUI-URI="sip:other@x" user-profile-index="7">
<Status>false</Status><Pre-selected-indication/>
<Common>
  <MCPTTUserID><uri-entry> sip:a@X </uri-entry><display-name>Boat</display-name></MCPTTUserID>
  <MissionCriticalOrganization>Harbour</MissionCriticalOrganization>
  <MCPTT-group-call>
    <MaxSimultaneousCallsN6>2</MaxSimultaneousCallsN6>
    <EmergencyCall><MCPTTGroupInitiation><entry entry-info="DedicatedGroup"><uri-entry>sip:e@x</uri-entry></entry></MCPTTGroupInitiation></EmergencyCall>
    <ImminentPerilCall><MCPTTGroupInitiation><entry entry-info="DedicatedGroup"><uri-entry>sip:i@x</uri-entry></entry></MCPTTGroupInitiation></ImminentPerilCall>
    <EmergencyAlert><entry entry-info="DedicatedGroup"><uri-entry>sip:l@x</uri-entry></entry></EmergencyAlert>
  </MCPTT-group-call>
</Common>
<OffNetwork><MCPTTGroupInfo><entry><uri-entry>sip:off@x</uri-entry></entry></MCPTTGroupInfo></OffNetwork>
<OnNetwork>
  <MCPTTGroupInfo><entry><uri-entry>sip:h@x</uri-entry></entry></MCPTTGroupInfo>
  <MCPTTGroupInfo><entry><uri-entry>sip:g@x</uri-entry></entry><entry><uri-entry>sip:h@x</uri-entry></entry></MCPTTGroupInfo>
  <MaxAffiliationsN2>0</MaxAffiliationsN2>
</OnNetwork>
<OnNetwork><ImplicitAffiliations><entry><uri-entry>sip:g@x</uri-entry></entry></ImplicitAffiliations></OnNetwork>
</mcptt-user-profile>`

func TestProfile(t *testing.T) {
	p := parse(t, fullProfile).Profile
	//nolint:misspell // The field is spelt as its element is in TS 24.484.
	expect(t, p.UserProfile, `
		id: "sip:a@x" display_name: "Boat" index: 7 mission_critical_organization: "Harbour"
		max_affiliations_n2: 0 max_simultaneous_calls_n6: 2
		group_ids: ["sip:h@x", "sip:g@x"] implicit_affiliations: "sip:g@x" permissions {}
		dedicated_emergency_group_id: "sip:e@x" dedicated_imminent_peril_group_id: "sip:i@x"
		dedicated_emergency_alert_group_id: "sip:l@x"`)
	if !p.PreSelected {
		t.Error("the profile is not pre-selected")
	}
	testkit.ValidateXML(t, []byte(fullProfile))
}

func TestProfileDefaults(t *testing.T) {
	doc := parse(t, profile(`<Common><MCPTT-group-call><EmergencyAlert>
		<entry entry-info="UseCurrentlySelectedGroup"><uri-entry>sip:g@x</uri-entry></entry>
		</EmergencyAlert></MCPTT-group-call></Common>`))
	expect(t, doc.Profile.UserProfile, `id: "sip:a@x" enabled: true permissions {}`)
}

func TestProfileNamesWhoMayCallWhom(t *testing.T) {
	doc := parse(t, profile(`<Common><PrivateCall>
		<PrivateCallList>
			<PrivateCallURI><uri-entry> sip:b@X </uri-entry></PrivateCallURI><PrivateCallURI><uri-entry>sip:c@x</uri-entry></PrivateCallURI>
			<PrivateCallURI><uri-entry>sip:b@x</uri-entry></PrivateCallURI>
		</PrivateCallList>
		<EmergencyCall><MCPTTPrivateRecipient><entry entry-info="UsePreConfigured"><uri-entry>sip:d@x</uri-entry></entry></MCPTTPrivateRecipient></EmergencyCall>
	</PrivateCall></Common>
	<OnNetwork>
		<PrivateEmergencyAlert><entry entry-info="UsePreConfigured"><uri-entry>sip:e@x</uri-entry></entry></PrivateEmergencyAlert>
		<anyExt>
			<IncomingPrivateCallList><PrivateCallURI><uri-entry>sip:f@x</uri-entry></PrivateCallURI><entry><uri-entry>sip:g@x</uri-entry></entry></IncomingPrivateCallList>
			<RemoteGroupSelectionURIList><entry><uri-entry>sip:h@x</uri-entry></entry></RemoteGroupSelectionURIList>
		</anyExt>
	</OnNetwork>`))
	expect(t, doc.Profile.UserProfile, `
		id: "sip:a@x" enabled: true permissions {} private_call_list: ["sip:b@x", "sip:c@x"]
		emergency_private_recipient: "sip:d@x" private_alert_recipient: "sip:e@x"
		incoming_private_call_list: ["sip:f@x", "sip:g@x"] remote_group_selection_list: "sip:h@x"`)
}

func TestOnlyAPreconfiguredRecipientConfinesARight(t *testing.T) {
	const entry = `<entry entry-info="LocallyDetermined"><uri-entry>sip:b@x</uri-entry></entry>`
	doc := parse(t, profile(`<Common><PrivateCall><EmergencyCall><MCPTTPrivateRecipient>`+entry+`</MCPTTPrivateRecipient></EmergencyCall></PrivateCall></Common>
		<OnNetwork><PrivateEmergencyAlert>`+entry+`</PrivateEmergencyAlert></OnNetwork>`))
	expect(t, doc.Profile.UserProfile, `id: "sip:a@x" enabled: true permissions {}`)
}

func TestRecipientWithoutAnIdentityIsAnError(t *testing.T) {
	for _, content := range []string{"", "<uri-entry/>", "<uri-entry>no URI</uri-entry>"} {
		text := profile(`<OnNetwork><PrivateEmergencyAlert><entry entry-info="UsePreConfigured">` + content + `</entry></PrivateEmergencyAlert></OnNetwork>`)
		if _, err := document.Parse([]byte(text)); err == nil {
			t.Errorf("%q was accepted", content)
		}
	}
}

func TestEachActionGrantsItsOwnRight(t *testing.T) {
	for action, field := range map[string]string{
		"allow-emergency-group-call":                          "emergency_group_call",
		"allow-cancel-group-emergency":                        "cancel_group_emergency",
		"allow-imminent-peril-call":                           "imminent_peril_call",
		"allow-cancel-imminent-peril":                         "cancel_imminent_peril",
		"allow-activate-emergency-alert":                      "activate_emergency_alert",
		"allow-cancel-emergency-alert":                        "cancel_emergency_alert",
		"allow-request-affiliated-groups":                     "request_affiliated_groups",
		"allow-request-to-affiliate-other-users":              "request_to_affiliate_other_users",
		"allow-recommend-to-affiliate-other-users":            "recommend_to_affiliate_other_users",
		"allow-to-receive-non-acknowledged-users-information": "receive_non_acknowledged_users_information",
		"allow-location-info-when-talking":                    "location_info_when_talking",
		"allow-private-call":                                  "private_call",
		"allow-private-call-to-any-user":                      "private_call_to_any_user",
		"allow-private-call-participation":                    "private_call_participation",
		"allow-manual-commencement":                           "manual_commencement",
		"allow-automatic-commencement":                        "automatic_commencement",
		"allow-force-auto-answer":                             "force_auto_answer",
		"allow-emergency-private-call":                        "emergency_private_call",
		"allow-cancel-private-emergency-call":                 "cancel_private_emergency_call",
		"allow-to-receive-private-call-from-any-user":         "private_call_from_any_user",
		"allow-request-first-to-answer-call":                  "first_to_answer_call",
		"allow-request-remote-initiated-ambient-listening":    "remote_ambient_listening",
		"allow-request-locally-initiated-ambient-listening":   "local_ambient_listening",
		"allow-request-private-call-call-back":                "call_back",
		"allow-cancel-private-call-call-back":                 "cancel_call_back",
		"allow-request-remote-init-private-call":              "remote_private_call",
		"allow-request-remote-init-group-call":                "remote_group_call",
		"allow-regroup":                                       "regroup",
	} {
		grant := fmt.Sprintf("<%s>true</%[1]s>", action)
		for rule, want := range map[string]string{
			"<actions>" + grant + "</actions>":                                                                  field + ": true",
			"<actions><anyExt>" + grant + "</anyExt></actions>":                                                 field + ": true",
			"<conditions><identity><one id='sip:b@x'/></identity></conditions><actions>" + grant + "</actions>": "",
		} {
			expect(t, parse(t, profile("<ruleset><rule>"+rule+"</rule></ruleset>")).Profile.GetPermissions(), want)
		}
	}
}
