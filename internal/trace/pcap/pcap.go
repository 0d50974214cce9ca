// Package pcap writes traced messages as a capture file.
//
// The link type is Wireshark's exported PDU, which names each packet's dissector. So SIP that came by TLS,
// and floor control that came on the trunk or as SRTCP, are dissected whatever their ports.
package pcap

import (
	"encoding/binary"
	"io"
	"net/netip"

	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

const (
	magic        = 0xa1b2c3d4
	snapLength   = 256 << 10
	linkUpperPDU = 252

	tagEnd             = 0
	tagDissector       = 12
	tagSourceIPv4      = 20 // the destination's is the next, and the two for IPv6 follow
	tagPortType        = 24
	tagSourcePort      = 25
	tagDestinationPort = 26

	portTCP = 2
	portUDP = 3
)

// Begin writes the file's header.
func Begin(w io.Writer) error {
	return binary.Write(w, binary.BigEndian, []uint32{magic, 2<<16 | 4, 0, 0, snapLength, linkUpperPDU})
}

// Write adds a message in one write, unless it has no data.
func Write(w io.Writer, m *mcpttv1.TraceMessage) error {
	if len(m.GetData()) == 0 {
		return nil
	}
	dissector, portType := "rtcp", uint32(portUDP)
	if m.GetProtocol() == mcpttv1.TraceProtocol_TRACE_PROTOCOL_SIP {
		dissector = "sip\x00" // a value fills whole words
	}
	if m.GetTransport() == "TCP" || m.GetTransport() == "TLS" {
		portType = portTCP
	}
	pdu := appendTag(nil, tagDissector, []byte(dissector))
	pdu = appendTag(pdu, tagPortType, binary.BigEndian.AppendUint32(nil, portType))
	pdu = appendEnd(pdu, m.GetFrom(), tagSourceIPv4, tagSourcePort)
	pdu = appendEnd(pdu, m.GetTo(), tagSourceIPv4+1, tagDestinationPort)
	pdu = append(appendTag(pdu, tagEnd, nil), m.GetData()...)
	var packet []byte
	for _, word := range []uint32{uint32(m.GetTime().GetSeconds()), uint32(m.GetTime().GetNanos() / 1000), uint32(len(pdu)), uint32(len(pdu))} {
		packet = binary.BigEndian.AppendUint32(packet, word)
	}
	_, err := w.Write(append(packet, pdu...))
	return err
}

func appendTag(b []byte, tag uint16, value []byte) []byte {
	return append(binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(b, tag), uint16(len(value))), value...)
}

func appendEnd(b []byte, lane *mcpttv1.TraceLane, addressTag, portTag uint16) []byte {
	address, err := netip.ParseAddrPort(lane.GetAddress())
	if err != nil {
		return b
	}
	if address.Addr().Is6() {
		addressTag += 2
	}
	return appendTag(appendTag(b, addressTag, address.Addr().AsSlice()), portTag, binary.BigEndian.AppendUint32(nil, uint32(address.Port())))
}
