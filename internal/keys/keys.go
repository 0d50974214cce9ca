// Package keys is the keys of TS 33.180, and what is derived from them.
package keys

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
)

// Purpose is what a key is for: the top four bits of its ID.
type Purpose uint8

// The purposes.
const (
	GMK Purpose = iota
	PCK
	CSK
	SPK
)

// ID names a key. It is no secret.
type ID uint32

// Purpose returns the ID's tag.
func (id ID) Purpose() Purpose { return Purpose(id >> 28) }

// Bytes returns the ID as it goes into a derivation or an MKI.
func (id ID) Bytes() []byte { return binary.BigEndian.AppendUint32(nil, uint32(id)) }

// Size is that of every key, and of a RAND that we make.
const Size = 16

// Key is a key with its ID, and the RAND of the message that carried it. It prints as its ID alone.
type Key struct {
	ID     ID
	Secret [Size]byte
	Rand   []byte
}

// New returns a random key.
func New(purpose Purpose) *Key {
	var random [4 + 2*Size]byte
	_, _ = rand.Read(random[:]) // it never fails
	return keyOf(purpose, random[:])
}

func keyOf(purpose Purpose, material []byte) *Key {
	return &Key{ID(purpose)<<28 | ID(binary.BigEndian.Uint32(material)&(1<<28-1)), [Size]byte(material[4:]), slices.Clone(material[4+Size:])}
}

// Format implements fmt.Formatter.
func (k Key) Format(f fmt.State, _ rune) { fmt.Fprintf(f, "key %08x", uint32(k.ID)) }

// LogValue implements slog.LogValuer.
func (k Key) LogValue() slog.Value { return slog.StringValue(fmt.Sprint(k)) }

// MarshalText keeps the secret out of JSON too.
func (k Key) MarshalText() ([]byte, error) { return fmt.Append(nil, k), nil }

func mac(key []byte, parts ...[]byte) []byte {
	h := hmac.New(sha256.New, key)
	for _, part := range parts {
		h.Write(part)
	}
	return h.Sum(nil)
}

// Derive is the KDF of TS 33.220 B.2.
func (k *Key) Derive(fc byte, parameters ...[]byte) []byte {
	input := []byte{fc}
	for _, p := range parameters {
		input = binary.BigEndian.AppendUint16(append(input, p...), uint16(len(p)))
	}
	return mac(k.Secret[:], input)
}

// ForUser turns a GMK's ID into a member's GUK-ID, and that back again (TS 33.180 F.1.3).
func (k *Key) ForUser(id ID, user string) ID {
	salt := k.Derive(0x50, []byte(user))
	return id ^ ID(binary.BigEndian.Uint32(salt[len(salt)-4:])&(1<<28-1))
}

// Session is the CS ID of a stream.
type Session uint8

// The streams.
const (
	FromInitiator Session = 0
	FromReceiver  Session = 1
	GroupMedia    Session = 4
	FloorControl  Session = 6
)

// Master returns a stream's SRTP master key and salt (RFC 3830 4.1.3). csb is the key's ID, or for a GMK the talker's GUK-ID.
func (k *Key) Master(session Session, csb ID) (key, salt []byte) {
	derive := func(constant uint32) []byte {
		label := slices.Concat(binary.BigEndian.AppendUint32(nil, constant), []byte{byte(session)}, csb.Bytes(), k.Rand)
		return mac(k.Secret[:], mac(k.Secret[:], label), label)
	}
	return derive(0x2AD01C64)[:16], derive(0x39A2C14B)[:12]
}

// Own returns a cipher for a use of ours that the standard does not have. The label and context keep it apart from all others.
func (k *Key) Own(label string, context []byte) cipher.AEAD {
	block, _ := aes.NewCipher(mac(k.Secret[:], []byte("mcptt "+label+"\x00"), context)[:Size]) // it fails only for another size
	aead, _ := cipher.NewGCM(block)                                                            // likewise
	return aead
}

// minPassphrase is as many letters and digits as hold 128 bits.
const minPassphrase = 22

// ParseSPK reads an SPK: its ID, secret and optionally RAND in hex with colons between, as agreed with
// another vendor's system, or else random text from which all three are derived.
func ParseSPK(text string) (*Key, error) {
	text = strings.TrimSpace(strings.TrimPrefix(text, "\ufeff"))
	if fields := strings.Split(text, ":"); len(fields) > 1 {
		material, err := hex.DecodeString(strings.Join(fields, ""))
		if err != nil || len(fields) > 3 || len(fields[0]) != 8 || len(fields[1]) != 2*Size || ID(binary.BigEndian.Uint32(material)).Purpose() != SPK {
			return nil, errors.New("an SPK with colons must be ID:KEY or ID:KEY:RAND in hex, with 8 digits that begin with 3, and 32 digits")
		}
		return keyOf(SPK, material), nil
	}
	if len(text) < minPassphrase {
		return nil, fmt.Errorf("an SPK needs at least %d random characters", minPassphrase)
	}
	return keyOf(SPK, slices.Concat(mac([]byte(text), []byte("id"))[:4], mac([]byte(text), []byte("key")))), nil
}

// Wrap returns a key as it is stored: under the SPK, or as it is if that is nil.
func Wrap(spk, k *Key) []byte {
	plain := slices.Concat(k.ID.Bytes(), k.Secret[:], k.Rand)
	if spk == nil {
		return append([]byte{0}, plain...)
	}
	aead := spk.Own("store", nil)
	nonce := make([]byte, aead.NonceSize())
	_, _ = rand.Read(nonce) // it never fails
	return aead.Seal(append([]byte{1}, nonce...), nonce, plain, nil)
}

// Unwrap is the reverse of Wrap. With an SPK it refuses a key stored without one, which whoever can write to the store could have chosen.
func Unwrap(spk *Key, stored []byte) (*Key, error) {
	const nonceEnd = 1 + 12
	var plain []byte
	switch {
	case len(stored) <= nonceEnd:
	case stored[0] == 0 && spk == nil:
		plain = stored[1:]
	case stored[0] == 1 && spk != nil:
		plain, _ = spk.Own("store", nil).Open(nil, stored[1:nonceEnd], stored[nonceEnd:], nil) // nil after an error
	}
	if len(plain) < 4+Size {
		return nil, errors.New("a stored key cannot be read: it is damaged, or the SPK has changed")
	}
	return keyOf(ID(binary.BigEndian.Uint32(plain)).Purpose(), plain), nil
}
