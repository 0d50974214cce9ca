package trace

import (
	"strings"
	"testing"

	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/trace/mask"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcpc"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

func only(t *testing.T, datagram []byte) *mcpttv1.TraceMessage {
	t.Helper()
	described := floorMessages(datagram)
	if len(described) != 1 {
		t.Fatalf("%x is described as %v", datagram, described)
	}
	return described[0]
}

func TestFloorDenyAndRevokeAreExplained(t *testing.T) {
	const server = "The floor control server"
	deny := func(c floormsg.DenyCause) floormsg.Message {
		return floormsg.Message{Type: floormsg.Deny, DenyCause: c}
	}
	revoke := func(c floormsg.RevokeCause) floormsg.Message {
		return floormsg.Message{Type: floormsg.Revoke, RevokeCause: c}
	}
	lead := map[floormsg.Type]string{floormsg.Deny: "The user was not given the floor: ", floormsg.Revoke: "The floor was taken from the user: "}
	for _, c := range []struct {
		message           floormsg.Message
		reason, decidedBy string
	}{
		{deny(floormsg.DenyTaken), "someone else has the floor", "mc_queueing"},
		{deny(floormsg.DenyInternalError), "internal server error", server},
		{deny(floormsg.DenyOnlyParticipant), "nobody else is in the call", "Who is in the call"},
		{deny(floormsg.DenyRetryAfter), "too soon to ask again", server},
		{deny(floormsg.DenyReceiveOnly), "receive only", "on-network-recvonly"},
		{deny(floormsg.DenyNoResources), "no resources", server},
		{deny(floormsg.DenyQueueFull), "the queue is full", "floor-control-queue/depth"},
		{deny(floormsg.DenyOther), "other reason", server},
		{deny(99), "cause 99", server},
		{revoke(floormsg.RevokeOnlyParticipant), "nobody else is left in the call", "Who is in the call"},
		{revoke(floormsg.RevokeTooLong), "talked too long", "transmit-time/time-limit"},
		{revoke(floormsg.RevokeNoPermission), "no permission to talk", "had been granted"},
		{revoke(floormsg.RevokePreempted), "pre-empted", "--preempt-from"},
		{revoke(floormsg.RevokeNoResources), "no resources", server},
		{revoke(floormsg.RevokeOther), "other reason", server},
		{revoke(99), "cause 99", server},
	} {
		m := only(t, c.message.Append(nil))
		e := m.GetExplanation()
		if m.GetSummary() != c.message.Type.String()+" ("+c.reason+")" || e.GetMeaning() != lead[c.message.Type]+c.reason+"." ||
			e.GetRefusal().GetReason() != c.reason || e.GetRefusal().GetClause() != "TS 24.380 6.3" || !strings.Contains(e.GetDecidedBy(), c.decidedBy) {
			t.Errorf("want %q, decided by %q: %v", c.reason, c.decidedBy, m)
		}
	}
}

func TestOtherPacketsAreNotExplained(t *testing.T) {
	for _, c := range []struct {
		datagram []byte
		summary  string
	}{
		{nil, "Packet that is not authentic"},
		{[]byte{}, "Unreadable packet"},
		{[]byte("garbage, and not RTCP"), "Unreadable packet"},
		{floormsg.Message{Type: floormsg.Taken, GrantedParty: ann}.Append(nil), "Floor Taken (" + ann + ")"},
		{mcpc.Message{Type: mcpc.Connect, Warning: "122 too many participants"}.Append(nil), "Connect"},
		{mcpc.Message{Type: mcpc.Disconnect}.Append(nil), "Disconnect"},
		{mcpc.Message{Type: mcpc.Disconnect, Warning: "private-call-expiry"}.Append(nil), "Disconnect"},
	} {
		if m := only(t, c.datagram); m.GetSummary() != c.summary || m.GetExplanation() != nil || strings.Contains(m.String(), "garbage") {
			t.Errorf("%q: want %q, got %v", c.datagram, c.summary, m)
		}
	}
}

func TestTheDisconnectOfARefusedCallIsExplained(t *testing.T) {
	for _, c := range []struct {
		message mcpc.Message
		warning uint32
		meaning string
	}{
		{mcpc.Message{Warning: "116 user is not part of the MCPTT group"}, 116, "not a member"},
		{mcpc.Message{Warning: "a detail; 116 user is not part of the MCPTT group"}, 116, "not a member"},
		{mcpc.Message{Warning: "999 a partner's own"}, 999, "does not know"},
		{mcpc.Message{ReasonCause: floormsg.Some(mcpc.CauseBusy)}, 0, "busy"},
		{mcpc.Message{ReasonCause: floormsg.Some(mcpc.CauseAuthentication)}, 0, refusal.Explain(0, refusal.KeyNotAuthentic).Meaning},
		{mcpc.Message{ReasonCause: floormsg.Some(mcpc.ReasonCause(9))}, 0, "does not know"},
	} {
		c.message.Type = mcpc.Disconnect
		e := only(t, c.message.Append(nil)).GetExplanation()
		if e.GetRefusal().GetWarning() != c.warning || !strings.Contains(e.GetMeaning(), c.meaning) || e.GetDecidedBy() == "" {
			t.Errorf("%+v: want %d and %q, got %v", c.message, c.warning, c.meaning, e)
		}
	}
}

func TestAPacketsDataIsMaskedLikeItsText(t *testing.T) {
	const secret = "eyJhbGciOiJFUzI1NiJ9.e30.c0ffee"
	const user = "sip:" + secret + "@mc.example"
	for name, message := range map[string]interface{ Append([]byte) []byte }{
		"phrase":        floormsg.Message{Type: floormsg.Deny, DenyCause: floormsg.DenyOther, Phrase: secret},
		"alias":         floormsg.Message{Alias: secret},
		"aliases":       floormsg.Message{Aliases: []string{"sip:a@b", secret}},
		"track":         floormsg.Message{Track: floormsg.TrackInfo{ParticipantType: secret, References: []uint32{1}}},
		"users":         floormsg.Message{Type: floormsg.Taken, GrantedParty: user, User: user, QueuedUser: user},
		"granted users": floormsg.Message{GrantedUsers: []ident.User{ann, user}},
		"session":       mcpc.Message{Session: mcpc.Session{URI: user}},
		"identities":    mcpc.Message{Group: user, Inviting: user, Invited: user},
		"warning":       mcpc.Message{Type: mcpc.Disconnect, Warning: "100 " + secret},
	} {
		if m := only(t, message.Append(nil)); strings.Contains(m.String(), "c0ffee") || !strings.Contains(string(m.GetData()), mask.Mark) {
			t.Errorf("%s: %v", name, m)
		}
	}
	located := floormsg.Message{Location: floormsg.Some(floormsg.Location{Type: 99, Octets: secret})}
	if m := only(t, located.Append(nil)); strings.Contains(m.String(), "c0ffee") {
		t.Errorf("location: %v", m)
	}
}
