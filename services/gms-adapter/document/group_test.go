package document_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/services/gms-adapter/document"
)

const fullGroup = `<group xmlns="urn:oma:xml:poc:list-service" xmlns:rl="urn:ietf:params:xml:ns:resource-lists"
  xmlns:cp="urn:ietf:params:xml:ns:common-policy" xmlns:g="urn:3gpp:ns:mcpttGroupInfo:1.0">
<list-service uri="SIP:Harbour@MC.example">
  <display-name>Harbour &amp; docks</display-name>
  <list>
    <entry uri="sip:a@mc.example">
      <rl:display-name>Boat</rl:display-name><g:user-priority>255</g:user-priority><g:participant-type>Pilot</g:participant-type>
      <g:on-network-required/><g:multi-talker-allowed/>
    </entry>
    <entry uri="sip:b@mc.example"><g:on-network-recvonly/><g:on-network-affiliation-to-group-required/></entry>
  </list>
  <g:on-network-invite-members>1</g:on-network-invite-members>
  <g:on-network-disabled/>
  <g:preconfigured-group-use-only>true</g:preconfigured-group-use-only>
  <g:on-network-max-participant-count>0</g:on-network-max-participant-count>
  <g:on-network-hang-timer>PT7S</g:on-network-hang-timer>
  <g:on-network-maximum-duration>PT2M</g:on-network-maximum-duration>
  <g:on-network-minimum-number-to-start>3</g:on-network-minimum-number-to-start>
  <g:on-network-minimum-number-of-affiliated-members>4</g:on-network-minimum-number-of-affiliated-members>
  <g:on-network-timeout-for-acknowledgement-of-required-members>PT9S</g:on-network-timeout-for-acknowledgement-of-required-members>
  <g:on-network-action-upon-expiration-of-timeout-for-acknowledgement-of-required-members>abandon</g:on-network-action-upon-expiration-of-timeout-for-acknowledgement-of-required-members>
  <g:protect-media>false</g:protect-media>
  <g:protect-floor-control-signalling>true</g:protect-floor-control-signalling>
  <g:mcptt-on-network-audio-cut-in>true</g:mcptt-on-network-audio-cut-in>
  <g:multi-talker-control>true</g:multi-talker-control>
  <g:max-number-simultaneous-talkers>5</g:max-number-simultaneous-talkers>
</list-service>
</group>`

func TestGroup(t *testing.T) {
	expect(t, parse(t, fullGroup).Groups[0].Group, `
		id: "sip:Harbour@mc.example" display_name: "Harbour & docks" type: GROUP_TYPE_PREARRANGED
		members {user_id: "sip:a@mc.example" display_name: "Boat" user_priority: 255 participant_type: "Pilot"
			required: true multi_talker_allowed: true permissions {}}
		members {user_id: "sip:b@mc.example" receive_only: true affiliation_required: true permissions {}}
		disabled: true preconfigured_group_use_only: true max_participant_count: 0
		hang_timer {seconds: 7} maximum_duration {seconds: 120}
		minimum_number_to_start: 3 minimum_number_of_affiliated_members: 4
		required_members_timeout {seconds: 9} required_members_action: REQUIRED_MEMBERS_ACTION_ABANDON
		protect_floor_control_signalling: true audio_cut_in: true multi_talker_control: true max_simultaneous_talkers: 5
		default_permissions {}`)
	testkit.ValidateXML(t, []byte(fullGroup))
}

func TestGroupDefaults(t *testing.T) {
	expect(t, parse(t, group("<unknown><protect-media>false</protect-media></unknown>")).Groups[0].Group, `
		id: "sip:g@x" type: GROUP_TYPE_CHAT hang_timer {seconds: 30}
		required_members_timeout {seconds: 5} required_members_action: REQUIRED_MEMBERS_ACTION_PROCEED
		protect_media: true protect_floor_control_signalling: true max_simultaneous_talkers: 1 default_permissions {}`)
}

func TestGroupWithOlderNames(t *testing.T) {
	g := parse(t, group("<invite-members>true</invite-members><max-participant-count>8</max-participant-count><disabled>true</disabled>")).Groups[0]
	if g.GetType().String() != "GROUP_TYPE_PREARRANGED" || g.GetMaxParticipantCount() != 8 || !g.GetDisabled() {
		t.Errorf("got %v", g)
	}
}

func TestMarkerThatSaysFalse(t *testing.T) {
	if parse(t, group("<on-network-disabled>false</on-network-disabled>")).Groups[0].GetDisabled() {
		t.Error("the group is disabled")
	}
}

func TestEachActionGrantsItsOwnPermission(t *testing.T) {
	for action, field := range map[string]string{
		"allow-initiate-conference":         "initiate",
		"join-handling":                     "join",
		"allow-MCPTT-emergency-call":        "emergency_call",
		"allow-imminent-peril-call":         "imminent_peril_call",
		"allow-MCPTT-emergency-alert":       "emergency_alert",
		"on-network-allow-conference-state": "conference_state",
	} {
		doc := parse(t, group(fmt.Sprintf("<list><entry uri='a@x'/></list><ruleset><rule><actions><%s>true</%[1]s></actions></rule></ruleset>", action)))
		expect(t, doc.Groups[0].GetMembers()[0].GetPermissions(), field+": true")
		expect(t, doc.Groups[0].GetDefaultPermissions(), field+": true")
	}
}

