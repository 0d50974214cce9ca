package sdp

import pion "github.com/pion/sdp/v3"

// Direction is the way that speech flows, as seen by the description's sender.
type Direction uint8

// The directions of RFC 3264 5.1.
const (
	SendRecv Direction = 0
	SendOnly Direction = 1 // the bit for "does not receive"
	RecvOnly Direction = 2 // the bit for "does not send"
	Inactive Direction = SendOnly | RecvOnly
)

// Sends reports whether the description's sender will send speech.
func (d Direction) Sends() bool { return d&RecvOnly == 0 }

// Receives reports whether the description's sender wants speech.
func (d Direction) Receives() bool { return d&SendOnly == 0 }

// Reverse returns the same flow as the other side sees it.
func (d Direction) Reverse() Direction {
	if d == SendOnly || d == RecvOnly {
		return d ^ Inactive
	}
	return d
}

// String returns the name of the attribute.
func (d Direction) String() string {
	return [...]string{"sendrecv", "sendonly", "recvonly", "inactive"}[d&Inactive]
}

// direction returns the first direction among attributes, or else inherited.
func direction(attrs []pion.Attribute, inherited Direction) Direction {
	for _, attr := range attrs {
		for d := range Inactive + 1 {
			if attr.Key == d.String() {
				return d
			}
		}
	}
	return inherited
}
