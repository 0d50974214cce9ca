// Package floorrequest reads and writes application/vnd.3gpp.mcptt-floor-request+xml, in which
// a non-controlling function hands over the request of the talker of a call that is merged (TS 24.379 F.5).
package floorrequest

import (
	"fmt"
	"math"
	"strconv"

	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

const namespace = "urn:3gpp:ns:mcpttFloorRequest:1.0"

// Parse returns a Floor Request with SSRC, Priority, User, Track and Indicator. Only the SSRC is required.
func Parse(data []byte) (floormsg.Message, error) {
	m, err := parse(data)
	if err != nil {
		return floormsg.Message{}, fmt.Errorf("mcptt-floor-request: %w", err)
	}
	return m, nil
}

func parse(data []byte) (m floormsg.Message, err error) {
	root, err := xmltree.Parse(data)
	switch {
	case err != nil:
		return m, err
	case root.Name != "mcptt-floor-request":
		return m, root.Errorf("the root element is not mcptt-floor-request")
	case root.Child("ssrc") == nil:
		return m, root.Errorf("there is no <ssrc>")
	}
	m.Type, m.Priority.Present = floormsg.Request, root.Child("floor-priority") != nil
	if m.SSRC, err = number[uint32](root.Child("ssrc")); err != nil {
		return m, err
	}
	if m.Priority.Value, err = number[uint8](root.Child("floor-priority")); err != nil {
		return m, err
	}
	if m.Indicator, err = number[floormsg.Indicator](root.Child("floor-indicator")); err != nil {
		return m, err
	}
	if e := root.Child("user-id"); e.Value() != "" {
		if m.User, err = ident.ParseUser(e.Value()); err != nil {
			return m, e.Errorf("%w", err)
		}
	}
	m.Track, err = parseTrack(root.Child("track-info"))
	return m, err
}

func parseTrack(e *xmltree.Element) (track floormsg.TrackInfo, err error) {
	for _, child := range e.All("floor-participant-reference") {
		reference, err := number[uint32](child)
		if err != nil {
			return track, err
		}
		track.References = append(track.References, reference)
	}
	if len(track.References) == 0 {
		return track, nil
	}
	track.ParticipantType = e.Child("participant-type").Value()
	// The answer goes back in a Track Info field, whose length is one octet (TS 24.380 8.2.3.13).
	if size := 2 + (len(track.ParticipantType)+3)&^3 + 4*len(track.References); size > math.MaxUint8 {
		return track, e.Errorf("%d octets are more than the limit of %d", size, math.MaxUint8)
	}
	track.CanQueue, err = e.Child("queueing-capability").Bool()
	return track, err
}

// number reads an absent element as zero.
func number[T ~uint8 | ~uint16 | ~uint32](e *xmltree.Element) (T, error) {
	if e == nil {
		return 0, nil
	}
	n, err := strconv.ParseInt(e.Value(), 10, 64)
	if err != nil || n < 0 || n > int64(^T(0)) {
		return 0, e.Errorf("%.40q is not a whole number from 0 to %d", e.Value(), int64(^T(0)))
	}
	return T(n), nil
}

// Part returns a Floor Request as a body. Fields other than those that Parse gives are left out.
func Part(m floormsg.Message) body.Part {
	floorType := "general"
	if m.Indicator&floormsg.DualFloor != 0 {
		floorType = "dual"
	}
	children := []*xmltree.Element{text("floor-type", floorType), decimal("ssrc", m.SSRC)}
	if m.Priority.Present {
		children = append(children, decimal("floor-priority", uint32(m.Priority.Value)))
	}
	if m.User != "" {
		children = append(children, text("user-id", string(m.User)))
	}
	if len(m.Track.References) > 0 {
		children = append(children, trackElement(m.Track))
	}
	children = append(children, decimal("floor-indicator", uint32(m.Indicator)))
	root := &xmltree.Element{Space: namespace, Name: "mcptt-floor-request", Children: children}
	return body.Part{Type: body.FloorRequest, Data: xmltree.Marshal(root)}
}

func trackElement(track floormsg.TrackInfo) *xmltree.Element {
	queueing := "0"
	if track.CanQueue {
		queueing = "1"
	}
	children := []*xmltree.Element{text("queueing-capability", queueing), text("participant-type", track.ParticipantType)}
	for _, reference := range track.References {
		children = append(children, decimal("floor-participant-reference", reference))
	}
	return &xmltree.Element{Space: namespace, Name: "track-info", Children: children}
}

func text(name, value string) *xmltree.Element {
	return &xmltree.Element{Space: namespace, Name: name, Text: value}
}

func decimal(name string, n uint32) *xmltree.Element {
	return text(name, strconv.FormatUint(uint64(n), 10))
}
