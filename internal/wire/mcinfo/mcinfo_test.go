package mcinfo_test

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

func document(params string) []byte {
	return []byte(`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0" xmlns:x="urn:x"><mcptt-Params>` + params + `</mcptt-Params></mcpttinfo>`)
}

func wrapped(name, wrapper, value string) string {
	return fmt.Sprintf(`<%s type="Normal"><mcptt%s>%s</mcptt%[2]s></%[1]s>`, name, wrapper, value)
}

func flag(name, value string) string { return wrapped(name, "Boolean", value) }

// everything sets each field but Extensions, and gives the same as XML.
func everything() (mcinfo.Info, string) {
	info := mcinfo.Info{
		AccessToken: "a.b.c", SessionType: mcinfo.Prearranged, RequestURI: "SIP:North@MC.example",
		CallingUser: "sip:ann@mc.example", CalledParty: "sip:ben@mc.example", CallingGroup: "sip:east@mc.example",
		Required: mcinfo.True, Emergency: mcinfo.True, Alert: mcinfo.False, ImminentPeril: mcinfo.False, Broadcast: mcinfo.True,
		Organisation: "Fire & <Rescue>", FloorState: mcinfo.FloorTaken, AssociatedGroup: "sip:west@mc.example",
		OriginatedBy: "tel:+15550100", ClientID: "urn:uuid:1", AlertReceived: mcinfo.True, GatewayUsage: mcinfo.False,
		AmbientListening: mcinfo.RemoteInit, ReleaseReason: mcinfo.AuthenticationFailed, RequestType: mcinfo.CallBackRequest,
		ResponseType: mcinfo.GroupChangeResponse, Urgency: mcinfo.UrgencyHigh, TimeOfRequest: time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC),
		GroupChangeOutcome: mcinfo.Fail, AffiliationRequired: mcinfo.True, FunctionalAlias: "sip:chief@mc.example", MultipleDevices: mcinfo.False,
		NonAcknowledged: []ident.User{"sip:b@x", "tel:1"}, EmergencyReceived: mcinfo.True,
		NotifyRemoteUser: mcinfo.False, RemoteCallOutcome: mcinfo.Success, CalledAlias: "sip:medic@mc.example",
	}
	return info, wrapped("mcptt-access-token", "String", "a.b.c") + "<session-type>prearranged</session-type>" +
		wrapped("mcptt-request-uri", "URI", "SIP:North@MC.example") + wrapped("mcptt-calling-user-id", "URI", "sip:ann@mc.example") +
		wrapped("mcptt-called-party-id", "URI", "sip:ben@mc.example") + wrapped("mcptt-calling-group-id", "URI", "sip:east@mc.example") +
		flag("required", "true") + flag("emergency-ind", "true") + flag("alert-ind", "false") + flag("imminentperil-ind", "false") +
		"<broadcast-ind>true</broadcast-ind><mc-org>Fire &amp; &lt;Rescue&gt;</mc-org><floor-state>floor-taken</floor-state>" +
		wrapped("associated-group-id", "URI", "sip:west@mc.example") + wrapped("originated-by", "URI", "tel:+15550100") +
		wrapped("mcptt-client-id", "String", "urn:uuid:1") + flag("alert-ind-rcvd", "true") + "<gw-mcptt-usage>false</gw-mcptt-usage>" +
		"<anyExt><ambient-listening-type>remote-init</ambient-listening-type>" +
		"<release-reason>authentication of the MIKEY-SAKE I_MESSAGE failed</release-reason>" +
		"<request-type>private-call-call-back-request</request-type><response-type>group-selection-change-response</response-type>" +
		"<urgency-ind>high</urgency-ind><time-of-request>2030-01-02T03:04:05</time-of-request>" +
		"<selected-group-change-outcome>fail</selected-group-change-outcome><affiliation-required>true</affiliation-required>" +
		"<notify-remote-user>false</notify-remote-user><remotely-initiated-call-outcome>success</remotely-initiated-call-outcome>" +
		wrapped("called-functional-alias-URI", "URI", "sip:medic@mc.example") +
		wrapped("functional-alias-URI", "URI", "sip:chief@mc.example") + flag("multiple-devices-ind", "false") +
		wrapped("non-acknowledged-user", "URI", "sip:b@x") + wrapped("non-acknowledged-user", "URI", "tel:1") + flag("emergency-ind-rcvd", "true") + "</anyExt>"
}

