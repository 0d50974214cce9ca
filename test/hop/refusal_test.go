package hop

import (
	"bytes"
	"errors"
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/keys/srtcp"
	"github.com/mcptt/mcptt/internal/keys/xmlprotect"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

func TestServiceAuthorisationWithACSK(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, rig.Fleet("ann", "ben"))
	ann, ben := newKeyed(t, s.Access, s.Addresses.KMS, "ann"), newKeyed(t, s.Access, s.Addresses.KMS, "ben")
	fresh := func() []byte { return ann.keyMessage(time.Now()) }

	ann.Do(ann.seal(ann.Authorise("manual")), 404) // the server has no key for it
	refused(t, ann.Agent, ann.carrying(ann.Register(), []byte{1, 2, 3}), "140", "cannot be read")
	refused(t, ann.Agent, ann.carrying(ann.Register(), ann.keyMessage(time.Now().Add(-6*time.Minute))), "140", "time window")
	refused(t, ann.Agent, ann.carrying(ann.Register(), ben.keyMessage(time.Now())), "139", "this hop's key")
	borrowed := *ann
	borrowed.own = ben.own
	refused(t, ann.Agent, ann.carrying(ann.Register(), borrowed.keyMessage(time.Now())), "101", "not signed by its sender")
	refused(t, ann.Agent, ann.carrying(ann.Register().WithBody(ben.Credentials()), fresh()), "101", "not that of the CSK's user")
	rig.Equal(t, "clients", s.Metric(t, "mcptt_clients"), 0)

	message := fresh()
	ann.Do(ann.carrying(ann.Register(), message), 200)
	ann.Do(ann.carrying(ann.Authorise("manual"), message), 200)
	ann.Do(ann.seal(ann.Authorise("manual")), 200) // the token again, under the CSK that the server has
	ann.Do(ann.carrying(ann.Register(), message), 200)
	refused(t, ben.Agent, ann.carrying(ben.Register(), message), "140", "seen before") // on another flow
	lax := *ann
	lax.key.Unsigned = true // which this service configuration does not allow
	refused(t, ann.Agent, lax.carrying(ann.Register(), fresh()), "139", "not signed")
	settings := func() handset.Message {
		return ann.Publish("poc-settings").WithBody(handset.Settings(ann.Client, "manual"))
	}
	refused(t, ann.Agent, settings(), "139", "not signed")
	stranger := *ann
	stranger.key.XPK = keys.New(keys.CSK)
	refused(t, ann.Agent, stranger.carrying(settings(), stranger.keyMessage(time.Now())), "101", "without an access token")
	ann.Do(ann.seal(settings()), 200)

	ann.Do(ann.seal(ann.Subscribe("presence", ann.User)), 200)
	notify, failed := ann.Expect("NOTIFY"), s.Metric(t, "mcptt_xml_failures_total")
	ann.Send(notify.Reply(200, "").WithBody(handset.Info())) // a response must be signed too, but its status counts
	rig.AwaitMetric(t, s.Addresses.HTTP, "mcptt_xml_failures_total", failed+1)
	rig.Lacks(t, notify.Body(), "crew@")
	opened, err := ann.key.Open(parse(t, notify))
	rig.Must(t, err)
	rig.Holds(t, string(opened.Body), rig.Crew)
	ann.Do(ann.Register().WithBody().With("Expires", "0"), 200)
	rig.Equal(t, "the body of the last NOTIFY", ann.Await("the last NOTIFY", func(m handset.Message) bool {
		return m.Header("Subscription-State") == "terminated;reason=noresource"
	}).Body(), "")

	ben.signOn().SignOn() // a new run without keys
	ben.Do(ben.Affiliate("plain", rig.Crew), 200)
	refused(t, ben.Agent, ben.seal(ben.Affiliate("sealed", rig.Crew)), "140", "unable to decrypt")
	rig.Lacks(t, s.Logs.String(), ann.Token, string(ann.key.XPK.Secret[:]))
}

