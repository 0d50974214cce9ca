// Package mikey reads and writes the I_MESSAGE of MIKEY-SAKKE (RFC 3830, 6043 and 6509; TS 33.180 annex E).
package mikey

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"
)

// ContentType is that of a body that holds a message.
const ContentType = "application/mikey"

// SignatureSize is that of an ECCSI signature.
const SignatureSize = 129

// Message is an I_MESSAGE up to its signature. An absent field is empty.
type Message struct {
	// CSB is the key's ID, or for a GMK the recipient's GUK-ID.
	CSB  uint32
	Time Timestamp
	Rand []byte

	Initiator, Responder Party

	// Policy holds the SRTP parameters as type, length and value. Of several policies it is the first.
	Policy []byte
	// SAKKE is the encapsulated key.
	SAKKE []byte
	// KeyParameters is the extension of that name; see ParseEnvelope.
	KeyParameters []byte
}

// Party is one end. It is named by URI, or by UID where identities are hidden.
type Party struct {
	URI string
	UID []byte
	KMS string
}

// Timestamp is NTP's: seconds since 1900, and a fraction.
type Timestamp uint64

// UnixEpoch is the start of 1970 in seconds since 1900.
const UnixEpoch = 2_208_988_800

// At returns the timestamp of a time from 1968 to 2104.
func At(t time.Time) Timestamp {
	return Timestamp(t.Unix()+UnixEpoch)<<32 | Timestamp(t.Nanosecond())<<32/1e9
}

// Time takes a clear top bit to mean that the seconds have wrapped, as they do in 2036.
func (t Timestamp) Time() time.Time {
	seconds := int64(t >> 32)
	if seconds < 1<<31 {
		seconds += 1 << 32
	}
	return time.Unix(seconds-UnixEpoch, int64(t&(1<<32-1)*1e9>>32)).UTC()
}

type payload = byte

const (
	payloadSign      payload = 4
	payloadTime      payload = 5
	payloadID        payload = 6
	payloadCert      payload = 7
	payloadPolicy    payload = 10
	payloadRand      payload = 11
	payloadIDR       payload = 14
	payloadExtension payload = 21
	payloadSAKKE     payload = 26
)

const (
	version, sakkeMessage, prfSHA256 = 1, 26, 1

	mapSRTP, mapEmpty, mapGeneric = 0, 1, 2

	roleInitiator, roleResponder       = 1, 2
	roleInitiatorKMS, roleResponderKMS = 6, 7
	roleInitiatorUID, roleResponderUID = 8, 9

	timeUTC, timeNTP        = 0, 1
	typeURI                 = 1
	parameterSet, schemeUID = 1, 2
	extensionKeyParameters  = 7
	// signHeader is type 2, ECCSI, and the length.
	signHeader = 2<<12 | SignatureSize
)

// Unsigned returns what the signature covers. With the signature appended it is the whole message.
func (m *Message) Unsigned() ([]byte, error) {
	if len(m.Rand) == 0 || len(m.Rand) > 255 || len(m.SAKKE) == 0 {
		return nil, errors.New("a MIKEY message needs a RAND of 1 to 255 octets, and SAKKE data")
	}
	b := binary.BigEndian.AppendUint32([]byte{version, sakkeMessage, 0, prfSHA256}, m.CSB)
	b = append(b, 0, mapEmpty)
	next := 2 // where the next payload's type goes
	begin := func(kind payload, head ...byte) {
		b[next], next = kind, len(b)
		b = append(append(b, 0), head...)
	}
	var err error
	optional := func(kind payload, data []byte, head ...byte) {
		if len(data) > 0 {
			begin(kind, head...)
			b = appendSized(b, data, &err)
		}
	}
	begin(payloadTime, timeUTC)
	b = binary.BigEndian.AppendUint64(b, uint64(m.Time))
	begin(payloadRand, byte(len(m.Rand)))
	b = append(b, m.Rand...)
	optional(payloadIDR, []byte(m.Initiator.URI), roleInitiator, typeURI)
	optional(payloadIDR, []byte(m.Responder.URI), roleResponder, typeURI)
	optional(payloadIDR, m.Initiator.UID, roleInitiatorUID, typeURI)
	optional(payloadIDR, m.Responder.UID, roleResponderUID, typeURI)
	optional(payloadIDR, []byte(m.Initiator.KMS), roleInitiatorKMS, typeURI)
	optional(payloadIDR, []byte(m.Responder.KMS), roleResponderKMS, typeURI)
	optional(payloadPolicy, m.Policy, 0, 0) // number 0, for SRTP
	optional(payloadSAKKE, m.SAKKE, parameterSet, schemeUID)
	optional(payloadExtension, m.KeyParameters, extensionKeyParameters)
	b[next] = payloadSign
	return binary.BigEndian.AppendUint16(b, signHeader), err
}

// appendSized appends a length of two octets and the data, or sets err.
func appendSized(b, data []byte, err *error) []byte {
	if len(data) > 1<<16-1 {
		*err = fmt.Errorf("a MIKEY field cannot hold %d octets", len(data))
	}
	return append(binary.BigEndian.AppendUint16(b, uint16(len(data))), data...)
}
