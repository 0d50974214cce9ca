package sdp

import (
	"net/netip"
	"strconv"
	"strings"

	pion "github.com/pion/sdp/v3"

	"github.com/mcptt/mcptt/internal/wire/amrwb"
)

const (
	firstDynamicType = 96 // RFC 3551 3
	highestMode      = 8  // 23.85 kbit/s
)

// Audio is the speech stream, with its preferred AMR-WB format (RFC 4867 8.2).
type Audio struct {
	// Addr has an unspecified IP when the stream is on hold in the old way
	// (RFC 3264 8.4). Parse then gives a Direction that does not receive.
	Addr         netip.AddrPort
	PayloadType  uint8
	OctetAligned bool
	ModeSet      ModeSet
	Direction    Direction
	// Secure is set for RTP/SAVP.
	Secure bool
	// Alternatives are the other usable formats, in order of preference.
	Alternatives []Format
}

// Format is one way of carrying AMR-WB.
type Format struct {
	PayloadType  uint8
	OctetAligned bool
	ModeSet      ModeSet
}

// ModeSet has bit N set if mode N may be used. Zero allows all modes.
type ModeSet uint16

// String returns the value of the mode-set parameter, such as "0,1,2".
func (s ModeSet) String() string {
	var modes []string
	for mode := range highestMode + 1 {
		if s&(1<<mode) != 0 {
			modes = append(modes, strconv.Itoa(mode))
		}
	}
	return strings.Join(modes, ",")
}

func parseModeSet(list string) (ModeSet, bool) {
	var set ModeSet
	for item := range strings.SplitSeq(list, ",") {
		mode, err := strconv.ParseUint(item, 10, 8)
		if err != nil || mode > highestMode {
			return 0, false
		}
		set |= 1 << mode
	}
	return set, true
}

// speechFormats returns the usable formats of an m-line, in its order.
func speechFormats(m *pion.MediaDescription) []Format {
	name := m.MediaName
	if name.Port.Value == 0 || !is(name, "audio", "RTP/AVP") && !is(name, "audio", "RTP/SAVP") {
		return nil
	}
	var (
		formats []Format
		seen    [128]bool
	)
	for _, number := range name.Formats {
		payloadType, err := strconv.ParseUint(number, 10, 7)
		if err != nil || seen[payloadType] {
			continue
		}
		seen[payloadType] = true
		encoding := formatAttribute(m, "rtpmap", number)
		// Some servers leave out the rtpmap of MCPTT's mandatory codec.
		implied := encoding == "" && len(name.Formats) == 1 && payloadType >= firstDynamicType
		if !implied && !isAMRWB(encoding) {
			continue
		}
		if format, usable := parseFormat(uint8(payloadType), formatAttribute(m, "fmtp", number)); usable {
			formats = append(formats, format)
		}
	}
	return formats
}

func isAMRWB(encoding string) bool {
	encoding, _, _ = strings.Cut(encoding, ";")
	switch strings.ToUpper(encoding) {
	case "AMR-WB/16000", "AMR-WB/16000/1", "AMR-WB":
		return true
	}
	return false
}

// parseFormat finds a format unusable if its payload has a layout other than
// the two plain ones.
func parseFormat(payloadType uint8, fmtp string) (Format, bool) {
	format := Format{PayloadType: payloadType}
	for name, value := range parameters(fmtp) {
		usable := true
		switch name {
		case "octet-align":
			format.OctetAligned = isOn(value)
		case "mode-set":
			format.ModeSet, usable = parseModeSet(value)
		case "crc", "robust-sorting":
			usable = !isOn(value)
		case "interleaving": // its presence alone changes the payload header
			usable = false
		case "channels":
			usable = value == "1"
		}
		if !usable {
			return Format{}, false
		}
	}
	return format, true
}

func (l lines) audio(a Audio) lines {
	profile := " RTP/AVP"
	if a.Secure {
		profile = " RTP/SAVP"
	}
	l = l.text("m=audio ").number(uint64(a.Addr.Port())).text(profile)
	formats := append([]Format{{PayloadType: a.PayloadType, OctetAligned: a.OctetAligned, ModeSet: a.ModeSet}}, a.Alternatives...)
	for _, f := range formats {
		l = l.text(" ").number(uint64(f.PayloadType))
	}
	l = l.text("\r\ni=speech\r\n") // TS 24.379 6.2.2 step 3 e
	for _, f := range formats {
		l = l.text("a=rtpmap:").number(uint64(f.PayloadType)).text(" AMR-WB/16000\r\na=fmtp:").number(uint64(f.PayloadType)).text(" ")
		if f.OctetAligned {
			l = l.text("octet-align=1;")
		}
		if modes := f.ModeSet.String(); modes != "" {
			l = l.text("mode-set=", modes, ";")
		}
		l = l.text("mode-change-capability=2;max-red=0\r\n")
	}
	return l.text("a=ptime:20\r\na=maxptime:240\r\na=", a.Direction.String(), "\r\n")
}

// Packing returns the payload layout that the format's octet-align parameter stands for.
func (f Format) Packing() amrwb.Packing {
	if f.OctetAligned {
		return amrwb.OctetAligned
	}
	return amrwb.BandwidthEfficient
}

// Packing returns the payload layout of the preferred format.
func (a Audio) Packing() amrwb.Packing { return Format{OctetAligned: a.OctetAligned}.Packing() }

// Fits reports whether speech can pass between two streams. Plain speech can be adapted, and protected speech cannot.
func (a Audio) Fits(other Audio) bool {
	return a.Secure == other.Secure && (!a.Secure || a.PayloadType == other.PayloadType && a.OctetAligned == other.OctetAligned)
}

// In returns the stream in another's form, unless it fits that.
func (a Audio) In(form Audio) Audio {
	if !a.Fits(form) {
		a.Secure, a.PayloadType, a.OctetAligned, a.Alternatives = form.Secure, form.PayloadType, form.OctetAligned, nil
	}
	return a
}
