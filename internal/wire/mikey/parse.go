package mikey

import (
	"errors"
	"fmt"
	"slices"
)

// reader gives nothing more once it has run short.
type reader struct {
	rest  []byte
	short bool
}

func (r *reader) bytes(n int) []byte {
	if r.short = r.short || n > len(r.rest); r.short || n == 0 {
		return nil
	}
	b := r.rest[:n:n]
	r.rest = r.rest[n:]
	return b
}

func (r *reader) number(size int) (n uint64) {
	for _, b := range r.bytes(size) {
		n = n<<8 | uint64(b)
	}
	return n
}

func (r *reader) octet() byte { return byte(r.number(1)) }

// sized reads a length of so many octets, and then the data.
func (r *reader) sized(size int) []byte { return r.bytes(int(r.number(size))) }

// Signed is a message as it was received.
type Signed struct {
	Message
	// Covered is all that comes before the signature's value.
	Covered, Signature []byte
}

// Parse takes the payloads in any order, and passes over the session map, unknown roles and
// extensions, and whatever follows the signature. The result shares no memory with data.
func Parse(data []byte) (*Signed, error) {
	data = slices.Clone(data)
	r, m := &reader{rest: data}, new(Signed)
	next, err := m.header(r)
	timed := false
	for err == nil && !r.short && next != payloadSign {
		kind := next
		next, timed = r.octet(), timed || kind == payloadTime
		err = m.payload(kind, r)
	}
	if err == nil && r.number(2) != signHeader {
		err = errors.New("its signature is not ECCSI with P-256")
	}
	m.Covered = slices.Clip(data[:len(data)-len(r.rest)])
	if err == nil {
		m.Signature = r.bytes(SignatureSize)
	}
	switch {
	case r.short:
		err = errors.New("it is cut short")
	case err == nil && (!timed || m.Rand == nil || m.SAKKE == nil):
		err = errors.New("it lacks a timestamp, a RAND or SAKKE data")
	case err == nil:
		return m, nil
	}
	return nil, fmt.Errorf("MIKEY message: %w", err)
}

// header reads RFC 3830 6.1.
func (m *Message) header(r *reader) (next payload, err error) {
	if v, kind := r.octet(), r.octet(); v != version || kind != sakkeMessage {
		return 0, fmt.Errorf("version %d and type %d are not those of a SAKKE I_MESSAGE", v, kind)
	}
	next = r.octet()
	r.octet() // the V flag and the PRF
	m.CSB = uint32(r.number(4))
	switch sessions, kind := int(r.octet()), r.octet(); kind {
	case mapEmpty:
	case mapSRTP:
		r.bytes(9 * sessions)
	case mapGeneric: // RFC 6043 6.1.1
		for range sessions {
			r.bytes(2)                     // CS ID and protocol
			r.bytes(int(r.octet() & 0x7f)) // policies
			r.sized(2)                     // session data
			r.sized(1)                     // SPI
		}
	default:
		return 0, fmt.Errorf("session map type %d is unknown", kind)
	}
	return next, nil
}

func (m *Message) payload(kind payload, r *reader) error {
	switch kind {
	case payloadTime:
		if clock := r.octet(); clock != timeUTC && clock != timeNTP {
			return fmt.Errorf("timestamp type %d is not NTP", clock)
		}
		m.Time = Timestamp(r.number(8))
	case payloadRand:
		m.Rand = r.sized(1)
	case payloadIDR:
		role, _ := r.octet(), r.octet()
		m.identify(role, r.sized(2))
	case payloadPolicy:
		r.bytes(2) // number and protocol
		if policy := r.sized(2); m.Policy == nil {
			m.Policy = policy
		}
	case payloadSAKKE:
		if set, scheme := r.octet(), r.octet(); set != parameterSet || scheme != schemeUID {
			return fmt.Errorf("SAKKE parameter set %d with ID scheme %d is not supported", set, scheme)
		}
		m.SAKKE = r.sized(2)
	case payloadExtension:
		if extension, data := r.octet(), r.sized(2); extension == extensionKeyParameters {
			m.KeyParameters = data
		}
	case payloadID, payloadCert:
		r.octet()
		r.sized(2)
	case 0:
		return errors.New("it has no signature")
	default:
		return fmt.Errorf("payload type %d is unknown", kind)
	}
	return nil
}

func (m *Message) identify(role byte, data []byte) {
	switch role {
	case roleInitiator:
		m.Initiator.URI = string(data)
	case roleResponder:
		m.Responder.URI = string(data)
	case roleInitiatorKMS:
		m.Initiator.KMS = string(data)
	case roleResponderKMS:
		m.Responder.KMS = string(data)
	case roleInitiatorUID:
		m.Initiator.UID = data
	case roleResponderUID:
		m.Responder.UID = data
	}
}
