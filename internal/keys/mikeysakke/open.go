package mikeysakke

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/wire/mikey"
)

// Each error from opening a message wraps one of these.
var (
	ErrMalformed  = errors.New("the key message cannot be read")
	ErrPurpose    = errors.New("the key is for another purpose")
	ErrStale      = errors.New("the key message is outside the time window")
	ErrReplayed   = errors.New("the key message has been seen before")
	ErrNoKeySet   = errors.New("there are no keys for the key period")
	ErrRecipient  = errors.New("the key message is for somebody else")
	ErrDecryption = errors.New("the key cannot be decrypted")
	ErrUnknownKMS = errors.New("there is no valid certificate for the KMS")
	ErrSignature  = errors.New("the key message is not signed by its sender")
)

// Ring is what a party holds.
type Ring struct {
	// Sets are its own keys. Near a change of period it needs those of both sides.
	Sets []*KeySet
	// Certificates are of the other KMSs that it trusts. Those that issued Sets are trusted too.
	Certificates []*Certificate
}

// Current returns the keys to sign with, or nil.
func (r Ring) Current(now time.Time) *KeySet {
	for _, set := range r.Sets {
		if set.holds(now) {
			return set
		}
	}
	return nil
}

// Certificate returns a KMS's certificate that is valid at a time, or nil.
func (r Ring) Certificate(kms string, at time.Time) *Certificate {
	for _, set := range r.Sets {
		if set.KMS == kms && holds(set.Issuer.Validity, at) {
			return set.Issuer
		}
	}
	for _, c := range r.Certificates {
		if c.KMS == kms && holds(c.Validity, at) {
			return c
		}
	}
	return nil
}

// Received is what a message held.
type Received struct {
	// Key has the GMK-ID, not the GUK-ID, if it is a GMK.
	Key *keys.Key
	// Parameters are zero if there were none. The caller checks a GMK's groups and times.
	Parameters mikey.Parameters
	Sent       time.Time
	// SenderKMS vouches for the sender. Any KMS of the Ring can name any user, so a caller that trusts several checks this.
	SenderKMS string
}

// Open verifies that sender signed a message, and decrypts it. With a nil window any age and any repetition pass.
func (r Ring) Open(message []byte, purpose keys.Purpose, sender string, window *Window, now time.Time) (*Received, error) {
	u, err := r.read(message, purpose, window, now)
	if err != nil {
		return nil, err
	}
	// The signature goes first, since it costs a fiftieth of the rest.
	if err := u.checkSignature(sender); err != nil {
		return nil, err
	}
	if err := u.decrypt(); err != nil {
		return nil, err
	}
	return u.admit()
}

// Unverified is a decrypted message that anybody may have made.
type Unverified struct {
	received Received
	message  *mikey.Signed
	own      *KeySet
	theirs   *Certificate
	window   *Window
	now      time.Time
}

// Decrypt is the first half of Open, for a recipient that needs the key to learn who sent it.
func (r Ring) Decrypt(message []byte, purpose keys.Purpose, window *Window, now time.Time) (*Unverified, error) {
	u, err := r.read(message, purpose, window, now)
	if err == nil {
		err = u.decrypt()
	}
	if err != nil {
		return nil, err
	}
	return u, nil
}

// Key is good only for finding the sender, until Verify succeeds.
func (u *Unverified) Key() *keys.Key { return u.received.Key }

// Verify is the second half of Open.
func (u *Unverified) Verify(sender string) (*Received, error) {
	if err := u.checkSignature(sender); err != nil {
		return nil, err
	}
	return u.admit()
}

// read makes the checks that cost nothing.
func (r Ring) read(message []byte, purpose keys.Purpose, window *Window, now time.Time) (*Unverified, error) {
	m, err := mikey.Parse(message)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	// Editions of TS 24.379 give a PCK the tag 4 or 5.
	if tag := keys.ID(m.CSB).Purpose(); tag != purpose && (purpose != keys.PCK || tag != 4 && tag != 5) {
		return nil, fmt.Errorf("%w: its tag is %d, not %d", ErrPurpose, tag, purpose)
	}
	if err := window.check(m, now, false); err != nil {
		return nil, err
	}
	u := &Unverified{message: m, window: window, now: now, received: Received{Sent: m.Time.Time()}}
	if u.own, err = r.addressed(m.Responder, u.received.Sent); err != nil {
		return nil, err
	}
	u.received.SenderKMS = cmp.Or(m.Initiator.KMS, u.own.KMS)
	if u.theirs = r.Certificate(u.received.SenderKMS, u.received.Sent); u.theirs == nil {
		return nil, fmt.Errorf("%w %.200q", ErrUnknownKMS, u.received.SenderKMS)
	}
	return u, nil
}

// names reports whether nothing in a party contradicts a user.
func names(p mikey.Party, user string, uid []byte) bool {
	return (p.URI == "" || p.URI == user) && (p.UID == nil || bytes.Equal(p.UID, uid))
}

func (r Ring) addressed(to mikey.Party, sent time.Time) (*KeySet, error) {
	if r.Current(sent) == nil {
		return nil, fmt.Errorf("%w of %s", ErrNoKeySet, sent.Format(time.RFC3339))
	}
	for _, set := range r.Sets {
		if set.holds(sent) && names(to, set.User, set.UID) && (to.KMS == "" || to.KMS == set.KMS) {
			return set, nil
		}
	}
	return nil, ErrRecipient
}

func (u *Unverified) checkSignature(sender string) error {
	m, kms := u.message, u.theirs.authentication
	uid := u.theirs.UID(sender, u.theirs.PeriodAt(u.received.Sent))
	if !names(m.Initiator, sender, uid) {
		return fmt.Errorf("%w: it names another than %.200q", ErrSignature, sender)
	}
	// Some clients leave the signature's type and length out of what they sign.
	if !kms.Verify(uid, m.Covered, m.Signature) && !kms.Verify(uid, m.Covered[:len(m.Covered)-2], m.Signature) {
		return ErrSignature
	}
	return nil
}

func (u *Unverified) decrypt() error {
	m, csb := u.message, keys.ID(u.message.CSB)
	secret, err := u.own.receiver.Decapsulate(m.SAKKE)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrDecryption, err)
	}
	key := &keys.Key{ID: csb, Secret: secret, Rand: bytes.Clone(m.Rand)}
	if csb.Purpose() == keys.GMK {
		key.ID = key.ForUser(csb, u.own.User)
	}
	if m.KeyParameters != nil {
		if u.received.Parameters, err = openParameters(key, csb, m.KeyParameters); err != nil {
			return fmt.Errorf("%w: its parameters: %w", ErrDecryption, err)
		}
	}
	u.received.Key = key
	return nil
}

func (u *Unverified) admit() (*Received, error) {
	if err := u.window.check(u.message, u.now, true); err != nil {
		return nil, err
	}
	received := u.received
	return &received, nil
}
