package signalling

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

const (
	issuerURL    = "https://idms.invalid"
	unknownUser  = "141 user unknown to the participating function"
	unauthorised = "101 service authorisation failed"
)

var encode = base64.RawURLEncoding.EncodeToString

// issuer is a foreign identity server that signs with RS256.
type issuer struct {
	t   *testing.T
	key *rsa.PrivateKey
}

func newIssuer(t *testing.T) issuer {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	rig.Must(t, err)
	return issuer{t, key}
}

func (i issuer) flags() []string {
	file := filepath.Join(i.t.TempDir(), "jwks.json")
	rig.Must(i.t, os.WriteFile(file, fmt.Appendf(nil, `{"keys":[{"kty":"RSA","kid":"k","e":"AQAB","n":%q}]}`, encode(i.key.N.Bytes())), 0o600))
	return []string{"--oidc-issuer", issuerURL, "--oidc-jwks", file, "--oidc-audience", "mcptt"}
}

// token returns one for ann, with pairs of text replaced in its claims.
func (i issuer) token(pairs ...string) string {
	claims := fmt.Sprintf(`{"iss":%q,"aud":"mcptt","exp":4000000000,"scope":"openid 3gpp:mc:ptt_service","mcptt_id":%q}`, issuerURL, rig.ID("ann"))
	signed := encode([]byte(`{"alg":"RS256","kid":"k"}`)) + "." + encode([]byte(strings.NewReplacer(pairs...).Replace(claims)))
	sum := sha256.Sum256([]byte(signed))
	signature, err := rsa.SignPKCS1v15(nil, i.key, crypto.SHA256, sum[:])
	rig.Must(i.t, err)
	return signed + "." + encode(signature)
}

func TestBadTokensAreRefusedAndNeverLogged_7_3(t *testing.T) {
	idms, fleet := newIssuer(t), rig.Fleet("ann", "ben")
	fleet.Users = append(fleet.Users, fleetxml.User{ID: rig.User("gone"), Disabled: true})
	s := start(t, fleet, idms.flags()...)
	good, other := strings.Split(idms.token(), "."), strings.Split(idms.token("ann", "ben"), ".")
	for name, c := range map[string]struct{ token, user string }{
		"not a JWT":         {token: "opaque-secret-of-a-handset"},
		"expired":           {token: idms.token("4000000000", "1500000000")},
		"no expiry":         {token: idms.token(`"exp":4000000000,`, "")},
		"not valid yet":     {token: idms.token(`"exp"`, `"nbf":3900000000,"exp"`)},
		"another issuer":    {token: idms.token("idms.", "other.")},
		"another audience":  {token: idms.token(`"mcptt"`, `"mail"`)},
		"another scope":     {token: idms.token("ptt_service", "video_service")},
		"no mcptt_id":       {token: idms.token("mcptt_id", "sub")},
		"changed claims":    {token: good[0] + "." + other[1] + "." + good[2]},
		"unsigned":          {token: encode([]byte(`{"alg":"none"}`)) + "." + good[1] + "."},
		"the built-in key":  {token: s.Access.Token(t, "ann")},
		"no profile":        {idms.token("ann", "nobody"), rig.ID("nobody")},
		"a disabled user's": {idms.token("ann", "gone"), rig.ID("gone")},
	} {
		t.Run(name, func(t *testing.T) {
			h := s.in(t).over("udp", "ann")
			h.Token = c.token
			for clause, req := range map[string]handset.Message{"7.3.2": h.Register(), "7.3.3": h.Authorise("automatic")} {
				before := refusals(s.Logs)
				refusal{403, unauthorised, c.user, "", clause}.check(t, h.Final(h.Send(req)), s.Logs, before)
			}
			before := refusals(s.Logs)
			refusal{404, unknownUser, "", "", "9.2.2.2.3"}.check(t, h.Final(h.Send(h.Affiliate("1", crew))), s.Logs, before)
			rig.Lacks(t, s.Logs.String(), c.token[len(c.token)-20:])
		})
	}

	ann, ben := s.over("udp", "ann"), s.over("tcp", "ben")
	ann.Token = idms.token()
	ben.Token = idms.token("ann", "ben", `"openid 3gpp:mc:ptt_service"`, `["3gpp:mcptt:ptt_server"]`) // as in Release 13
	ann.SignOn().Call(crew, ben.SignOn())[0].Hangup()
	ann.Do(ann.Register().Replace("</mcpttString></mcptt-access-token>", "<"), 400)
	ann.Send(handset.Message(ann.Token + "\r\n\r\n"))
	ann.Unread()
	rig.Lacks(t, s.Logs.String(), good[1], good[2], ben.Token[len(ben.Token)-20:])
}

