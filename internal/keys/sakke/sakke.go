// Package sakke encrypts a key to an identity (RFC 6508), with parameter set 1 of RFC 6509.
//
// The time taken and the memory touched do not depend on z, an RSK, an SSV or r, given a processor
// whose 64-bit multiplication takes constant time. They do show whether an input was refused, and
// whether an identity or an RSK has been used lately. Everything is safe for concurrent use.
package sakke

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"iter"
	"slices"
	"sync"
	"sync/atomic"

	"filippo.io/bigmod"
	lru "github.com/hashicorp/golang-lru/v2"
)

const (
	// SSVSize is that of the key that is carried.
	SSVSize = 16
	// Size is that of the encapsulated data: R and H.
	Size = PointSize + SSVSize

	// maxIdentity is the size of a UID.
	maxIdentity = sha256.Size
	// maxRecipients bounds the tables of one PublicKey, which take 12 KiB each.
	maxRecipients = 1024
	// keepLinesAfter is how many uses show that an RSK is worth half a MiB, which makes its pairings three times as fast.
	keepLinesAfter = 2
)

var errIdentity = errors.New("the identity cannot have a SAKKE key")

// Master is the KMS's secret, z.
type Master struct{ z *bigmod.Nat }

// GenerateMaster returns a random z, for NewMaster.
func GenerateMaster() []byte {
	for z := make([]byte, elementSize); ; {
		_, _ = rand.Read(z) // it never fails
		z[0] &= 0x3f        // q has 1022 bits
		if _, err := NewMaster(z); err == nil {
			return z
		}
	}
}

// NewMaster reads z.
func NewMaster(secret []byte) (*Master, error) {
	z, err := bigmod.NewNat().SetBytes(secret, order())
	if err != nil || z.IsZero()|z.IsOne() == 1 {
		return nil, errors.New("the SAKKE master secret is out of range")
	}
	return &Master{z}, nil
}

// Public returns Z (RFC 6508 6.1).
func (m *Master) Public() []byte { return multiplesOfP().times(m.z.Bytes(order())).bytes() }

// Issue returns an identity's RSK (RFC 6508 6.1.1).
func (m *Master) Issue(identity []byte) ([]byte, error) {
	q := order()
	sum, err := bigmod.NewNat().SetBytes(identity, q)
	if err != nil || len(identity) > maxIdentity || sum.Add(m.z, q).IsZero() == 1 {
		return nil, errIdentity
	}
	inverse := bigmod.NewNat().Exp(sum, bigmod.NewNat().ExpandFor(q).SubOne(q).SubOne(q).Bytes(q), q)
	return multiplesOfP().times(inverse.Bytes(q)).bytes(), nil
}

// PublicKey is a KMS's Z.
type PublicKey struct {
	z          point
	recipients *lru.Cache[string, *pointComb]
}

// NewPublicKey reads Z.
func NewPublicKey(encoded []byte) (*PublicKey, error) {
	z, err := parsePoint(encoded)
	if err != nil {
		return nil, fmt.Errorf("the KMS's encryption key is %w", err)
	}
	recipients, _ := lru.New[string, *pointComb](maxRecipients) // it fails only for a size of 0
	return &PublicKey{z, recipients}, nil
}

// recipient returns the table of [b]P + Z.
func (k *PublicKey) recipient(identity []byte) (*pointComb, error) {
	if len(identity) > maxIdentity {
		return nil, errIdentity
	}
	table, known := k.recipients.Get(string(identity))
	if !known {
		base := identityMultiples().times(identity)
		base.combine(&k.z)
		table = newComb(infinity(), *base, elementSize)
		k.recipients.Add(string(identity), table)
	}
	return table, nil
}

// Encapsulate encrypts an SSV to an identity (RFC 6508 6.2.1).
func (k *PublicKey) Encapsulate(identity []byte, ssv [SSVSize]byte) ([]byte, error) {
	table, err := k.recipient(identity)
	if err != nil {
		return nil, err
	}
	r := exponent(ssv, identity)
	h := masked(ssv, powersOfG().times(r).bytes())
	return append(table.times(r).bytes(), h[:]...), nil
}

// Receiver is an identity with its RSK.
type Receiver struct {
	kms      *PublicKey
	identity []byte
	rsk      point
	uses     atomic.Uint64
	kept     func() []line
}

// NewReceiver reads an RSK. It does not Validate it.
func NewReceiver(kms *PublicKey, identity, rsk []byte) (*Receiver, error) {
	secret, err := parsePoint(rsk)
	if err != nil {
		return nil, fmt.Errorf("the decryption key is %w", err)
	}
	r := &Receiver{kms: kms, identity: slices.Clone(identity), rsk: secret}
	r.kept = sync.OnceValue(func() []line { return slices.Collect(lines(&r.rsk)) })
	return r, nil
}

// lines are the RSK's, not R's: the pairing is symmetric, and these can be kept.
func (r *Receiver) lines() iter.Seq[line] {
	if r.uses.Add(1) > keepLinesAfter {
		return slices.Values(r.kept())
	}
	return lines(&r.rsk)
}

// Validate checks that the KMS made the RSK for the identity (RFC 6508 6.1.2). It costs about as much as Decapsulate.
func (r *Receiver) Validate() error {
	table, err := r.kms.recipient(r.identity)
	if err != nil {
		return err
	}
	base, err := parsePoint(table.entries[1].bytes())
	if err != nil || subtle.ConstantTimeCompare(pair(r.lines(), &base), unhex(hexG)) != 1 {
		return errors.New("the decryption key does not belong to this identity and KMS")
	}
	return nil
}

// Decapsulate returns the SSV (RFC 6508 6.2.2).
func (r *Receiver) Decapsulate(data []byte) (ssv [SSVSize]byte, err error) {
	if len(data) != Size {
		return ssv, fmt.Errorf("the SAKKE data has %d octets, not %d", len(data), Size)
	}
	sent, err := parsePoint(data[:PointSize])
	if err != nil {
		return ssv, fmt.Errorf("the SAKKE data is %w", err)
	}
	table, err := r.kms.recipient(r.identity)
	if err != nil {
		return ssv, err
	}
	candidate := masked([SSVSize]byte(data[PointSize:]), pair(r.lines(), &sent))
	// Step 5. This also refuses an R whose order is not q.
	if !table.times(exponent(candidate, r.identity)).is(&sent) {
		return ssv, errors.New("the SAKKE data was altered, or made for another identity or KMS")
	}
	return candidate, nil
}

// exponent returns r. It is not reduced mod q, since it only ever multiplies what has order q.
func exponent(ssv [SSVSize]byte, identity []byte) []byte {
	return hashToRange(slices.Concat(ssv[:], identity), elementSize/sha256.Size)
}

func masked(value [SSVSize]byte, w []byte) [SSVSize]byte {
	subtle.XORBytes(value[:], value[:], hashToRange(w, 1)[sha256.Size-SSVSize:])
	return value
}

// hashToRange is HashToIntegerRange (RFC 6508 5.1) without its last step, the reduction.
func hashToRange(s []byte, rounds int) (v []byte) {
	a, h := sha256.Sum256(s), [sha256.Size]byte{}
	for range rounds {
		h = sha256.Sum256(h[:])
		block := sha256.Sum256(slices.Concat(h[:], a[:]))
		v = append(v, block[:]...)
	}
	return v
}
