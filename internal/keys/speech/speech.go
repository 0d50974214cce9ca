// Package speech protects RTP from end to end, under a PCK or a GMK (TS 33.180 7.4 and 7.5, RFC 7714).
//
// A nonce is the SSRC, the rollover counter (ROC) and the sequence number. A user's key under a GMK is
// the same in every call and on every device, so a Cipher starts its ROC at random. With a random SSRC,
// which the caller must choose, two ciphers then meet with a chance of about 2^-63.
package speech

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"slices"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/pion/srtp/v3"

	"github.com/mcptt/mcptt/internal/keys"
)

// Why a packet is refused.
var (
	ErrNoKey   = errors.New("there is no key for the speech")
	ErrRefused = errors.New("the speech is malformed, forged or repeated")
	ErrOrder   = errors.New("a private call's packets need one SSRC and rising sequence numbers")
)

const (
	headerSize, tagSize, idSize, rocSize = 12, 16, 4, 4

	// Overhead is the most that Seal adds to a packet.
	Overhead = tagSize + 2*idSize + rocSize

	// replayWindow is in packets.
	replayWindow = 128
	// maxStreams bounds the memory. The packets of a stream that has dropped out could be played again.
	maxStreams = 512
)

// Cipher protects one call, in both directions. Make only one for a PCK. It is safe for concurrent use.
type Cipher struct {
	// user is empty in a private call.
	user         string
	sends, hears keys.Session

	mu sync.Mutex
	// known begins with the key to send with.
	known []*keys.Key
	// sender is nil until the first packet under a key and SSRC.
	sender  *srtp.Context
	sent    stream
	last    uint16
	started bool
	streams *simplelru.LRU[stream, *srtp.Context]
}

// stream has one replay window. Each ROC has its own in a group, since a talker who rejoins starts at another.
type stream struct {
	key, talker keys.ID
	ssrc, roc   uint32
	// shortMKI means that the GMK-ID is left out.
	shortMKI bool
}

func newCipher(user string, sends, hears keys.Session, known []*keys.Key) *Cipher {
	streams, _ := simplelru.NewLRU[stream, *srtp.Context](maxStreams, nil) // it fails only for a size of 0
	return &Cipher{user: user, sends: sends, hears: hears, known: known, streams: streams}
}

// NewPrivate returns a private call's cipher. The initiator is the one who made the PCK.
func NewPrivate(pck *keys.Key, initiator bool) *Cipher {
	if initiator {
		return newCipher("", keys.FromInitiator, keys.FromReceiver, []*keys.Key{pck})
	}
	return newCipher("", keys.FromReceiver, keys.FromInitiator, []*keys.Key{pck})
}

// NewGroup returns a group call's cipher for a member's MCPTT ID. The GMKs are as for SetKeys.
func NewGroup(user string, gmks ...*keys.Key) *Cipher {
	c := newCipher(user, keys.GroupMedia, keys.GroupMedia, slices.Clone(gmks))
	var random [rocSize]byte
	_, _ = rand.Read(random[:])                          // it never fails
	c.sent.roc = binary.BigEndian.Uint32(random[:]) >> 1 // half is left to count up in
	return c
}

// SetKeys replaces a group's GMKs. Speech is sent under the first, and heard under all.
func (c *Cipher) SetKeys(gmks ...*keys.Key) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.known, c.sender = slices.Clone(gmks), nil
}

func (c *Cipher) group() bool { return c.sends == keys.GroupMedia }

func (c *Cipher) context(key *keys.Key, session keys.Session, s stream) *srtp.Context {
	mki, options := s.talker.Bytes(), []srtp.ContextOption{srtp.SRTPReplayProtection(replayWindow)}
	if c.group() {
		options = append(options, srtp.RolloverCounterCarryingTransform(srtp.RCCMode3, 1))
		if !s.shortMKI {
			mki = append(s.key.Bytes(), mki...)
		}
	}
	master, salt := key.Master(session, s.talker)
	// It fails only for a key or salt of another size.
	context, _ := srtp.CreateContext(master, salt, srtp.ProtectionProfileAeadAes128Gcm, append(options, srtp.MasterKeyIndicator(mki))...)
	return context
}

// Seal returns an RTP packet as SRTP, in dst if that has room. It never uses a nonce twice: where the
// sequence number does not rise, a group's cipher moves to the next ROC and a private call's refuses.
func (c *Cipher) Seal(dst, packet []byte) ([]byte, error) {
	if len(packet) < headerSize {
		return nil, ErrRefused
	}
	sequence, ssrc := binary.BigEndian.Uint16(packet[2:]), binary.BigEndian.Uint32(packet[8:])
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case len(c.known) == 0:
		return nil, ErrNoKey
	case c.started && !c.group() && (ssrc != c.sent.ssrc || int16(sequence-c.last) <= 0):
		return nil, ErrOrder
	case c.started && sequence <= c.last:
		c.sent.roc++
	}
	if key := c.known[0]; c.sender == nil || ssrc != c.sent.ssrc {
		c.sent.key, c.sent.talker, c.sent.ssrc = key.ID, key.ID, ssrc
		if c.group() {
			c.sent.talker = key.ForUser(key.ID, c.user)
		}
		c.sender = c.context(key, c.sends, c.sent)
	}
	c.started, c.last = true, sequence
	c.sender.SetROC(ssrc, c.sent.roc)
	sealed, err := c.sender.EncryptRTP(dst, packet, nil)
	if err != nil {
		return nil, ErrRefused
	}
	return sealed, nil
}

// Open returns the RTP packet in an SRTP one, in dst if that has room. The two must not overlap.
func (c *Cipher) Open(dst, packet []byte) ([]byte, error) {
	if len(packet) < headerSize+tagSize+idSize {
		return nil, ErrRefused
	}
	// word counts from the end, from 1.
	word := func(n int) uint32 { return binary.BigEndian.Uint32(packet[len(packet)-4*n:]) }
	s := stream{ssrc: binary.BigEndian.Uint32(packet[8:])}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.group() {
		s.key, s.talker, s.roc = keys.ID(word(3)), keys.ID(word(2)), word(1)
	} else {
		s.key, s.talker = keys.ID(word(1)), keys.ID(word(1))
	}
	if i := slices.IndexFunc(c.known, func(k *keys.Key) bool { return k.ID == s.key }); i >= 0 {
		return c.open(dst, packet, c.known[i], s)
	}
	if c.group() {
		s.shortMKI = true
		for _, key := range c.known {
			s.key = key.ID
			if plain, err := c.open(dst, packet, key, s); err == nil {
				return plain, nil
			}
		}
	}
	return nil, ErrNoKey
}

func (c *Cipher) open(dst, packet []byte, key *keys.Key, s stream) ([]byte, error) {
	// The MKI is not authenticated, so a packet heard in one form must not be heard again in the other.
	other := s
	other.shortMKI = !s.shortMKI
	if c.streams.Contains(other) || c.group() && c.started && s.talker == c.sent.talker && s.ssrc == c.sent.ssrc {
		return nil, ErrRefused
	}
	context, known := c.streams.Get(s)
	if !known {
		context = c.context(key, c.hears, s)
	}
	plain, err := context.DecryptRTP(dst, packet, nil)
	if err != nil && !known && !c.group() {
		// The sequence number may have wrapped among first packets that never came, such as keep-alives.
		context.SetROC(s.ssrc, 1)
		plain, err = context.DecryptRTP(dst, packet, nil)
	}
	if err != nil {
		return nil, ErrRefused
	}
	if !known {
		c.streams.Add(s, context)
	}
	return plain, nil
}
