package sdp

import (
	"net/netip"

	pion "github.com/pion/sdp/v3"
)

// Marshal writes the description. Streams that are not used get port 0.
func (d Description) Marshal() []byte {
	c := connection(d.Audio.Addr)
	session := pion.SessionDescription{
		Origin: pion.Origin{
			Username: "-", SessionID: d.SessionID, SessionVersion: d.Version,
			NetworkType: c.NetworkType, AddressType: c.AddressType, UnicastAddress: c.Address.Address,
		},
		SessionName:           "-",
		ConnectionInformation: c,
		TimeDescriptions:      []pion.TimeDescription{{}},
		Attributes:            appendKeyMgmt(nil, d.KeyMgmt.Session),
	}
	if d.Trunk != nil {
		session.Attributes = append(session.Attributes, d.Trunk.attribute())
	}
	for _, stream := range d.streams() {
		session.WithMedia(d.media(stream))
	}
	data, _ := session.Marshal() // it only appends to a slice, and never fails
	return data
}

func (d Description) media(stream Stream) *pion.MediaDescription {
	switch stream.Role {
	case Speech:
		m := d.Audio.media()
		m.Attributes = appendKeyMgmt(m.Attributes, d.KeyMgmt.Audio)
		return m
	case FloorControl:
		return d.floorMedia()
	default:
		return mediaLine(oneLine(stream.Media), 0, oneLine(stream.Proto), oneLine(stream.Format))
	}
}

func (d Description) floorMedia() *pion.MediaDescription {
	if d.Floor == nil {
		return mediaLine("application", 0, "udp", floorFormat)
	}
	m := mediaLine("application", d.Floor.Addr.Port(), "udp", floorFormat)
	if wireIP(d.Floor.Addr) != wireIP(d.Audio.Addr) {
		m.ConnectionInformation = connection(d.Floor.Addr)
	}
	if fmtp := d.Floor.fmtp(); fmtp != "" {
		m.WithValueAttribute("fmtp", floorFormat+" "+fmtp)
	}
	m.Attributes = appendKeyMgmt(m.Attributes, d.KeyMgmt.Floor)
	return m
}

func mediaLine(media string, port uint16, proto string, formats ...string) *pion.MediaDescription {
	return &pion.MediaDescription{MediaName: pion.MediaName{
		Media: media, Port: pion.RangedPort{Value: int(port)}, Protos: []string{proto}, Formats: formats,
	}}
}

func connection(addr netip.AddrPort) *pion.ConnectionInformation {
	ip, family := wireIP(addr), "IP6"
	if ip.Is4() {
		family = "IP4"
	}
	return &pion.ConnectionInformation{NetworkType: "IN", AddressType: family, Address: &pion.Address{Address: ip.String()}}
}

// wireIP removes what only this host understands: a zone, and the IPv6 form
// that a dual-stack socket gives to an IPv4 address.
func wireIP(addr netip.AddrPort) netip.Addr {
	if !addr.IsValid() {
		return netip.IPv4Unspecified()
	}
	return addr.Addr().Unmap().WithZone("")
}