func TestACSKOutlivesARestartButNotItsSPK(t *testing.T) {
	t.Parallel()
	spk, args := spkFile(t), []string{"--data", testkit.MemoryDir(t), "--sip", rig.Loopback(t) + ":15060", "--spk"}
	s := rig.Start(t, rig.Fleet("ann"), append(args, spk)...)
	ann := newKeyed(t, s.Access, s.Addresses.KMS, "ann").signOn()
	for _, run := range []struct {
		spk    string
		status int
	}{{spk, 200}, {spkFile(t), 404}} {
		s.Close()
		s = rig.Start(t, rig.Fleet("ann"), append(args, run.spk)...)
		ann.Do(ann.seal(ann.Affiliate("1", rig.Crew)), run.status)
	}
	rig.Eventually(t, func() error { // the server fetches its keys in the background
		if res := ann.Final(ann.Send(ann.carrying(ann.Register(), ann.keyMessage(time.Now())))); res.Status() != 200 {
			return errors.New(string(res))
		}
		return nil
	})
	ann.Do(ann.seal(ann.Affiliate("2", rig.Crew)), 200)
}

func TestAServerWithoutKeysSaysSo(t *testing.T) {
	t.Parallel()
	s := rig.StartServices(t, rig.Fleet("ann"))
	h := s.Access.Handset(t, "udp", "ann")
	ann := &keyed{Handset: h, t: t, key: xmlprotect.Key{XPK: keys.New(keys.CSK)}}
	refused(t, h.Agent, ann.carrying(h.Register(), []byte{1}), "140", "this server has no KMS")
	ann.key.Unsigned, ann.key.Unencrypted = true, true
	h.Do(ann.carrying(h.Register(), []byte{1}), 200)
	h.Do(h.Affiliate("plain", rig.Crew), 200)
}

func TestACallUnderACSK(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, rig.Fleet("ann", "ben"), "--spk", spkFile(t))
	ann, ben, media := newKeyed(t, s.Access, s.Addresses.KMS, "ann").signOn(), s.Access.SignOn(t, "ben"), handset.NewMedia(t)
	invite := func() handset.Message { return ann.Invite(rig.Crew, media) }

	refused(t, ann.Agent, invite(), "139", "not signed")
	refused(t, ann.Agent, ann.seal(invite()).Replace("prearranged", "prearrangeD"), "139", "not the one that was signed")
	unknown := `<mcptt-request-uri type="Encrypted"><EncryptedData/></mcptt-request-uri>`
	refused(t, ann.Agent, ann.seal(invite().WithBody(media.SDP(), handset.Info(unknown))), "140", "unable to decrypt")
	rig.Equal(t, "failed checks", s.Metric(t, "mcptt_xml_failures_total", `check="integrity"`), 2)
	dialog := ann.Establish(ann.Send(ann.seal(invite())), media)
	call := rig.Connected(t, ben)
	rig.Equal(t, "the caller", call.Caller(), ann.User)
	info := handset.Info(handset.Boolean("emergency-ind", "true"), handset.Boolean("alert-ind", "false"))
	refused(t, ann.Agent, dialog.Request("INVITE").WithBody(media.SDP(), info), "139", "not signed")

	cipher, request := srtcp.New(ann.key.XPK, srtcp.ClientRanges()), floormsg.Message{Type: floormsg.Request}.Append(nil)
	await := func(want floormsg.Type) {
		media.Floor.Await(want.String(), func(packet []byte) bool {
			messages, err := floormsg.Decode(srtcp.New(ann.key.XPK, nil).Open(nil, packet))
			if err != nil || len(messages) == 0 {
				t.Errorf("%x is not under the CSK: %v", packet, err)
			}
			return len(messages) > 0 && messages[0].Type == want
		})
	}
	first := cipher.Seal(nil, request)
	media.Floor.Send(first)
	await(floormsg.Granted)
	rig.AwaitFloor(t, true, ben)
	release := floormsg.Message{Type: floormsg.Release}.Append(nil)
	media.Floor.Send(cipher.Seal(nil, release))
	rig.AwaitFloor(t, false, ben)
	rig.Taken[client.FloorTaken](ben)

	forged := cipher.Seal(nil, request)
	forged[9] ^= 1
	bad := [][]byte{request, forged, bytes.Clone(first), srtcp.New(keys.New(keys.CSK), srtcp.ClientRanges()).Seal(nil, request)}
	for _, packet := range bad {
		media.Floor.Send(packet)
	}
	rig.AwaitMetric(t, s.Addresses.HTTP, "mcptt_media_unauthentic_total", float64(len(bad)))
	rig.Must(t, call.Press(rig.Context(t))) // the floor is free
	rig.Equal(t, "grants to the sender", len(rig.Taken[client.FloorTaken](ben)), 0)
	await(floormsg.Taken)
	dialog.Hangup()
}