func TestRegistrationIsGrantedAndCanBeQueried_7_3_2(t *testing.T) {
	s := start(t, rig.Fleet("ann"))
	ann := s.over("udp", "ann")
	ann.Identity = "sip:+15550100@operator.example"
	res := ann.Do(ann.Register(), 200)
	headers(t, res, "Expires", "600", "Contact", ann.Contact()+";expires=600", "P-Associated-URI", "<"+ann.Identity+">")
	rig.Holds(t, ann.Do(ann.Register().With("Contact").WithBody(), 200).Header("Contact"), ann.Addr(), ";expires=")
	headers(t, ann.Do(ann.Register().With("Contact", ann.Contact()+";expires=99999999999").WithBody(), 200), "Expires", "600000")
	rig.Equal(t, "signed on", signedOn(ann), true)
}

func TestTokenMayComeInPublishAlone_7_3_3(t *testing.T) {
	s := start(t, rig.Fleet("ann", "ben"))
	ben := s.over("udp", "ben")
	ben.Do(ben.Register().WithBody(), 200)
	rig.Equal(t, "signed on without a token", signedOn(ben), false)
	res := ben.Do(ben.Authorise("automatic"), 200)
	headers(t, res, "Expires", handset.Forever, "Content-Type", "")
	s.signOn("ann").Call(crew, ben)

	second := s.over("tcp", "ben")
	rig.Equal(t, "multiple-devices-ind", second.Do(second.Authorise("manual"), 200).Info("multiple-devices-ind"), "true")
}

func TestSettingsNeedABindingAndTheCurrentEntityTag_7_3_4(t *testing.T) {
	s := start(t, rig.Fleet("ann", "ben"))
	ann := s.over("udp", "ann")
	settings := func(user string) handset.Message {
		return ann.Publish("poc-settings").WithBody(handset.Info(handset.URI("mcptt-request-uri", user)), handset.Settings(ann.Client, "manual"))
	}
	rig.Equal(t, "warning", ann.Do(settings(ann.User), 404).Warning(), unknownUser)
	first := ann.Do(ann.Authorise("automatic"), 200).Header("SIP-ETag")
	rig.Lacks(t, first, `"`)

	second := ann.Do(ann.Publish("poc-settings").With("SIP-If-Match", first), 200).Header("SIP-ETag")
	ann.Do(settings(ann.User).With("SIP-If-Match", first), 412)
	ann.Do(ann.Publish("poc-settings").With("SIP-If-Match", first).With("Expires", "0"), 412)
	ann.Do(ann.Publish("poc-settings"), 400)
	rig.Equal(t, "warning", ann.Do(settings(rig.ID("ben")), 404).Warning(), unknownUser)

	ann.Do(ann.Subscribe("poc-settings", ann.User), 200)
	notify := ann.Serve("NOTIFY")
	headers(t, notify, "Event", "poc-settings")
	rig.Holds(t, notify.Part(handset.SettingsType), `id="`+ann.Client+`"`, ">automatic<")
	ann.Do(settings(ann.User).With("SIP-If-Match", second), 200)
	rig.Holds(t, ann.Serve("NOTIFY").Part(handset.SettingsType), ">manual<")
	ann.Do(ann.Subscribe("poc-settings", rig.ID("ben")), 403)
}

func TestLogOffRemovesBindingAndAffiliations_7_3_5(t *testing.T) {
	s := start(t, rig.Fleet("ann", "ben"))
	s.signOn("ann")
	for name, logOff := range map[string]func(*handset.Handset) handset.Message{
		"PUBLISH":  func(h *handset.Handset) handset.Message { return h.Publish("poc-settings").With("Expires", "0") },
		"REGISTER": func(h *handset.Handset) handset.Message { return h.Register().With("Expires", "0") },
		"Contact parameter": func(h *handset.Handset) handset.Message {
			return h.Register().With("Contact", h.Contact()+";expires=0")
		},
		"every Contact": func(h *handset.Handset) handset.Message {
			return h.Register().With("Contact", "*").With("Expires", "0").WithBody()
		},
		"REGISTER with a token that no longer holds": func(h *handset.Handset) handset.Message {
			return h.Register().With("Expires", "0").Replace(h.Token, "stale")
		},
		"PUBLISH with a token that no longer holds": func(h *handset.Handset) handset.Message {
			return h.Authorise("automatic").With("Expires", "0").Replace(h.Token, "stale")
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := s.in(t)
			ann, ben := s.signOn("ann"), s.signOn("ben")
			ben.Do(ben.Subscribe("presence", ben.User), 200)
			ben.Serve("NOTIFY")
			ben.Do(logOff(ben), 200)
			headers(t, ben.Serve("NOTIFY"), "Subscription-State", "terminated;reason=noresource")
			rig.Equal(t, "signed on", signedOn(ben), false)
			rig.Holds(t, ann.Want(s.invite(ann, crew), 480).Warning(), "no other member is affiliated")
		})
	}
}

