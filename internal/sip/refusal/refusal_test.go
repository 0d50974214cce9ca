package refusal

import (
	"errors"
	"strings"
	"testing"

	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

func TestResponse(t *testing.T) {
	for want, e := range map[string]*Error{
		`399 h "120 user is not affiliated to this group"`:     Warn(403, NotAffiliated, "x", "for the log"),
		`399 h "100 function not allowed due to local policy"`: Warn(403, NotAllowed, "x", "local policy"),
		`399 h "a \"b\"  c"`: Malformed(errors.New("a \"b\"\r\nc")),
		`399 h "the server cannot serve this request now"`: From(errors.New("private detail")),
		`399 h "` + strings.Repeat("x", 300) + `..."`:      New(400, "x", strings.Repeat("x", 5000)),
	} {
		if got := e.Response("h").Get(sipmsg.Warning); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestWarningOf(t *testing.T) {
	for _, c := range []struct {
		value string
		code  Warning
		text  string
	}{
		{`399 h "120 not, affiliated"`, 120, "not, affiliated"},
		{`305 h "bad media", 399 h "123"`, 123, ""},
		{`399 h "1000 things"`, 0, "1000 things"},
		{``, 0, ""},
	} {
		if code, text := WarningOf(new(sipmsg.Message).Add(sipmsg.Warning, c.value)); code != c.code || text != c.text {
			t.Errorf("%s: got %d %q", c.value, code, text)
		}
	}
}

func TestWarningsOfPrivateCallsAndRequests(t *testing.T) {
	for warning, want := range map[Warning]string{
		NoPrivateCalls:          "107 user not authorised to make private calls",
		TooManyPrivateCalls:     "124 maximum number of private calls reached",
		NoAutomaticCommencement: "125 user not authorised to make private call with automatic commencement",
		NoManualCommencement:    "126 user not authorised to make private call with manual commencement",
		MayNotBeCalled:          "127 user not authorised to be called in private call",
		MayNotForceAnswer:       "143 not authorised to force auto answer",
		MayNotCallUser:          "144 user not authorised to call this particular user",
		NoCalledParty:           "145 unable to determine called party",
		NoCallBack:              "151 user not authorised to make a private call call-back request",
		NoCallBackCancel:        "152 user not authorised to make a private call call-back cancel request",
		MayNotCallAny:           "153 user not authorised to call any of the users requested in the first-to-answer call",
		NoAmbientListening:      "154 user not authorised to make ambient listening call",
		MayNotSelectGroup:       "155 user not authorised to change user's selected group",
		NoFirstToAnswer:         "156 user not authorised to originate a first-to-answer call",
		NoRemoteGroupCall:       "157 user not authorised to request a remotely initiated group call",
		NoRemotePrivateCall:     "158 user not authorised to request a remotely initiated private call",
		NotByThisCaller:         "159 user not authorised to be called by this originating user",
	} {
		if got := Warn(403, warning, "x", "for the log").Response("h").Get(sipmsg.Warning); got != `399 h "`+want+`"` {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestWarningsOfRegroups(t *testing.T) {
	for warning, want := range map[Warning]string{
		IsfocusAssigned:        "128 isfocus already assigned",
		AuthorisedForTemporary: "147 user is authorized to initiate a temporary group call",
		Regrouped:              "148 MCPTT group is regrouped",
		MayNotRegroup:          "160 user not authorised to request creation of a regroup",
		MayNotRemoveRegroup:    "161 user not authorised to request removal of a regroup",
		NoSuchRegroup:          "163 the group identity indicated in the request does not exist",
		RegroupInUse:           "165 group ID for regroup already in use",
		ConstituentInEmergency: "166 constituent group is in an emergency call state",
		RegroupInEmergency:     "169 user is not authorised to remove regroup in an emergency state",
	} {
		if got := warning.String(); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestHasLooksAtEveryWarning(t *testing.T) {
	for value, want := range map[string]bool{
		`399 h "149 pending"`: true, `399 h "123 exists", 399 h "149"`: true, `399 h "1490 things"`: false, `399 h "123 not 149"`: false, ``: false,
	} {
		if Has(new(sipmsg.Message).Add(sipmsg.Warning, value), InfoPending) != want {
			t.Errorf("%s has 149: %v", value, !want)
		}
	}
}
