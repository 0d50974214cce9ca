package sdp

import (
	"net/netip"
	"strconv"
)

// lines is a description as it is written. A member's set-up writes about ten, with its
// checkpoints, and building pion's structures for each cost more than all of its parsing.
type lines []byte

func (l lines) text(texts ...string) lines {
	for _, text := range texts {
		l = append(l, text...)
	}
	return l
}

func (l lines) number(n uint64) lines { return strconv.AppendUint(l, n, 10) }

func (l lines) address(addr netip.AddrPort) lines {
	ip, family := wireIP(addr), "IN IP6 "
	if ip.Is4() {
		family = "IN IP4 "
	}
	return lines(ip.AppendTo(l.text(family))).text("\r\n")
}

func (l lines) keyMgmt(values []string) lines {
	for _, value := range values {
		l = l.text("a=", keyMgmtAttribute, ":", oneLine(value), "\r\n")
	}
	return l
}

// Marshal writes the description. Streams that are not used get port 0.
func (d Description) Marshal() []byte {
	l := make(lines, 0, 512).text("v=0\r\no=- ").number(d.SessionID).text(" ").number(d.Version).text(" ").address(d.Audio.Addr).
		text("s=-\r\nc=").address(d.Audio.Addr).text("t=0 0\r\n").keyMgmt(d.KeyMgmt.Session).trunk(d.Trunk)
	for _, stream := range d.streams() {
		switch stream.Role {
		case Speech:
			l = l.audio(d.Audio).keyMgmt(d.KeyMgmt.Audio)
		case FloorControl:
			l = l.floor(d)
		default:
			l = l.text("m=", oneLine(stream.Media), " 0 ", oneLine(stream.Proto), " ", oneLine(stream.Format), "\r\n")
		}
	}
	return l
}

func (l lines) floor(d Description) lines {
	if d.Floor == nil {
		return l.text("m=application 0 udp ", floorFormat, "\r\n")
	}
	l = l.text("m=application ").number(uint64(d.Floor.Addr.Port())).text(" udp ", floorFormat, "\r\n")
	if wireIP(d.Floor.Addr) != wireIP(d.Audio.Addr) {
		l = l.text("c=").address(d.Floor.Addr)
	}
	if fmtp := d.Floor.fmtp(); fmtp != "" {
		l = l.text("a=fmtp:", floorFormat, " ", fmtp, "\r\n")
	}
	return l.keyMgmt(d.KeyMgmt.Floor)
}

// wireIP removes what only this host understands: a zone, and the IPv6 form
// that a dual-stack socket gives to an IPv4 address.
func wireIP(addr netip.AddrPort) netip.Addr {
	if !addr.IsValid() {
		return netip.IPv4Unspecified()
	}
	return addr.Addr().Unmap().WithZone("")
}
