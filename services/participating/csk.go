package participating

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/keys/mikeysakke"
	"github.com/mcptt/mcptt/internal/keys/xmlprotect"
	"github.com/mcptt/mcptt/internal/runtime/ops"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/conference"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mikey"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

const (
	cskClause = "TS 33.180 5.4"
	// cskTolerance is how far a client's clock may be from ours.
	cskTolerance = 5 * time.Minute
	// cskMemory is more messages than a replica can decrypt in that time.
	cskMemory = 1 << 16
)

// cskReader decrypts the CSKs that clients send.
type cskReader struct {
	window *mikeysakke.Window
	// busy leaves half of the processors to speech, since anybody can ask for a decryption.
	busy chan struct{}
}

func newCSKReader() cskReader {
	return cskReader{mikeysakke.NewWindow(cskTolerance, cskMemory), make(chan struct{}, max(1, ops.Cores()/2))}
}

// keyOf returns the key for a client's XML. One that cannot be read is replaced by one that nobody has, so that nothing goes plain.
func (s *Service) keyOf(d *device) xmlprotect.Key {
	c := d.binding.Load()
	csk, err := s.cskOf(c)
	if err != nil {
		csk = keys.New(keys.CSK)
	}
	return xmlprotect.Key{XPK: csk, User: string(d.user.id), Unsigned: c.GetXmlUnsigned(), Unencrypted: c.GetXmlUnencrypted()}
}

// towards returns the endpoint through which to reach a client. It follows the client's CSK.
func (s *Service) towards(d *device) *stack.Endpoint { return s.access.Under(s.keysOf(d)) }

func (s *Service) keysOf(d *device) stack.Keys {
	return func(transport.Flow) xmlprotect.Key { return s.keyOf(d) }
}

// readable reports whether a stored client can be served. If not, its pings go unanswered and it signs on again.
func (s *Service) readable(c *statepb.Client) bool {
	_, err := s.cskOf(c)
	return err == nil
}

// open makes plain the XML of a request outside a dialog. Only service authorisation waits for anything.
func (s *Service) open(ctx context.Context, r *request) (err error) {
	req := r.tx.Request
	event, _ := eventPackage(req) // none after an error
	switch {
	case req.Method == sipmsg.REGISTER && r.throughCore(): // the client's own is inside
		return nil
	case req.Method == sipmsg.REGISTER || req.Method == sipmsg.PUBLISH && event == statepb.EventPackage_EVENT_PACKAGE_SETTINGS:
		if err := s.findKey(ctx, r, req); err != nil {
			return err
		}
		return r.tx.Open(func(transport.Flow) xmlprotect.Key { return r.key })
	case r.sender != nil:
		return r.tx.Open(s.keysOf(r.sender))
	}
	if parts, _ := content.Parts(req); parts.Find(body.Signatures) != nil { // whoever reads a malformed body refuses it
		return r.identify(cskClause)
	}
	return nil
}

// findKey sets the key of a request that may be service authorisation (7.3.2, 7.3.3). m is the client's own message.
func (s *Service) findKey(ctx context.Context, r *request, m *sipmsg.Message) error {
	parts, err := content.Parts(m)
	if err != nil {
		return err
	}
	signed := parts.Find(body.Signatures) != nil
	if carried := parts.Find(body.MIKEY) != nil; carried && (signed || s.config.Keys != nil) {
		return s.receiveCSK(ctx, r, m, parts)
	} else if carried {
		s.config.Log.Info("ignored a client's CSK, since this server has no KMS", "from", r.tx.Flow.String())
	}
	if r.sender == nil && signed {
		return r.identify(cskClause)
	}
	if r.sender == nil {
		return nil
	}
	if r.key, r.keyDigest = s.keyOf(r.sender), r.sender.binding.Load().GetCskDigest(); r.key.XPK != nil && !signed {
		info, _ := content.InfoIn(parts)
		neverSigns := r.key.Unsigned && (info.ClientID == "" || info.ClientID == r.sender.id)
		if info.AccessToken != "" && !neverSigns { // a new run without keys, which its token vouches for
			r.key = xmlprotect.Key{}
		}
	}
	return nil
}

