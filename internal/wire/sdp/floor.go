package sdp

import (
	"net/netip"
	"strconv"
	"strings"

	pion "github.com/pion/sdp/v3"
)

const floorFormat = "MCPTT"

// Floor is the floor control stream and its parameters (TS 24.380 12, 14).
type Floor struct {
	// Addr has an unspecified IP while nothing may be sent to it.
	Addr netip.AddrPort
	// Queueing is mc_queueing: the sender supports queued requests.
	Queueing bool
	// Granted is mc_granted: in an offer, a grant may come in the answer; in
	// an answer, the floor is granted.
	Granted bool
	// ImplicitRequest is mc_implicit_request: in an offer, the floor is asked
	// for; in an answer, that request is taken.
	ImplicitRequest bool
	// Priority is mc_priority, or nil. Real clients send 0 too.
	Priority *uint8
}

func isFloor(m *pion.MediaDescription) bool {
	return is(m.MediaName, "application", "udp") && strings.EqualFold(m.MediaName.Formats[0], floorFormat)
}

// parseFloor ignores unknown parameters, and a priority that is not an octet.
func parseFloor(m *pion.MediaDescription, addr netip.AddrPort) *Floor {
	floor := &Floor{Addr: addr}
	for name, value := range parameters(formatAttribute(m, "fmtp", floorFormat)) {
		switch name {
		case "mc_queueing":
			floor.Queueing = isOn(value)
		case "mc_granted":
			floor.Granted = isOn(value)
		case "mc_implicit_request":
			floor.ImplicitRequest = isOn(value)
		case "mc_priority":
			if priority, err := strconv.ParseUint(value, 10, 8); err == nil {
				floor.Priority = new(uint8(priority))
			}
		}
	}
	return floor
}

// fmtp leaves out a flag that is off: the MCOP client takes "mc_granted=0" for a grant.
func (f *Floor) fmtp() string {
	params := make([]string, 0, 4)
	if f.Queueing {
		params = append(params, "mc_queueing")
	}
	if f.Priority != nil {
		params = append(params, "mc_priority="+strconv.Itoa(int(*f.Priority)))
	}
	if f.Granted {
		params = append(params, "mc_granted")
	}
	if f.ImplicitRequest {
		params = append(params, "mc_implicit_request")
	}
	return strings.Join(params, ";")
}

// OneDigitPriority is the highest mc_priority that is safe to offer a client. The MCOP client reads 10 as 1.
const OneDigitPriority = 9
