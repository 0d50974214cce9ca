// Package body splits the body of a SIP message into its MIME parts, and joins
// parts into a body (TS 24.379 6.5, RFC 2046 5.1).
package body

import "strings"

// MediaType is a type and subtype in lower case, without parameters.
type MediaType string

// The media types of MCPTT bodies.
const (
	SDP            MediaType = "application/sdp"
	Info           MediaType = "application/vnd.3gpp.mcptt-info+xml"
	Location       MediaType = "application/vnd.3gpp.mcptt-location-info+xml"
	Regroup        MediaType = "application/vnd.3gpp.mcptt-regroup+xml"
	FloorRequest   MediaType = "application/vnd.3gpp.mcptt-floor-request+xml"
	PIDF           MediaType = "application/pidf+xml"
	PocSettings    MediaType = "application/poc-settings+xml"
	ConferenceInfo MediaType = "application/conference-info+xml"
	ResourceLists  MediaType = "application/resource-lists+xml"
	SimpleFilter   MediaType = "application/simple-filter+xml"
	Signatures     MediaType = "application/vnd.3gpp.mcptt-signed+xml"
	MIKEY          MediaType = "application/mikey"
	SIPMessage     MediaType = "message/sip"
	SIPFragment    MediaType = "message/sipfrag"
)

// Part is one body of a message.
type Part struct {
	Type MediaType
	// Disposition is the value of Content-Disposition, and ID that of
	// Content-ID without its angle brackets. They exist only inside a
	// multipart: for a lone body they are headers of the SIP message.
	Disposition, ID string
	Data            []byte
}

// Parts are the bodies of one message.
type Parts []Part

// Find returns the data of the first part of a type, or nil if there is none.
func (ps Parts) Find(t MediaType) []byte {
	for _, p := range ps {
		if p.Type == t {
			return p.Data
		}
	}
	return nil
}

// fullName undoes the short spellings that some clauses of TS 24.379 use.
func (t MediaType) fullName() MediaType {
	switch string(t) {
	case "application/vnd.3gpp.mcptt-info":
		return Info
	case "application/vnd.3gpp.location-info+xml":
		return Location
	case "application/resource-lists":
		return ResourceLists
	}
	return t
}

func (t MediaType) isMultipart() bool {
	return strings.HasPrefix(string(t), "multipart/")
}