// receiveCSK decrypts a CSK. Who has sent it is known only once the token under it is read: see placeCSK.
func (s *Service) receiveCSK(ctx context.Context, r *request, m *sipmsg.Message, parts body.Parts) (err error) {
	if s.config.Keys == nil {
		return refusal.Warn(sipmsg.Forbidden, refusal.CannotDecrypt, cskClause, "the client has sent a CSK, and this server has no KMS").Explained()
	}
	message := parts.Find(body.MIKEY)
	if decoded, err := base64.StdEncoding.AppendDecode(nil, bytes.TrimSpace(message)); err == nil { // sent without saying so
		message = decoded
	}
	digest := sha256.Sum256(message)
	if r.keyDigest = digest[:]; r.sender != nil && bytes.Equal(r.keyDigest, r.sender.binding.Load().GetCskDigest()) {
		r.key = s.keyOf(r.sender) // a repetition, which gives its sender nothing new
		return nil
	}
	if r.key, err = s.stepsLeftOut(ctx, parts); err != nil {
		return err
	}
	ring := s.config.Keys.Ring()
	if ring.Current(time.Now()) == nil {
		return refusal.Later(cskClause, "this server has no keys from its KMS for the present key period", nil)
	}
	select {
	case s.csks.busy <- struct{}{}:
		defer func() { <-s.csks.busy }()
	case <-ctx.Done():
		return refusal.Later(cskClause, "too many CSKs are waiting to be decrypted", nil)
	}
	if r.offered, err = ring.Decrypt(message, keys.CSK, s.csks.window, time.Now()); err != nil {
		return refusal.Warn(sipmsg.Forbidden, refusal.CannotDecrypt, cskClause, "the CSK: "+err.Error()).Explained()
	}
	// The XML keys are derived with the MCPTT ID, which the request has to show somewhere.
	for _, user := range claimedUsers(m, message) {
		r.key.XPK, r.key.User = r.offered.Key(), user
		if _, err := r.key.Open(m); err == nil || !r.key.Unsigned && !errors.Is(err, xmlprotect.ErrIntegrity) {
			break
		}
	}
	return nil
}

// stepsLeftOut returns a key that is yet to be filled in, without the steps that both the service configuration and a
// client's service authorisation do without (6.6.2, 6.6.3). A client that has not read the configuration keeps them all.
func (s *Service) stepsLeftOut(ctx context.Context, parts body.Parts) (xmlprotect.Key, error) {
	service, err := s.config.Documents.ServiceConfiguration(ctx)
	if err != nil {
		return xmlprotect.Key{}, refusal.Later(cskClause, "the service configuration is unavailable", err)
	}
	_, unreadable := content.InfoIn(parts)
	return xmlprotect.Key{
		Unsigned:    service.GetIntegrityProtectionOff() && parts.Find(body.Signatures) == nil,
		Unencrypted: service.GetConfidentialityProtectionOff() && unreadable == nil,
	}, nil
}

func claimedUsers(m *sipmsg.Message, keyMessage []byte) []string {
	users := []string{publicIdentity(m.Address(sipmsg.From).URI), claimedIdentity(m)}
	if parsed, err := mikey.Parse(keyMessage); err == nil && parsed.Initiator.URI != "" {
		users = slices.Insert(users, 0, publicIdentity(parsed.Initiator.URI))
	}
	return slices.Compact(users)
}

// placeCSK gives a binding the CSK that its token came under, if that is the user's own.
func (s *Service) placeCSK(r *request, user ident.User, place *statepb.Client) error {
	if r.key.XPK == nil {
		return nil
	}
	// Unsigned XML need not show whose the CSK is. The signature of its message, below, does.
	if r.key.User != string(user) && (r.offered == nil || !r.key.Unsigned) {
		return refusal.Warn(sipmsg.Forbidden, refusal.AuthorisationFailed, cskClause, "the token is not that of the CSK's user").Explained()
	}
	if r.offered != nil {
		received, err := r.offered.Verify(string(user))
		if own := s.config.Keys.Ring().Current(time.Now()); err == nil && (own == nil || received.SenderKMS != own.KMS) {
			err = errors.New("it is signed under another KMS than this system's")
		}
		if err != nil {
			return refusal.Warn(sipmsg.Forbidden, refusal.AuthorisationFailed, cskClause, "the CSK: "+err.Error()).Explained()
		}
		place.CskSent = received.Sent.UnixMicro()
	}
	place.Csk = keys.Wrap(s.config.Link.SPK, r.key.XPK)
	place.CskDigest, place.XmlUnsigned, place.XmlUnencrypted = r.keyDigest, r.key.Unsigned, r.key.Unencrypted
	return nil
}

// checkFresh refuses a copy of a client's service authorisation, which the window of another replica has not seen.
func checkFresh(stored, place *statepb.Client) error {
	sent, last := place.GetCskSent(), stored.GetCskSent()
	if sent != 0 && (sent < last || sent == last && !bytes.Equal(stored.GetCsk(), place.GetCsk())) { // our own write may be read again
		return refusal.Warn(sipmsg.Forbidden, refusal.AuthorisationFailed, cskClause, "the CSK's message is no newer than the client's last").Explained()
	}
	return nil
}

// maxDatagram leaves room in one for the header fields and the signatures.
const maxDatagram = 60 << 10

// fitted returns conference state as its count alone if, once encrypted, its list would not fit the client's datagram.
func (s *Service) fitted(d *device, parts body.Parts) body.Parts {
	const growth = 4 // more than encryption can make of a list
	data, key := parts.Find(body.ConferenceInfo), s.keyOf(d)
	if len(data) < maxDatagram/growth || d.binding.Load().GetFlow().Value().Protocol != transport.UDP ||
		len(key.Seal(content.Attach(new(sipmsg.Message), parts...)).Body) <= maxDatagram {
		return parts
	}
	document, err := conference.Parse(data)
	if err != nil {
		return parts
	}
	document.Partial, document.Count, document.Users = false, cmp.Or(document.Count, len(document.Users)), nil
	return body.Parts{{Type: body.ConferenceInfo, Data: document.Marshal()}}
}
