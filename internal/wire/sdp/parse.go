package sdp

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"strings"

	pion "github.com/pion/sdp/v3"
)

// ErrNoSpeechCodec is wrapped by the error for a well-formed description
// without a usable AMR-WB stream. Every other error means a malformed one.
var ErrNoSpeechCodec = errors.New("no usable AMR-WB speech stream")

// Parse reads a description. Speech is the first RTP/AVP or RTP/SAVP audio stream with a
// usable format, preferring one marked i=speech. A format is not usable with
// CRCs, robust sorting, interleaving or several channels.
func Parse(data []byte) (Description, error) {
	d, err := parse(data)
	if err != nil {
		return Description{}, fmt.Errorf("SDP: %w", err)
	}
	return d, nil
}

func parse(data []byte) (Description, error) {
	session, err := unmarshal(data)
	if err != nil {
		return Description{}, err
	}
	speech, formats := findSpeech(session.MediaDescriptions)
	if speech == nil {
		return Description{}, ErrNoSpeechCodec
	}
	floor := findFloor(session.MediaDescriptions)
	d := Description{
		SessionID: session.Origin.SessionID,
		Version:   session.Origin.SessionVersion,
		Trunk:     findTrunk(session.Attributes),
		KeyMgmt:   KeyMgmt{Session: keyMgmt(session.Attributes), Audio: keyMgmt(speech.Attributes)},
		Layout:    layout(session.MediaDescriptions, speech, floor),
	}
	if d.Audio, err = parseAudio(session, speech, formats); err != nil {
		return d, err
	}
	if floor != nil && floor.MediaName.Port.Value != 0 {
		addr, err := address(session, floor)
		if err != nil {
			return d, err
		}
		d.Floor, d.KeyMgmt.Floor = parseFloor(floor, addr), keyMgmt(floor.Attributes)
	}
	return d, nil
}

func findSpeech(media []*pion.MediaDescription) (speech *pion.MediaDescription, formats []Format) {
	for _, m := range media {
		usable := speechFormats(m)
		if len(usable) == 0 {
			continue
		}
		if m.MediaTitle != nil && strings.EqualFold(strings.TrimSpace(string(*m.MediaTitle)), "speech") {
			return m, usable
		}
		if speech == nil {
			speech, formats = m, usable
		}
	}
	return speech, formats
}

// findFloor returns the first open floor control stream, or else the first
// refused one, whose place a later offer can use again.
func findFloor(media []*pion.MediaDescription) *pion.MediaDescription {
	var refused *pion.MediaDescription
	for _, m := range media {
		if !isFloor(m) {
			continue
		}
		if m.MediaName.Port.Value != 0 {
			return m
		}
		refused = cmp.Or(refused, m)
	}
	return refused
}

func layout(media []*pion.MediaDescription, speech, floor *pion.MediaDescription) []Stream {
	streams := make([]Stream, len(media))
	for i, m := range media {
		switch name := m.MediaName; m {
		case speech:
			streams[i].Role = Speech
		case floor:
			streams[i].Role = FloorControl
		default:
			streams[i] = Stream{Media: name.Media, Proto: name.Protos[0], Format: name.Formats[0]}
		}
	}
	return streams
}

func parseAudio(session *pion.SessionDescription, m *pion.MediaDescription, formats []Format) (Audio, error) {
	addr, err := address(session, m)
	if err != nil {
		return Audio{}, err
	}
	audio := Audio{
		Addr:         addr,
		Secure:       is(m.MediaName, "audio", "RTP/SAVP"),
		PayloadType:  formats[0].PayloadType,
		OctetAligned: formats[0].OctetAligned,
		ModeSet:      formats[0].ModeSet,
		Direction:    direction(m.Attributes, direction(session.Attributes, SendRecv)),
	}
	if len(formats) > 1 {
		audio.Alternatives = formats[1:]
	}
	if addr.Addr().IsUnspecified() { // RFC 3264 8.4
		audio.Direction |= SendOnly
	}
	return audio, nil
}

func address(session *pion.SessionDescription, m *pion.MediaDescription) (netip.AddrPort, error) {
	connection := cmp.Or(m.ConnectionInformation, session.ConnectionInformation)
	if connection == nil {
		return netip.AddrPort{}, fmt.Errorf("m=%s has no c= line", m.MediaName.Media)
	}
	ip, err := parseIP(connection.Address.Address)
	if err != nil {
		return netip.AddrPort{}, fmt.Errorf("c= line: %w", err)
	}
	return netip.AddrPortFrom(ip, uint16(m.MediaName.Port.Value)), nil // pion has checked the range
}

func parseIP(s string) (netip.Addr, error) {
	host, _, _ := strings.Cut(s, "/") // a multicast address has a TTL
	ip, err := netip.ParseAddr(strings.Trim(host, "[]"))
	if err != nil {
		return ip, fmt.Errorf("%.64q is not an IP address, and host names are not looked up", s)
	}
	if ip.Zone() != "" || ip.Unmap().IsMulticast() {
		return ip, fmt.Errorf("%.64q is not a plain unicast address", s)
	}
	return ip.Unmap(), nil
}
