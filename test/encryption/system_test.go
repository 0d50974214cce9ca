// Package encryption tests calls that are encrypted from end to end. Clauses are those of TS 24.379.
package encryption

import (
	"encoding/base64"
	"errors"
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/keys/kms"
	"github.com/mcptt/mcptt/internal/keys/mikeysakke"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/internal/wire/xcap"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "4") // some tests wait for a timer; the command line still overrides this
	rig.Main(m)
}

// fleet has the protected group Crew, whose members have every right that is about another user.
func fleet(names ...string) fleetxml.Fleet {
	f := rig.Fleet(names...)
	f.Groups[0].Protected = true
	f.Floor, f.Private.HangTime = fleetxml.Floor{T1: time.Minute, T2: time.Minute, T3: 100 * time.Millisecond, T55: 5 * time.Second}, time.Hour
	for i := range f.Users {
		f.Groups[0].Members[i].Emergency = true
		f.Users[i].Rights = fleetxml.Rights{
			PrivateCall: true, PrivateCallParticipation: true, ManualCommencement: true, AutomaticCommencement: true, ForceAutoAnswer: true,
			EmergencyPrivateCall: true, CancelPrivateEmergencyCall: true, ActivateEmergencyAlert: true, CancelEmergencyAlert: true,
			FirstToAnswerCall: true, RemoteAmbientListening: true, LocalAmbientListening: true, EmergencyGroupCall: true, CancelGroupEmergency: true, Regroup: true,
		}
	}
	return f
}

type system struct{ *rig.System }

func start(t *testing.T, f fleetxml.Fleet, args ...string) system {
	t.Helper()
	t.Parallel()
	return system{rig.Start(t, f, args...)}
}

// keyed signs a client on that has keys.
func (s system) keyed(t *testing.T, name string) *rig.Member {
	t.Helper()
	return s.Access.SignOn(t, name, func(c *client.Config) { c.KMS, c.XCAPRoot = s.Addresses.KMS, "http://"+s.Addresses.HTTP+xcap.Root })
}

// scripted is another vendor's handset, which has the user's keys and sends whatever a test says.
type scripted struct {
	*handset.Handset
	ring mikeysakke.Ring
}

func (s system) scripted(t *testing.T, name string) scripted {
	t.Helper()
	token := s.Access.Token(t, name)
	keeper := kms.Keep(kms.Config{URL: s.Addresses.KMS, Token: func() (string, error) { return token, nil }})
	defer keeper.Close()
	rig.Must(t, keeper.Wait(rig.Context(t)))
	return scripted{handset.Dial(t, "tcp", s.Addresses.SIP).Handset(rig.ID(name), token).SignOn(), keeper.Ring()}
}

// seal returns a new PCK and its I_MESSAGE.
func (h scripted) seal(t *testing.T, to string, at time.Time) (*keys.Key, []byte) {
	t.Helper()
	key, own := keys.New(keys.PCK), h.ring.Current(time.Now())
	message, err := mikeysakke.Seal(key, own, to, own.Issuer, at, mikeysakke.Options{})
	rig.Must(t, err)
	return key, message
}

func forged(message []byte) []byte {
	message = slices.Clone(message)
	message[len(message)-100] ^= 1 // within the signature
	return message
}

// secure makes a handset's SDP RTP/SAVP in the client's payload type, with the I_MESSAGE if there is one.
func secure(m handset.Message, message []byte) handset.Message {
	m = m.Replace("RTP/AVP 99", "RTP/SAVP 97").Replace("rtpmap:99", "rtpmap:97").Replace("fmtp:99", "fmtp:97")
	if message == nil {
		return m
	}
	return m.Replace("a=sendrecv\r\n", "a=sendrecv\r\na=key-mgmt:mikey "+base64.StdEncoding.EncodeToString(message)+"\r\n")
}

func refusedWith(t *testing.T, res handset.Message, code string) {
	t.Helper()
	got, _, _ := strings.Cut(res.Warning(), " ")
	rig.Equal(t, "the warning", got, code)
}

// placing places a call in the background. Its result waits for the outcome.
func placing(place func() (*client.Call, error)) func() error {
	outcome := make(chan error, 1)
	go func() {
		_, err := place()
		outcome <- err
	}()
	return func() error { return <-outcome }
}

// encrypted returns each member's next call, which must be encrypted.
func encrypted(t *testing.T, members ...*rig.Member) (calls []*client.Call) {
	t.Helper()
	for _, m := range members {
		call := rig.Connected(t, m)
		rig.Equal(t, m.User()+"'s call is encrypted", call.Encrypted(), true)
		calls = append(calls, call)
	}
	return calls
}

// hangUp ends the calls, and wants no speech to have been dropped.
func hangUp(t *testing.T, calls []*client.Call, members ...*rig.Member) {
	t.Helper()
	for _, call := range calls {
		rig.Must(t, call.Hangup(rig.Context(t)))
	}
	rig.Ends(t, "", members...)
	for _, m := range members {
		rig.Equal(t, "reports of undecryptable speech at "+m.User(), len(rig.Taken[client.Undecryptable](m)), 0)
	}
}

// settles waits until no call is left.
func (s system) settles(t *testing.T) {
	t.Helper()
	rig.Eventually(t, func() error {
		if n := s.Metric(t, "mcptt_calls") + s.Metric(t, "mcptt_relays"); n > 0 {
			return fmt.Errorf("%v calls and relays are left", n)
		}
		return nil
	})
}

// reaches talks until each listener has heard it.
func reaches(t *testing.T, call *client.Call, mark byte, listeners ...*rig.Member) {
	t.Helper()
	frame := rig.Frames(mark, 1)[0]
	for _, m := range listeners {
		rig.Eventually(t, func() error {
			err := errors.Join(call.Press(rig.Context(t)), call.Send(frame))
			if slices.ContainsFunc(rig.Taken[client.Voice](m), func(v client.Voice) bool { return slices.Equal(v.Frame, frame) }) {
				return nil
			}
			return errors.Join(fmt.Errorf("%s hears nothing", m.User()), err)
		})
	}
	call.Release()
}

func preEstablish(t *testing.T, options client.SessionOptions, members ...*rig.Member) {
	t.Helper()
	for _, m := range members {
		session, err := m.PreEstablish(rig.Context(t), options)
		rig.Must(t, err)
		t.Cleanup(func() { rig.Must(t, session.Release(rig.Context(t))) })
	}
}

// connects counts the Connect messages that the system has sent.
func (s system) connects(t *testing.T) float64 {
	t.Helper()
	return s.Metric(t, "mcptt_call_control_messages_total", `type="Connect"`)
}

// bothWays runs a test on demand, and then over pre-established sessions.
func (s system) bothWays(t *testing.T, members []*rig.Member, test func(t *testing.T)) {
	t.Helper()
	t.Run("on demand", test)
	t.Run("pre-established", func(t *testing.T) {
		preEstablish(t, client.SessionOptions{}, members...)
		before := s.connects(t)
		if test(t); s.connects(t) == before {
			t.Error("no call came by Connect")
		}
	})
}