func TestEveryElement(t *testing.T) {
	info, params := everything()
	for field, value := range reflect.ValueOf(info).Fields() {
		if value.IsZero() && field.Name != "Extensions" {
			t.Errorf("%s is not covered", field.Name)
		}
	}
	got, err := mcinfo.Parse(document(params))
	if diff := cmp.Diff(info, got); err != nil || diff != "" {
		t.Error(err, diff)
	}
	if data := info.Marshal(); !strings.Contains(string(data), "<mcptt-Params>"+params+"</mcptt-Params>") {
		t.Errorf("got %s", data)
	}
	testkit.ValidateXML(t, info.Marshal())
	testkit.ValidateXML(t, mcinfo.Info{}.Marshal())
}

func TestQuirks(t *testing.T) {
	const chat = "<session-type>chat</session-type>"
	noAlert := flag("alert-ind", "false")
	for name, c := range map[string]struct {
		data []byte
		want mcinfo.Info
	}{
		"no parameters": {[]byte("<mcpttinfo/>"), mcinfo.Info{}},
		"no namespace, any order, bare": {
			[]byte("<mcpttinfo><mcptt-Params>\n <mcptt-request-uri> tel:g1 </mcptt-request-uri><session-type>Chat</session-type></mcptt-Params></mcpttinfo>"),
			mcinfo.Info{SessionType: mcinfo.Chat, RequestURI: "tel:g1"},
		},
		"other wrapper":        {document(wrapped("mcptt-client-id", "URI", "sip:c@X")), mcinfo.Info{ClientID: "sip:c@X"}},
		"canonical identity":   {document(wrapped("mcptt-calling-user-id", "URI", "SIP:Ann@X")), mcinfo.Info{CallingUser: "sip:Ann@x"}},
		"empty elements":       {document("<session-type/>" + wrapped("mcptt-calling-user-id", "URI", "") + flag("emergency-ind", " ")), mcinfo.Info{}},
		"first of two":         {document(chat + "<session-type>private</session-type>"), mcinfo.Info{SessionType: mcinfo.Chat}},
		"true outweighs false": {document(noAlert + flag("alert-ind", "1") + noAlert), mcinfo.Info{Alert: mcinfo.True}},
		"MCOP ordinary call":   {document(chat + noAlert), mcinfo.Info{SessionType: mcinfo.Chat}},
		"MCOP imminent peril":  {document(flag("imminentperil-ind", "true") + noAlert + noAlert), mcinfo.Info{ImminentPeril: mcinfo.True}},
		"MCOP emergency": {
			document(chat + noAlert + flag("emergency-ind", "true")),
			mcinfo.Info{SessionType: mcinfo.Chat, Emergency: mcinfo.True, Alert: mcinfo.False},
		},
		"alert cancellation": {document(noAlert), mcinfo.Info{Alert: mcinfo.False}},
		"two Ks": {
			document("<anyExt><release-reason>authentication of the MIKEY-SAKKE I_MESSAGE failed</release-reason></anyExt>"),
			mcinfo.Info{ReleaseReason: mcinfo.AuthenticationFailed},
		},
		"keys and unknown elements": {document("<MKFC-GKTPs>k</MKFC-GKTPs><novel/><anyExt><x:MKFC-GKTPs/></anyExt>"), mcinfo.Info{}},
		"no second caller among the extensions": {
			document("<mcptt-calling-user-id>tel:1</mcptt-calling-user-id><x:mcptt-calling-user-id>tel:2</x:mcptt-calling-user-id>" +
				"<anyExt><mcptt-calling-user-id>tel:3</mcptt-calling-user-id></anyExt>"),
			mcinfo.Info{CallingUser: "tel:1"},
		},
	} {
		got, err := mcinfo.Parse(c.data)
		if diff := cmp.Diff(c.want, got); err != nil || diff != "" {
			t.Error(name, err, diff)
		}
	}
}

const extended = `<mcpttinfo xmlns:x="urn:x"><anyExt><d/></anyExt><x:c/><mcptt-Params>
<anyExt><user-requested-priority>3</user-requested-priority><some-later-URI><mcpttURI>tel:1</mcpttURI></some-later-URI></anyExt>
<x:a k="v"><x:b>1</x:b></x:a><session-type>chat</session-type></mcptt-Params></mcpttinfo>`

func TestExtensionsArePassedOn(t *testing.T) {
	info, err := mcinfo.Parse([]byte(extended))
	if err != nil {
		t.Fatal(err)
	}
	const want = `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><session-type>chat</session-type><a xmlns="urn:x" k="v"><b>1</b></a>` +
		`<anyExt><user-requested-priority>3</user-requested-priority><some-later-URI><mcpttURI>tel:1</mcpttURI></some-later-URI></anyExt>` +
		`</mcptt-Params><c xmlns="urn:x"/><anyExt><d/></anyExt></mcpttinfo>`
	_, got, _ := strings.Cut(string(info.Marshal()), "\r\n")
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
	testkit.ValidateXML(t, info.Marshal())
}

