// Package eccsi signs as an identity (RFC 6507), with P-256 and SHA-256.
//
// Secrets meet only the constant-time arithmetic of nistec and bigmod. Everything is safe for concurrent use.
package eccsi

import (
	"bytes"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"slices"
	"sync"

	"filippo.io/bigmod"
	"filippo.io/nistec"
)

const (
	scalarSize = 32
	pointSize  = 1 + 2*scalarSize
	// Size is that of a signature: r, s and the PVT.
	Size = 2*scalarSize + pointSize
)

var order = sync.OnceValue(func() *bigmod.Modulus {
	q, _ := bigmod.NewModulus(elliptic.P256().Params().N.Bytes()) // it fails only below 2
	return q
})

// parseSecret accepts 1 to q - 1.
func parseSecret(b []byte) (*bigmod.Nat, bool) {
	n, err := bigmod.NewNat().SetBytes(b, order())
	return n, err == nil && n.IsZero() == 0
}

func randomSecret() *bigmod.Nat {
	for b := make([]byte, scalarSize); ; {
		_, _ = rand.Read(b) // it never fails
		if n, ok := parseSecret(b); ok {
			return n
		}
	}
}

// reduced returns scalarSize octets mod q.
func reduced(b []byte) *bigmod.Nat {
	n, _ := bigmod.NewNat().SetOverflowingBytes(b, order()) // it fails only for more octets
	return n
}

func parsePoint(b []byte) (*nistec.P256Point, bool) {
	p, err := nistec.NewP256Point().SetBytes(b)
	return p, err == nil && len(b) == pointSize
}

func timesG(n *bigmod.Nat) *nistec.P256Point {
	p, _ := nistec.NewP256Point().ScalarBaseMult(n.Bytes(order())) // it fails only for another size
	return p
}

func times(p *nistec.P256Point, scalar []byte) *nistec.P256Point {
	product, _ := nistec.NewP256Point().ScalarMult(p, scalar) // it fails only for another size
	return product
}

func hash(parts ...[]byte) []byte {
	sum := sha256.Sum256(slices.Concat(parts...))
	return sum[:]
}

// Master is the KMS's secret, KSAK.
type Master struct {
	ksak   *bigmod.Nat
	public *PublicKey
}

// GenerateMaster returns a random KSAK, for NewMaster.
func GenerateMaster() []byte { return randomSecret().Bytes(order()) }

// NewMaster reads KSAK.
func NewMaster(secret []byte) (*Master, error) {
	ksak, ok := parseSecret(secret)
	if !ok {
		return nil, errors.New("the ECCSI master secret is out of range")
	}
	kpak := timesG(ksak)
	return &Master{ksak, &PublicKey{kpak, kpak.Bytes()}}, nil
}

// Public returns KPAK.
func (m *Master) Public() []byte { return slices.Clone(m.public.encoded) }

// Issue returns a new SSK and PVT for an identity (RFC 6507 5.1.1).
func (m *Master) Issue(identity []byte) (ssk, pvt []byte) {
	for ssk == nil {
		ssk, pvt = m.issue(identity, randomSecret())
	}
	return ssk, pvt
}

// issue returns nil if v will not do.
func (m *Master) issue(identity []byte, v *bigmod.Nat) (ssk, pvt []byte) {
	pvt = timesG(v).Bytes()
	n := reduced(m.public.hs(identity, pvt))
	if n.IsZero() == 1 || n.Mul(v, order()).Add(m.ksak, order()).IsZero() == 1 {
		return nil, nil
	}
	return n.Bytes(order()), pvt
}

// PublicKey is a KMS's KPAK.
type PublicKey struct {
	kpak    *nistec.P256Point
	encoded []byte
}

// NewPublicKey reads KPAK.
func NewPublicKey(encoded []byte) (*PublicKey, error) {
	kpak, ok := parsePoint(encoded)
	if !ok {
		return nil, errors.New("the KMS's authentication key is not a point on P-256")
	}
	return &PublicKey{kpak, slices.Clone(encoded)}, nil
}

func (k *PublicKey) hs(identity, pvt []byte) []byte {
	return hash(nistec.NewP256Point().SetGenerator().Bytes(), k.encoded, identity, pvt)
}

// signerKey returns HS and Y, which is [SSK]G. Y is nil unless the PVT is on the curve.
func (k *PublicKey) signerKey(identity, pvt []byte) (hs []byte, y *nistec.P256Point) {
	token, ok := parsePoint(pvt)
	if !ok {
		return nil, nil
	}
	hs = k.hs(identity, pvt)
	return hs, token.Add(times(token, hs), k.kpak)
}

// Verify reports whether the identity signed the message (RFC 6507 5.2.2).
func (k *PublicKey) Verify(identity, message, signature []byte) bool {
	if len(signature) != Size {
		return false
	}
	r, s := signature[:scalarSize], signature[scalarSize:2*scalarSize]
	hs, y := k.signerKey(identity, signature[2*scalarSize:])
	if y == nil || reduced(r).IsZero() == 1 {
		return false
	}
	x, err := times(y.Add(timesG(reduced(hash(hs, r, message))), times(y, r)), s).BytesX()
	return err == nil && bytes.Equal(x, r)
}

// Signer is an identity with its SSK and PVT.
type Signer struct {
	ssk     *bigmod.Nat
	hs, pvt []byte
}

// NewSigner checks that the KMS made the pair for the identity (RFC 6507 5.1.2).
func NewSigner(kms *PublicKey, identity, ssk, pvt []byte) (*Signer, error) {
	secret, ok := parseSecret(ssk)
	hs, y := kms.signerKey(identity, pvt)
	if !ok || y == nil || !bytes.Equal(timesG(secret).Bytes(), y.Bytes()) {
		return nil, errors.New("the signing key does not belong to this identity and KMS")
	}
	return &Signer{secret, hs, slices.Clone(pvt)}, nil
}

// Sign returns a signature (RFC 6507 5.2.1).
func (s *Signer) Sign(message []byte) (signature []byte) {
	for signature == nil {
		signature = s.sign(message, randomSecret())
	}
	return signature
}

// sign returns nil if j will not do.
func (s *Signer) sign(message []byte, j *bigmod.Nat) []byte {
	q := order()
	r, _ := timesG(j).BytesX() // it fails only for j = 0
	divisor := reduced(r).Mul(s.ssk, q).Add(reduced(hash(s.hs, r, message)), q)
	if divisor.IsZero() == 1 {
		return nil
	}
	inverse := bigmod.NewNat().Exp(divisor, bigmod.NewNat().ExpandFor(q).SubOne(q).SubOne(q).Bytes(q), q)
	return slices.Concat(r, inverse.Mul(j, q).Bytes(q), s.pvt)
}