func TestRules(t *testing.T) {
	rule := func(conditions string, value bool) string {
		return fmt.Sprintf("<rule><conditions>%s</conditions><actions><join-handling>%t</join-handling></actions></rule>", conditions, value)
	}
	identity := func(content string) string { return rule("<identity>"+content+"</identity>", true) }
	for _, c := range []struct {
		name, rules, want string
		warnings          int
	}{
		{"no rule", "", "", 0},
		{"no condition", rule("", true), "abc", 0},
		{"list members", rule("<is-list-member/>", true), "abc", 0},
		{"false", rule("", false), "", 0},
		{"false takes nothing away", rule("", true) + rule("", false), "abc", 0},
		{"one", identity("<one id='SIP:a@X'/><one id='sip:c@y'/><one id='sip:stranger@x'/>"), "ac", 0},
		{"rules add up", identity("<one id='sip:a@x'/>") + identity("<one id='sip:b@x'/>"), "ab", 0},
		{"many", identity("<many/>"), "abc", 0},
		{"many of a domain", identity("<many domain='X'/>"), "ab", 0},
		{"many of another domain", identity("<many domain='z'/>"), "", 0},
		{"except a user", identity("<many><except id='sip:b@x'/></many>"), "ac", 0},
		{"except a domain", identity("<many><except domain='x'/></many>"), "c", 0},
		{"an exception stays in its many", identity("<one id='sip:b@x'/><many><except domain='x'/></many>"), "bc", 0},
		{"all conditions hold", rule("<identity><many domain='x'/></identity><identity><one id='b@x'/><one id='c@y'/></identity>", true), "b", 0},
		{"unsupported condition", rule("<is-list-member/><sphere value='work'/>", true), "", 1},
	} {
		doc := parse(t, group("<list><entry uri='a@x'/><entry uri='b@x'/><entry uri='c@y'/></list><ruleset>"+c.rules+"</ruleset>"))
		got := ""
		for i, member := range doc.Groups[0].GetMembers() {
			if member.GetPermissions().GetJoin() {
				got += "abc"[i : i+1]
			}
		}
		if got != c.want || len(doc.Warnings) != c.warnings {
			t.Errorf("%s: %q may join, with warnings %v; want %q and %d", c.name, got, doc.Warnings, c.want, c.warnings)
		}
	}
}

func TestDefaultPermissions(t *testing.T) {
	for conditions, want := range map[string]bool{
		"<is-list-member/>": true,
		"<identity><many><except id='a@x'/><except domain='y'/></many></identity>": true,
		"<identity><one id='a@x'/></identity>":                                     false,
		"<identity><many domain='x'/></identity>":                                  false,
		"<sphere value='work'/>":                                                   false,
	} {
		doc := parse(t, group("<list><entry uri='a@x'/></list><ruleset><rule><conditions>"+conditions+"</conditions><actions><join-handling>true</join-handling></actions></rule></ruleset>"))
		if got := doc.Groups[0].GetDefaultPermissions().GetJoin(); got != want {
			t.Errorf("%s: got %t", conditions, got)
		}
	}
}

func temporary(ids ...string) string {
	const name = "constituent-MCPTT-group-ID"
	return "<on-network-temporary><" + name + "s><" + name + ">" + strings.Join(ids, "</"+name+"><"+name+">") + "</" + name + "></" + name + "s></on-network-temporary>"
}

func TestTemporaryAndRegroupedGroups(t *testing.T) {
	for content, want := range map[string]string{
		temporary("sip:b@X", "a@x", "sip:b@x"):                   `[sip:b@x sip:a@x] false "" 0`,
		"<on-network-temporary/>":                                `[] false "" 1`,
		"<on-network-regrouped/>":                                `[] true "" 0`,
		"<on-network-regrouped temporary-MCPTT-group-ID='t@X'/>": `[] true "sip:t@x" 0`,
	} {
		doc := parse(t, group(content))
		g := doc.Groups[0]
		if got := fmt.Sprintf("%v %t %q %d", g.GetConstituentGroupIds(), g.GetRegrouped(), g.GetRegroupedInto(), len(doc.Warnings)); got != want {
			t.Errorf("%s: got %s, want %s", content, got, want)
		}
	}
	for content, cause := range map[string]string{
		temporary("a@x", "g@X"): "constituent of itself",
		temporary("north"):      "not a URI",
		"<on-network-regrouped temporary-MCPTT-group-ID='g@x'/>": "regrouped into itself",
		"<on-network-regrouped temporary-MCPTT-group-ID='t'/>":   "temporary-MCPTT-group-ID: invalid",
	} {
		if _, err := document.Parse([]byte(group(content))); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: %v", content, err)
		}
	}
}

// BenchmarkLargestGroup has a rule of its own for every member.
func BenchmarkLargestGroup(b *testing.B) {
	var list, rules strings.Builder
	for i := range document.MaxMembers {
		fmt.Fprintf(&list, "<entry uri='sip:%d@x'><display-name>Radio %[1]d</display-name><user-priority>5</user-priority></entry>", i)
		fmt.Fprintf(&rules, "<rule><conditions><identity><one id='sip:%d@x'/></identity></conditions><actions><join-handling>true</join-handling></actions></rule>", i)
	}
	data := []byte(group("<list>" + list.String() + "</list><ruleset>" + rules.String() + "</ruleset>"))
	b.SetBytes(int64(len(data)))
	for b.Loop() {
		if _, err := document.Parse(data); err != nil {
			b.Fatal(err)
		}
	}
}
