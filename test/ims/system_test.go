// Package ims tests the system behind an IMS core, and with an identity server.
package ims

import (
	"strings"
	"testing"

	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

const (
	template = "sip:template@mc.example"
	spare    = "sip:spare@mc.example"
)

// fleet is rig.Fleet with the rights that the tests need, a group to affiliate to, and one to regroup with.
func fleet(names ...string) fleetxml.Fleet {
	f := rig.Fleet(names...)
	for i := range names {
		f.Groups[0].Members[i].ConferenceState = true
		f.Users[i].Rights = fleetxml.Rights{
			PrivateCall: true, PrivateCallToAnyUser: true, PrivateCallParticipation: true, PrivateCallFromAnyUser: true,
			AutomaticCommencement: true, Regroup: true,
		}
	}
	members := f.Groups[0].Members
	f.Groups = append(f.Groups, fleetxml.Group{ID: spare, Members: members}, fleetxml.Group{ID: template, Members: members, PreconfiguredOnly: true})
	return f
}

func begins(t *testing.T, what, got, want string) {
	t.Helper()
	if !strings.HasPrefix(got, want) {
		t.Fatalf("%s: got %q, want %q at its start", what, got, want)
	}
}

// behindCore starts a system whose core the test plays.
func behindCore(t *testing.T, f fleetxml.Fleet, args ...string) (*rig.System, *handset.Core) {
	t.Helper()
	core := handset.NewCore(t, "udp")
	s := rig.Start(t, f, append(args, "--ims-core", core.Addr())...)
	core.Aim(s.Addresses.SIP)
	return s, core
}

// subscriber is a handset as the server sees it through a core.
type subscriber struct{ *handset.Handset }

func newSubscriber(t *testing.T, core *handset.Core, access rig.Access, name string) subscriber {
	t.Helper()
	return subscriber{core.Handset(rig.ID(name), access.Token(t, name))}
}

func enclosed(m handset.Message) handset.Part {
	return handset.Part{Type: "message/sip", Text: string(m)}
}

// thirdParty returns the core's REGISTER for the subscriber.
func (u subscriber) thirdParty(expires string, parts ...handset.Part) handset.Message {
	return u.Agent.Request("REGISTER", handset.Participating, "sip:scscf.ims.example").With("To", "<"+u.Identity+">").
		With("Contact", `<sip:scscf.ims.example>;+g.3gpp.registration-token="first"`).With("Expires", expires).WithBody(parts...)
}

// withAliases returns a third-party REGISTER that also has the core's response, with further identities.
func (u subscriber) withAliases(own handset.Message, aliases string) handset.Message {
	return u.thirdParty("600", enclosed(own), enclosed(own.Reply(200, "core").With("P-Associated-URI", "<"+u.Identity+">, "+aliases)))
}

func (u subscriber) asserted(m handset.Message) handset.Message {
	return m.With("P-Asserted-Identity", "<"+u.Identity+">")
}

// settings returns a PUBLISH without a token, which gets 200 only if its sender is known.
func (u subscriber) settings() handset.Message {
	return u.asserted(u.Publish("poc-settings").WithBody(handset.Info(handset.URI("mcptt-request-uri", u.User)), handset.Settings(u.Client, "automatic")))
}

func (u subscriber) signOn() subscriber {
	u.Do(u.thirdParty("600", enclosed(u.Register())), 200)
	u.Do(u.settings(), 200)
	return u
}

// invited takes the INVITE that starts a call to the subscriber at one of the core's addresses.
func (u subscriber) invited(at *handset.Core) handset.Message {
	return at.Await("an INVITE for "+u.Identity, func(m handset.Message) bool { return m.Method() == "INVITE" && m.URI() == u.Identity })
}

// call has the caller call Crew, and the callee answer at one of the core's addresses. Both legs get the values of Record-Route.
func call(t *testing.T, caller, callee subscriber, at *handset.Core, recorded ...string) (calling, called *handset.Dialog) {
	t.Helper()
	theirs, ours := handset.NewMedia(t), handset.NewMedia(t)
	invite := caller.Send(caller.asserted(caller.Invite(rig.Crew, ours)).With("Record-Route", recorded...))
	incoming := callee.invited(at)
	called = at.Accept(incoming, at.OK(incoming, theirs).With("Record-Route", recorded...), theirs)
	return caller.Establish(invite, ours), called
}
