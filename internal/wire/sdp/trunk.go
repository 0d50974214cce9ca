package sdp

import (
	"encoding/hex"
	"fmt"
	"io"
	"net/netip"
	"strconv"
	"strings"

	pion "github.com/pion/sdp/v3"
)

const (
	trunkAttribute = "mcptt-trunk"
	trunkVersion   = "1"
)

// Trunk offers or accepts the stream that our own services share for a whole
// call. It is the session attribute
//
//	a=mcptt-trunk:1 <ip> <port> [<secret in hex> <fence> <leg>]
//
// whose bracketed part is left out while Secret is zero.
type Trunk struct {
	Addr   netip.AddrPort
	Secret Secret
	// Fence is the fencing number of the call's owner.
	Fence uint64
	Leg   uint32
}

// Secret admits packets to a call's trunk. It is masked when printed or logged.
type Secret [16]byte

const masked = "[redacted]"

// Format masks the secret under every verb.
func (Secret) Format(f fmt.State, _ rune) {
	_, _ = io.WriteString(f, masked)
}

// MarshalText masks the secret in structured logs.
func (Secret) MarshalText() ([]byte, error) {
	return []byte(masked), nil
}

// findTrunk passes over another version and a malformed attribute, which
// leaves the peers with plain streams.
func findTrunk(attrs []pion.Attribute) *Trunk {
	for _, attr := range attrs {
		if attr.Key == trunkAttribute {
			if trunk, ok := parseTrunk(strings.Fields(attr.Value)); ok {
				return &trunk
			}
		}
	}
	return nil
}

func parseTrunk(fields []string) (Trunk, bool) {
	if len(fields) != 3 && len(fields) != 6 || fields[0] != trunkVersion {
		return Trunk{}, false
	}
	ip, ipErr := parseIP(fields[1])
	port, portErr := strconv.ParseUint(fields[2], 10, 16)
	if ipErr != nil || portErr != nil || ip.IsUnspecified() || port == 0 {
		return Trunk{}, false
	}
	trunk := Trunk{Addr: netip.AddrPortFrom(ip, uint16(port))}
	if len(fields) == 3 {
		return trunk, true
	}
	secret, secretErr := hex.DecodeString(fields[3])
	fence, fenceErr := strconv.ParseUint(fields[4], 10, 64)
	leg, legErr := strconv.ParseUint(fields[5], 10, 32)
	if secretErr != nil || fenceErr != nil || legErr != nil || len(secret) != len(trunk.Secret) {
		return Trunk{}, false
	}
	trunk.Secret, trunk.Fence, trunk.Leg = Secret(secret), fence, uint32(leg)
	return trunk, trunk.Secret != Secret{}
}

func (l lines) trunk(t *Trunk) lines {
	if t == nil {
		return l
	}
	l = wireIP(t.Addr).AppendTo(l.text("a=", trunkAttribute, ":", trunkVersion, " "))
	if l = l.text(" ").number(uint64(t.Addr.Port())); t.Secret != (Secret{}) {
		l = hex.AppendEncode(l.text(" "), t.Secret[:])
		l = l.text(" ").number(t.Fence).text(" ").number(uint64(t.Leg))
	}
	return l.text("\r\n")
}
