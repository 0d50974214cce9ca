// Package srtcp protects floor control and call control on one hop (TS 33.180 9.4, RFC 7714).
//
// One key serves both directions, many calls and every replica, and GCM breaks if a nonce repeats. The
// nonce is the SSRC and the index, so each sender takes those from ranges that nobody else is given.
package srtcp

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/pion/srtp/v3"

	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
)

// RangeSize is how many packets one Range protects.
const RangeSize = 1<<14 - 1

// Range is an SSRC, with the RangeSize indexes after Index.
type Range struct {
	SSRC, Index uint32
}

// Ranges gives out a Range that has never been used with the key. It must not block, and reports false while it has none.
type Ranges func() (Range, bool)

// ClientRanges is for a client, whose CSK is new with each run. The servers' SSRCs have the top bit set.
func ClientRanges() Ranges {
	var next atomic.Uint32
	next.Store(rand.Uint32N(1 << 30))
	return func() (Range, bool) {
		ssrc := next.Add(1)
		return Range{SSRC: ssrc}, ssrc < 1<<31
	}
}

const (
	headerSize = 8
	// replayWindow is in packets.
	replayWindow = 64
)

// Cipher protects one leg. It is safe for concurrent use.
type Cipher struct {
	ID     keys.ID
	ranges Ranges

	mu      sync.Mutex
	context *srtp.Context
	left    int
	// own has every SSRC that the leg has sent with: one more for each RangeSize packets, and for each new arbiter.
	own   []uint32
	plain []byte
	// arbiter is the SSRC that the last Floor Taken or Floor Idle had before it was sealed, if announced is set.
	arbiter   uint32
	announced bool
}

// New returns a leg's cipher under a CSK or an SPK.
func New(key *keys.Key, ranges Ranges) *Cipher {
	master, salt := key.Master(keys.FloorControl, key.ID)
	// It fails only for a key or salt of another size.
	context, _ := srtp.CreateContext(master, salt, srtp.ProtectionProfileAeadAes128Gcm, srtp.MasterKeyIndicator(key.ID.Bytes()), srtp.SRTCPReplayProtection(replayWindow))
	return &Cipher{ID: key.ID, ranges: ranges, context: context}
}

// Seal returns a datagram of messages as SRTCP under this sender's own SSRC, in dst if that has room. It returns nil while there is no nonce.
func (c *Cipher) Seal(dst, datagram []byte) []byte {
	if len(datagram) < headerSize {
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.newArbiter(datagram) || c.left == 0 {
		if r, ok := c.ranges(); ok {
			c.own, c.left = append(c.own, r.SSRC), RangeSize
			c.context.SetIndex(r.SSRC, r.Index)
		}
	}
	if c.left == 0 {
		return nil
	}
	c.left--
	c.plain = append(c.plain[:0], datagram...)
	binary.BigEndian.PutUint32(c.plain[4:], c.own[len(c.own)-1])
	sealed, _ := c.context.EncryptRTCP(dst, c.plain, nil) // nil after an error
	return sealed
}

// newArbiter reports whether another floor control server has taken over. It numbers its messages from the
// start again, and a client would take them for old ones unless they came under a new SSRC.
func (c *Cipher) newArbiter(datagram []byte) bool {
	kind := floormsg.Type(datagram[0] & 0x0f)
	if kind != floormsg.Taken && kind != floormsg.Idle || !bytes.HasPrefix(datagram[headerSize:], []byte("MCPT")) {
		return false
	}
	ssrc := binary.BigEndian.Uint32(datagram[4:])
	changed := c.announced && ssrc != c.arbiter
	c.arbiter, c.announced = ssrc, true
	return changed
}

// Open returns the datagram in a packet, in dst if that has room. It returns nil for one that is plain, forged, repeated, or this leg's own sent back.
func (c *Cipher) Open(dst, packet []byte) []byte {
	const trailerSize, encrypted = 4 + 4, 0x80 // the index with its E bit, and the MKI
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(packet) < headerSize+16+trailerSize || packet[len(packet)-trailerSize]&encrypted == 0 || slices.Contains(c.own, binary.BigEndian.Uint32(packet[4:])) {
		return nil
	}
	datagram, err := c.context.DecryptRTCP(dst, packet, nil)
	if err != nil {
		return nil
	}
	return datagram
}
