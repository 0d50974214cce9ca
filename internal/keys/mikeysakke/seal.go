package mikeysakke

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"fmt"
	"time"

	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/wire/mikey"
)

// Options are the key parameters that a sender chooses. A zero time is no limit.
type Options struct {
	// Groups are those that a GMK is for.
	Groups             []string
	Activation, Expiry time.Time
}

// Seal returns an I_MESSAGE that only the user to, whose KMS is toKMS, can read. It names both users
// by UID alone. from must be for the period that now is in: see Ring.Current.
func Seal(key *keys.Key, from *KeySet, to string, toKMS *Certificate, now time.Time, options Options) ([]byte, error) {
	switch {
	case from == nil || !from.holds(now):
		return nil, fmt.Errorf("%w: none to sign with at %s", ErrNoKeySet, now.UTC().Format(time.RFC3339))
	case toKMS == nil || !holds(toKMS.Validity, now):
		return nil, fmt.Errorf("%w: that of %.200q", ErrUnknownKMS, to)
	}
	csb := key.ID
	if csb.Purpose() == keys.GMK {
		csb = key.ForUser(csb, to)
	}
	m := mikey.Message{
		CSB: uint32(csb), Time: mikey.At(now), Rand: key.Rand, Policy: policy(csb.Purpose()),
		Initiator: mikey.Party{UID: from.UID, KMS: from.KMS},
		Responder: mikey.Party{UID: toKMS.UID(to, toKMS.PeriodAt(now)), KMS: toKMS.KMS},
	}
	var err error
	if m.KeyParameters, err = sealParameters(key, csb, now, options); err != nil {
		return nil, err
	}
	if m.SAKKE, err = toKMS.encryption.Encapsulate(m.Responder.UID, key.Secret); err != nil {
		return nil, err
	}
	unsigned, err := m.Unsigned()
	if err != nil {
		return nil, err
	}
	return append(unsigned, from.signer.Sign(unsigned)...), nil
}

// policy returns the SRTP parameters of TS 33.180 E.2 to E.4.
func policy(purpose keys.Purpose) []byte {
	p := []byte{
		0, 1, 6, // AES-GCM
		1, 1, 16, // key length
		4, 1, 12, // salt length
		5, 1, 0, // AES-CM as the PRF
		6, 1, 0, // session keys are derived once
		20, 1, 16, // AEAD tag length
	}
	if purpose == keys.GMK {
		p = append(p,
			2, 1, 4, // RCCm3
			13, 1, 1, // the ROC is in every packet
			18, 1, 4, // and is SRTP's whole tag
			19, 1, 0, // SRTCP has none
		)
	}
	return p
}

func parametersCipher(key *keys.Key, csb keys.ID) cipher.AEAD {
	derived := key.Derive(0x53, csb.Bytes())
	block, _ := aes.NewCipher(derived[len(derived)-keys.Size:])   // it fails only for another size
	aead, _ := cipher.NewGCMWithNonceSize(block, mikey.NonceSize) // likewise
	return aead
}

func sealParameters(key *keys.Key, csb keys.ID, now time.Time, options Options) ([]byte, error) {
	const notRevoked = 1
	parameters := mikey.Parameters{Type: uint8(csb.Purpose()), Status: notRevoked, Activation: options.Activation, Expiry: options.Expiry, Groups: options.Groups}
	plain, err := parameters.Marshal()
	if err != nil {
		return nil, err
	}
	var nonce [mikey.NonceSize]byte
	_, _ = rand.Read(nonce[:]) // it never fails
	envelope := mikey.NewEnvelope(uint32(csb), now, nonce)
	envelope.Body = parametersCipher(key, csb).Seal(nil, nonce[:], plain, envelope.Header)
	return envelope.Marshal()
}

func openParameters(key *keys.Key, csb keys.ID, data []byte) (mikey.Parameters, error) {
	envelope, err := mikey.ParseEnvelope(data)
	if err == nil && envelope.Header != nil {
		envelope.Body, err = parametersCipher(key, csb).Open(nil, envelope.Nonce(), envelope.Body, envelope.Header)
	}
	if err != nil {
		return mikey.Parameters{}, err
	}
	return mikey.ParseParameters(envelope.Body)
}
