package sipmsg

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"strconv"
	"strings"
)

var errVia = errors.New("malformed Via")

// Hop is one value of Via.
type Hop struct {
	Transport string
	Host      string
	Port      uint16
	Params    Params
}

// TopVia returns the first value of Via.
func (m *Message) TopVia() (Hop, error) {
	for value := range split(m.Get(Via), ',') {
		return parseHop(value)
	}
	return Hop{}, errVia
}

func parseHop(value string) (Hop, error) {
	sent, params := CutParams(value)
	slash := strings.LastIndexByte(sent, '/')
	sent = strings.TrimSpace(sent[slash+1:])
	space := strings.IndexAny(sent, " \t")
	if slash < 0 || space < 0 {
		return Hop{}, errVia
	}
	hop := Hop{Transport: sent[:space], Host: strings.TrimSpace(sent[space:]), Params: params}
	if colon := strings.LastIndexByte(hop.Host, ':'); colon > strings.LastIndexByte(hop.Host, ']') {
		port, err := strconv.ParseUint(strings.TrimSpace(hop.Host[colon+1:]), 10, 16)
		if err != nil {
			return Hop{}, errVia
		}
		hop.Host, hop.Port = strings.TrimSpace(hop.Host[:colon]), uint16(port)
	}
	if hop.Host == "" {
		return Hop{}, errVia
	}
	return hop, nil
}

// Branch returns the transaction's identifier.
func (h Hop) Branch() string {
	branch, _ := h.Params.Get("branch")
	return branch
}

// AddrPort returns where the sender says it is, if that is an IP address.
func (h Hop) AddrPort() (netip.AddrPort, bool) { return literal(h.Host, h.Port) }

// Received returns a Via line with the source of the request noted in its first value (RFC 3261 18.2.1, RFC 3581).
func Received(line string, source netip.AddrPort) string {
	top, others := line, ""
	if i := indexOutside(line, ','); i >= 0 {
		top, others = line[:i], line[i:]
	}
	hop, err := parseHop(top)
	said, _ := hop.AddrPort()
	rport := hop.Params.Has("rport")
	if err != nil || !rport && said.Addr() == source.Addr() {
		return line
	}
	top, _ = CutParams(top)
	if rport {
		hop.Params = hop.Params.With("rport", strconv.Itoa(int(source.Port())))
	}
	return top + ";" + string(hop.Params.With("received", source.Addr().String())) + others
}

// Sequence returns the number and method of CSeq. The method is "" if CSeq is malformed.
func (m *Message) Sequence() (uint32, Method) {
	value := m.Get(CSeq)
	space := strings.IndexAny(value, " \t")
	if space < 0 {
		return 0, ""
	}
	number, err := strconv.ParseUint(value[:space], 10, 32)
	if err != nil {
		return 0, ""
	}
	return uint32(number), Method(strings.TrimSpace(value[space:]))
}

// FormatSequence returns a value for CSeq.
func FormatSequence(number uint32, method Method) string {
	return strconv.FormatUint(uint64(number), 10) + " " + string(method)
}

// Address returns the first value of a header field that holds addresses, or the zero Address.
func (m *Message) Address(name Name) Address {
	value := m.Get(name)
	if name != From && name != To { // their display names may hold an unquoted comma
		for first := range split(value, ',') {
			value = first
			break
		}
	}
	address, _ := ParseAddress(value)
	return address
}

// Tag returns the tag of From or To.
func (m *Message) Tag(name Name) string {
	tag, _ := m.Address(name).Params.Get("tag")
	return tag
}

// MaxSeconds is the longest interval that SIP can say. MCPTT uses it for "until further notice".
const MaxSeconds = math.MaxUint32

// Seconds reads a header field such as Expires, or returns absent if there is none.
func (m *Message) Seconds(name Name, absent uint32) (uint32, error) {
	value, _ := CutParams(m.Get(name))
	if value == "" {
		return absent, nil
	}
	seconds, ok := ParseSeconds(value)
	if !ok {
		return 0, fmt.Errorf("%s is not a number of seconds", name)
	}
	return seconds, nil
}

// ParseSeconds reads delta-seconds. Larger values count as MaxSeconds.
func ParseSeconds(s string) (uint32, bool) {
	seconds, err := strconv.ParseUint(s, 10, 32)
	return uint32(seconds), err == nil || errors.Is(err, strconv.ErrRange)
}

// FormatSeconds returns delta-seconds.
func FormatSeconds(seconds uint32) string { return strconv.FormatUint(uint64(seconds), 10) }

// WarningTexts returns the text of each value of Warning.
func (m *Message) WarningTexts() []string {
	var texts []string
	for _, value := range m.List(Warning) {
		if quote := strings.IndexByte(value, '"'); quote >= 0 {
			texts = append(texts, unquote(value[quote:]))
		}
	}
	return texts
}