func TestBindingEndsWithItsRegistrationOrPublication_7_3_5(t *testing.T) {
	s := start(t, rig.Fleet("ann", "ben", "cleo"))
	ann, ben, cleo := s.over("udp", "ann"), s.over("udp", "ben"), s.signOn("cleo")
	began := time.Now()
	ann.Do(ann.Register().With("Expires", "1"), 200)
	headers(t, ben.Do(ben.Authorise("automatic").With("Expires", "1"), 200), "Expires", "1")
	rig.Eventually(t, func() error {
		if n := s.Metric(t, "mcptt_clients"); n != 1 {
			return fmt.Errorf("%v clients", n)
		}
		return nil
	})
	if lasted := time.Since(began); lasted < 990*time.Millisecond {
		t.Errorf("the bindings lasted only %v", lasted)
	}
	rig.Equal(t, "who is signed on", [3]bool{signedOn(ann), signedOn(ben), signedOn(cleo)}, [3]bool{false, false, true})
}

func TestAnotherUsersPublicIdentityDisplacesNobody_7_3_2(t *testing.T) {
	s, ann, ben := pair(t)
	stranger, cleo := s.over("udp", "cleo"), s.over("udp", "cleo")
	stranger.Identity, cleo.Identity, cleo.Client = ben.Identity, ben.Identity, ben.Client
	stranger.Do(stranger.Register().With("Expires", "0").WithBody(), 200)
	stranger.Do(stranger.Register().With("Expires", "0").Replace(stranger.Token, "stale"), 403)
	stranger.Do(stranger.Publish("poc-settings").With("Expires", "0"), 404)
	call := ann.Call(crew, ben, cleo.SignOn())
	rig.Equal(t, "ben's invitation", call[1].First.Info("mcptt-request-uri"), ben.User)
	rig.Equal(t, "cleo's invitation", call[2].First.Info("mcptt-request-uri"), cleo.User)
}

func TestClaimedIdentitiesCountForNothing_10_1_1_3_1_1_Step2(t *testing.T) {
	s, ann, ben := pair(t)
	asBen := func(h *handset.Handset) handset.Message {
		return h.Invite(crew, handset.NewMedia(t)).With("From", "<"+ben.Identity+">;tag=1").With("P-Asserted-Identity", "<"+ben.Identity+">").
			With("P-Preferred-Identity", "<"+ben.Identity+">").Replace(handset.Prearranged, handset.Prearranged+handset.URI("mcptt-calling-user-id", ben.User))
	}
	stranger := s.over("udp", "cleo")
	rig.Equal(t, "warning", stranger.Do(asBen(stranger), 404).Warning(), unknownUser)

	media := handset.NewMedia(t)
	invite := ann.Send(asBen(ann))
	callee := ben.Answer()
	rig.Equal(t, "calling user", callee.First.Info("mcptt-calling-user-id"), ann.User)
	caller := ann.Establish(invite, media)
	stranger.Do(caller.Request("BYE"), 403)
	rig.NoRequest(t, ben.Agent, "BYE")
}

func TestSeveralUsersShareAFlow_7_3(t *testing.T) {
	s := start(t, rig.Fleet("ann", "ben", "cleo"))
	ann := s.over("tcp", "ann").SignOn()
	ben := ann.Handset(rig.ID("ben"), s.Access.Token(t, "ben")).SignOn()
	call := ben.Call(crew, ann)
	rig.Equal(t, "caller", call[1].First.Info("mcptt-calling-user-id"), ben.User)
	headers(t, call[1].First, "To", "<"+ann.Identity+">")
	call[0].Media.Press().Reach(call[1].Media)
	rig.Equal(t, "a third identity is signed on", signedOn(ann.Handset(rig.ID("cleo"), "")), false)

	ben.Do(ben.Register().With("Expires", "0").WithBody(), 200)
	ben.Do(ben.Publish("poc-settings").With("Expires", "0").WithBody(handset.Info(handset.URI("mcptt-request-uri", ben.User))), 404)
	rig.Equal(t, "ann is signed on", signedOn(ann), true)
}

func TestHandsetThatChangesHandsLosesItsLastUser_7_3_2(t *testing.T) {
	s, ann, ben := pair(t)
	ben.User, ben.Token = rig.ID("cleo"), s.Access.Token(t, "cleo")
	call := ann.Call(crew, ben.SignOn())
	rig.Equal(t, "invited user", call[1].First.Info("mcptt-request-uri"), rig.ID("cleo"))
	rig.Equal(t, "clients", s.Metric(t, "mcptt_clients"), 2)
}

func TestClientKeepsItsCallOverANewConnection_7_3_2(t *testing.T) {
	s := start(t, rig.Fleet("ann", "ben"))
	ann, ben := s.signOn("ann"), s.over("tcp", "ben").SignOn()
	call := ann.Call(crew, ben)
	ben.Close()
	ben.Agent = handset.Dial(t, "tcp", s.Addresses.SIP)
	call[1].Agent = ben.SignOn().Agent
	call[0].Media.Press().Reach(call[1].Media)
	call[0].Hangup()
	call[1].Serve("BYE")
}
