package handset

import (
	"crypto/rand"
	"fmt"
	"strings"
)

// Handset is an MCPTT client. Several may share an Agent. Methods that return a request do not send it.
type Handset struct {
	*Agent
	// User is the MCPTT ID, and Identity the public user identity.
	User, Identity string
	Client, Token  string
}

// Handset returns a client on the agent's flow, with a new client ID and a public identity in ims.example.
func (a *Agent) Handset(user, token string) *Handset {
	var serial [6]byte
	_, _ = rand.Read(serial[:]) // it never fails
	name, _, _ := strings.Cut(user, "@")
	return &Handset{a, user, name + "@ims.example", fmt.Sprintf("urn:uuid:00000000-0000-4000-8000-%x", serial), token}
}

// Request returns a request to the participating function.
func (h *Handset) Request(method string) Message {
	return h.Agent.Request(method, Participating, h.Identity).With("P-Preferred-Service", ICSI)
}

// Credentials returns the mcptt-info of service authorisation.
func (h *Handset) Credentials() Part {
	return Info(String("mcptt-access-token", h.Token), String("mcptt-client-id", h.Client))
}

// Register returns a REGISTER with the token.
func (h *Handset) Register() Message {
	return h.Agent.Request("REGISTER", "sip:ims.example", h.Identity).With("To", "<"+h.Identity+">").With("Expires", "600").WithBody(h.Credentials())
}

// Publish returns a PUBLISH of an event package, without a body.
func (h *Handset) Publish(event string) Message {
	return h.Request("PUBLISH").With("Event", event).With("Expires", Forever)
}

// Authorise returns a PUBLISH with the token and an answer mode.
func (h *Handset) Authorise(mode string) Message {
	return h.Publish("poc-settings").WithBody(h.Credentials(), Settings(h.Client, mode))
}

// SignOn registers, and publishes automatic answer.
func (h *Handset) SignOn() *Handset {
	h.t.Helper()
	h.Do(h.Register(), 200)
	h.Do(h.Authorise("automatic"), 200)
	return h
}

// Affiliate returns a PUBLISH of the whole set of groups.
func (h *Handset) Affiliate(pid string, groups ...string) Message {
	return h.Publish("presence").WithBody(Presence(h.User, h.Client, pid, groups...), Info(URI("mcptt-request-uri", h.User)))
}

// Subscribe returns a SUBSCRIBE to an event package of a user.
func (h *Handset) Subscribe(event, user string) Message {
	return h.Request("SUBSCRIBE").With("Event", event).With("Expires", Forever).WithBody(Info(URI("mcptt-request-uri", user)))
}

// Invite returns the INVITE for a prearranged group call.
func (h *Handset) Invite(group string, media *Media) Message {
	return invitation(h.Request("INVITE"), media, URI("mcptt-request-uri", group), String("mcptt-client-id", h.Client))
}

// Chat returns the INVITE that joins a chat group.
func (h *Handset) Chat(group string, media *Media) Message {
	return h.Invite(group, media).Replace(Prearranged, "<session-type>chat</session-type>")
}

// Watch returns a SUBSCRIBE to the conference state of the call that has the session identity.
func (h *Handset) Watch(session, group string) Message {
	return h.Request("SUBSCRIBE").To(session).With("Event", "conference").With("Accept", ConferenceType).With("Expires", Forever).
		WithBody(Info(URI("mcptt-request-uri", group)))
}

// Originate returns the INVITE that a participating function sends to a controlling one.
func (a *Agent) Originate(user, group string, media *Media) Message {
	req := a.Request("INVITE", Controlling, user).With("P-Asserted-Identity", "<"+user+">").With("P-Asserted-Service", ICSI)
	return invitation(req, media, URI("mcptt-request-uri", group), URI("mcptt-calling-user-id", user))
}

// Terminate returns the INVITE that a controlling function sends to a member's participating one.
func (a *Agent) Terminate(member, caller, group string, media *Media) Message {
	req := a.Request("INVITE", Participating, Controlling).With("Contact", a.Contact()+";isfocus").
		With("P-Asserted-Identity", "<"+Controlling+">").With("P-Asserted-Service", ICSI)
	return invitation(req, media, URI("mcptt-request-uri", member), URI("mcptt-calling-user-id", caller), URI("mcptt-calling-group-id", group))
}

func invitation(req Message, media *Media, elements ...string) Message {
	return req.With("Accept-Contact", "*;+g.3gpp.mcptt;require;explicit", "*;"+icsiTag+";require;explicit").
		With("Supported", "timer").WithBody(media.SDP(), Info(Prearranged+strings.Join(elements, "")))
}
