package mikey

import (
	"encoding/binary"
	"errors"
	"time"
)

// Parameters say how a key is to be used (TS 33.180 E.6).
type Parameters struct {
	// Type is the key's purpose tag.
	Type uint8
	// Status has bit 0 set for a key that is not revoked. Some vendors leave it clear for a good key.
	Status uint32
	// Activation and Expiry are in whole seconds, and zero where there is no limit.
	Activation, Expiry time.Time
	Text               string
	// Groups are those that a GMK is for.
	Groups []string
}

const (
	typeGMK      = 0
	groupElement = 0x7b
	timeSize     = 5
)

func appendTime(b []byte, t time.Time) []byte {
	seconds := min(max(t.Unix(), 0), 1<<(8*timeSize)-1)
	return binary.BigEndian.AppendUint32(append(b, byte(seconds>>32)), uint32(seconds))
}

func (r *reader) time() time.Time {
	if seconds := r.number(timeSize); seconds != 0 {
		return time.Unix(int64(seconds), 0).UTC()
	}
	return time.Time{}
}

// Marshal returns the parameters before their encryption.
func (p *Parameters) Marshal() (b []byte, err error) {
	b = binary.BigEndian.AppendUint32([]byte{p.Type}, p.Status)
	b = appendSized(appendTime(appendTime(b, p.Activation), p.Expiry), []byte(p.Text), &err)
	if len(p.Groups) > 255 || len(p.Groups) > 0 && p.Type != typeGMK {
		return nil, errors.New("only a GMK names groups, and at most 255")
	}
	if p.Type == typeGMK {
		groups := []byte{byte(len(p.Groups))}
		for _, group := range p.Groups {
			groups = appendSized(append(groups, groupElement), []byte(group), &err)
		}
		b = appendSized(b, groups, &err)
	}
	return b, err
}

var errParameters = errors.New("MIKEY message: its key parameters are cut short")

// ParseParameters is the reverse of Marshal.
func ParseParameters(plain []byte) (Parameters, error) {
	r := &reader{rest: plain}
	p := Parameters{Type: r.octet(), Status: uint32(r.number(4)), Activation: r.time(), Expiry: r.time(), Text: string(r.sized(2))}
	if p.Type == typeGMK && len(r.rest) > 0 && !r.short {
		if r.rest = r.sized(2); len(r.rest) > 0 {
			for range r.octet() {
				r.octet() // the element ID
				p.Groups = append(p.Groups, string(r.sized(2)))
			}
		}
	}
	if r.short {
		return Parameters{}, errParameters
	}
	return p, nil
}

// NonceSize is that of an envelope's nonce.
const NonceSize = 16

// Envelope is the key parameters under AES-128-GCM.
//
//	octet 0-11   type, time (5), payload ID (4), sequence number, algorithm
//	octet 12-27  nonce
//	octet 28-31  key ID
//	octet 32-34  element ID, length (2)
//	then         ciphertext and tag
type Envelope struct {
	// Header is octets 0-31, the associated data. It is nil in an old form, whose Body is not encrypted.
	Header []byte
	Body   []byte
}

const (
	nonceStart, headerSize  = 12, 32
	envelopeType, aes128GCM = 0x43, 1
)

// NewEnvelope returns one that lacks its Body.
func NewEnvelope(csb uint32, now time.Time, nonce [NonceSize]byte) Envelope {
	header := append(appendTime([]byte{envelopeType}, now), 0, 0, 0, 0, 0, aes128GCM)
	return Envelope{Header: binary.BigEndian.AppendUint32(append(header, nonce[:]...), csb)}
}

// Nonce returns the one in the Header.
func (e Envelope) Nonce() []byte { return e.Header[nonceStart : nonceStart+NonceSize] }

// Marshal returns the extension's data.
func (e Envelope) Marshal() (b []byte, err error) {
	b = appendSized(append(append(b, e.Header...), 0), e.Body, &err)
	return b, err
}

// ParseEnvelope reads the extension's data, with which the result shares its memory.
func ParseEnvelope(data []byte) (Envelope, error) {
	if len(data) > 0 && data[0] >= 1 && data[0] <= 3 {
		// The old form counts the key types from 1.
		return Envelope{Body: append([]byte{data[0] - 1}, data[1:]...)}, nil
	}
	r := &reader{rest: data}
	header := r.bytes(headerSize)
	// The element ID and the length, which the extension's own makes needless.
	if r.bytes(3); r.short {
		return Envelope{}, errParameters
	}
	return Envelope{header, r.rest}, nil
}
