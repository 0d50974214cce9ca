// Package mikeysakke carries a key from one user to another, encrypted and signed by their identities (TS 33.180 5.2).
//
// An Authority, the KMS, publishes a Certificate and gives each user a KeySet for each key period. Seal
// makes a message and a Ring opens it. Both take tens of milliseconds, so keep them off a goroutine that
// others wait for. URIs are hashed exactly as written. Everything is safe for concurrent use.
package mikeysakke

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/mcptt/mcptt/internal/keys/eccsi"
	"github.com/mcptt/mcptt/internal/keys/sakke"
	"github.com/mcptt/mcptt/internal/wire/kmsxml"
	"github.com/mcptt/mcptt/internal/wire/mikey"
)

// maxSeconds, over 30,000 years, keeps sums of periods and offsets from overflowing.
const maxSeconds = 1 << 40

// Certificate is a KMS's public keys, checked. Keep it for as long as it holds: it remembers work done for each recipient.
type Certificate struct {
	// Certificate must not be changed.
	kmsxml.Certificate
	encryption     *sakke.PublicKey
	authentication *eccsi.PublicKey
}

// NewCertificate checks what a KMS has sent.
func NewCertificate(document kmsxml.Certificate) (*Certificate, error) {
	if document.KMS == "" || document.Period == 0 || max(document.Period, document.Offset) > maxSeconds {
		return nil, fmt.Errorf("a KMS certificate needs a URI, a key period of at least a second, and a period and offset of at most %d seconds", int64(maxSeconds))
	}
	encryption, errZ := sakke.NewPublicKey(document.Z)
	authentication, errKPAK := eccsi.NewPublicKey(document.KPAK)
	if err := errors.Join(errZ, errKPAK); err != nil {
		return nil, fmt.Errorf("certificate of %.200q: %w", document.KMS, err)
	}
	return &Certificate{document, encryption, authentication}, nil
}

// PeriodAt returns the number of the key period that a time is in.
func (c *Certificate) PeriodAt(t time.Time) uint64 {
	return uint64(max(t.Unix()+mikey.UnixEpoch-int64(c.Offset), 0)) / c.Period
}

// Start returns when a key period begins.
func (c *Certificate) Start(period uint64) time.Time {
	return time.Unix(int64(period*c.Period+c.Offset)-mikey.UnixEpoch, 0).UTC()
}

// UID returns a user's identity for a key period (TS 33.180 F.2.1).
func (c *Certificate) UID(user string, period uint64) []byte {
	input := []byte{0}
	for _, p := range [][]byte{[]byte("MIKEY-SAKKE-UID"), []byte(user), []byte(c.KMS), shortest(c.Period), shortest(c.Offset), shortest(period)} {
		input = binary.BigEndian.AppendUint16(append(input, p...), uint16(len(p)))
	}
	uid := sha256.Sum256(input)
	return uid[:]
}

func shortest(n uint64) []byte {
	b := binary.BigEndian.AppendUint64(nil, n)
	return b[min(len(b)-len(bytes.TrimLeft(b, "\x00")), len(b)-1):]
}

func holds(v kmsxml.Validity, t time.Time) bool {
	return !v.Revoked && !t.Before(v.From) && (v.To.IsZero() || t.Unix() <= v.To.Unix())
}

// KeySet is one user's secret keys for one key period. They do not print.
type KeySet struct {
	// KeySet must not be changed.
	kmsxml.KeySet
	Issuer   *Certificate
	receiver *sakke.Receiver
	signer   *eccsi.Signer
}

// NewKeySet checks what a KMS has sent, except for the slow check that Validate makes.
func NewKeySet(issuer *Certificate, document kmsxml.KeySet) (*KeySet, error) {
	uid := issuer.UID(document.User, document.Period)
	receiver, errRSK := sakke.NewReceiver(issuer.encryption, uid, document.RSK)
	signer, errSSK := eccsi.NewSigner(issuer.authentication, uid, document.SSK, document.PVT)
	err := errors.Join(errRSK, errSSK)
	if document.KMS != issuer.KMS || !bytes.Equal(document.UID, uid) {
		err = fmt.Errorf("the KMS URI or UID does not fit the certificate of %.200q", issuer.KMS)
	}
	if err != nil {
		return nil, fmt.Errorf("keys of %.200q for period %d: %w", document.User, document.Period, err)
	}
	return &KeySet{document, issuer, receiver, signer}, nil
}

// Validate checks that the decryption key is the user's. Without it a wrong one shows only as ErrDecryption.
func (k *KeySet) Validate() error { return k.receiver.Validate() }

func (k *KeySet) holds(t time.Time) bool {
	return k.Period == k.Issuer.PeriodAt(t) && holds(k.Validity, t) && holds(k.Issuer.Validity, t)
}
