package trunk

import (
	"crypto/cipher"
	"encoding/binary"
	"sync/atomic"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/mcptt/mcptt/internal/keys"
)

// Under an SPK each packet travels inside a sealed one:
//
//	octet 0-2    "MS", and the version, 1
//	octet 3-18   the sender's salt, new with each run, from which its key is derived
//	octet 19-26  the sender's count of packets. Octets 15-26 are the nonce
//	then         the packet under AES-128-GCM, and the tag

const (
	sealedMagic = "MS\x01"
	saltEnd     = 3 + 16
	nonceStart  = saltEnd - 4
	sealedStart = saltEnd + 8
	label       = "trunk"
)

// Sealer protects what one process sends. It is safe for concurrent use.
type Sealer struct {
	prefix []byte
	aead   cipher.AEAD
	sent   atomic.Uint64
}

// NewSealer returns one with a key of its own, so that no nonce repeats after a restart or at another replica.
func NewSealer(spk *keys.Key) *Sealer {
	salt := keys.New(keys.SPK).Rand
	return &Sealer{prefix: append([]byte(sealedMagic), salt...), aead: spk.Own(label, salt)}
}

// Append appends a sealed packet to dst.
func (s *Sealer) Append(dst, packet []byte) []byte {
	dst = binary.BigEndian.AppendUint64(append(dst, s.prefix...), s.sent.Add(1))
	return s.aead.Seal(dst, dst[len(dst)-(sealedStart-nonceStart):], packet, nil)
}

const (
	// window is how many of a sender's packets, to all receivers, may overtake one.
	window = 1 << 16
	// maxSenders is far more runs of replicas than are heard from at once.
	maxSenders = 1024
)

// Opener checks what one socket receives. It is for that socket's reader alone.
type Opener struct {
	spk     *keys.Key
	senders *simplelru.LRU[[16]byte, *sender]
}

type sender struct {
	aead    cipher.AEAD
	highest uint64
	seen    [window / 64]uint64
}

// NewOpener returns one that has heard nobody.
func NewOpener(spk *keys.Key) *Opener {
	senders, _ := simplelru.NewLRU[[16]byte, *sender](maxSenders, nil) // it fails only for a size of 0
	return &Opener{spk, senders}
}

// Open decrypts a sealed packet in place. It returns nil for one that is plain, forged or repeated.
func (o *Opener) Open(sealed []byte) []byte {
	if len(sealed) < sealedStart || string(sealed[:len(sealedMagic)]) != sealedMagic {
		return nil
	}
	salt := [16]byte(sealed[len(sealedMagic):])
	from, known := o.senders.Get(salt)
	var aead cipher.AEAD
	if known {
		aead = from.aead
	} else {
		aead = o.spk.Own(label, sealed[len(sealedMagic):saltEnd])
	}
	packet, err := aead.Open(sealed[sealedStart:sealedStart], sealed[nonceStart:sealedStart], sealed[sealedStart:], nil)
	if err != nil {
		return nil
	}
	if !known { // only now, so that a forgery does not cost a window
		from = &sender{aead: aead}
		o.senders.Add(salt, from)
	}
	if !from.first(binary.BigEndian.Uint64(sealed[saltEnd:])) {
		return nil
	}
	return packet
}

// first reports whether a count is new, as RFC 6479 does.
func (s *sender) first(count uint64) bool {
	const words = window / 64
	if count/64+words <= s.highest/64 {
		return false
	}
	for word := s.highest/64 + 1; word <= min(count/64, s.highest/64+words); word++ {
		s.seen[word%words] = 0
	}
	s.highest = max(s.highest, count)
	word, bit := &s.seen[count/64%words], uint64(1)<<(count%64)
	fresh := *word&bit == 0
	*word |= bit
	return fresh
}