func TestRefusals(t *testing.T) {
	for _, c := range []struct {
		data      []byte
		cause     string
		encrypted bool
	}{
		{[]byte("<mcpttinfo>"), "unexpected EOF", false},
		{[]byte("<presence/>"), "not mcpttinfo", false},
		{document(flag("emergency-ind", "maybe")), `<emergency-ind>: "maybe"`, false},
		{document(wrapped("mcptt-calling-user-id", "URI", "ann")), "<mcptt-calling-user-id>: invalid identity", false},
		{document(wrapped("mcptt-request-uri", "URI", "sip:a@b&#13;&#10;Via:x")), "<mcptt-request-uri>: invalid identity", false},
		{document("<anyExt><time-of-request>noon</time-of-request></anyExt>"), "<time-of-request>", false},
		{document(`<anyExt xmlns:y="` + strings.Repeat("y", 1000) + `">` + strings.Repeat("<y:a/>", 17) + "</anyExt>"), "limit of 16384", false},
		{document(`<mcptt-access-token type="Encrypted">x</mcptt-access-token>`), "<mcptt-access-token>", true},
		{document(`<alert-ind><x:EncryptedData/></alert-ind>`), "<alert-ind>", true},
	} {
		_, err := mcinfo.Parse(c.data)
		if err == nil || !strings.Contains(err.Error(), c.cause) || errors.Is(err, mcinfo.ErrEncrypted) != c.encrypted {
			t.Errorf("got %v, want %s", err, c.cause)
		}
	}
}

func TestTokenIsMasked(t *testing.T) {
	info := mcinfo.Info{AccessToken: "SECRET"}
	var out bytes.Buffer
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%d"} {
		fmt.Fprintf(&out, verb, info)
	}
	for _, handler := range []slog.Handler{slog.NewTextHandler(&out, nil), slog.NewJSONHandler(&out, nil)} {
		slog.New(handler).Info("", "token", info.AccessToken, "info", info)
	}
	if got := out.String(); strings.Contains(got, "SECRET") || strings.Count(got, "[redacted]") != 10 {
		t.Error(got)
	}
}

func checkRoundTrip(t rapid.TB, want mcinfo.Info) {
	got, err := mcinfo.Parse(want.Marshal())
	if diff := cmp.Diff(want, got); err != nil || diff != "" {
		t.Fatal(err, diff)
	}
}

func TestRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		info, _ := everything()
		info.Organisation = strings.TrimSpace(rapid.StringOf(rapid.RuneFrom([]rune("a <>&\"\r\né"))).Draw(t, "organisation"))
		info.Extensions.Params = []*xmltree.Element{{Space: "urn:x", Name: "note", Text: info.Organisation}}
		for field, value := range reflect.ValueOf(&info).Elem().Fields() {
			if rapid.Bool().Draw(t, field.Name+" absent") {
				value.SetZero()
			} else if flag, ok := value.Addr().Interface().(*mcinfo.Flag); ok {
				*flag = mcinfo.FlagOf(rapid.Bool().Draw(t, field.Name))
			}
		}
		if info.Alert == mcinfo.False && info.Emergency == mcinfo.Absent {
			info.SessionType, info.ImminentPeril = "", mcinfo.Absent
		}
		checkRoundTrip(t, info)
	})
}

func FuzzParse(f *testing.F) {
	_, params := everything()
	f.Add(document(params))
	f.Add([]byte(extended))
	f.Fuzz(func(t *testing.T, data []byte) {
		if info, err := mcinfo.Parse(data); err == nil {
			checkRoundTrip(t, info)
		}
	})
}

func invitation() mcinfo.Info {
	return mcinfo.Info{
		SessionType: mcinfo.Prearranged, RequestURI: "sip:ben@mc.example", CallingUser: "sip:ann@mc.example", CallingGroup: "sip:north@mc.example",
	}
}

func BenchmarkParse(b *testing.B) {
	data := invitation().Marshal()
	b.SetBytes(int64(len(data)))
	b.ReportAllocs()
	for b.Loop() {
		if _, err := mcinfo.Parse(data); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkMarshal(b *testing.B) {
	info := invitation()
	b.ReportAllocs()
	for b.Loop() {
		info.Marshal()
	}
}
