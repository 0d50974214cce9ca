package floormsg

import "fmt"

// Field IDs (8.2.3.1).
const (
	idPriority = iota
	idDuration
	idRejectCause
	idQueueInfo
	idGrantedParty
	idMayRequest
	idUser
	idQueueSize
	idSequence
	idQueuedUser
	idSource
	idTrackInfo
	idMessageType
	idIndicator
	idAudioSSRC
	idGrantedUsers
	idAudioSSRCs
	idAlias
	idAliases
	idLocation
	idLocations
)

// currentID translates the IDs of version 13.0, which ran from 102 to 116 and left out 107.
func currentID(id uint8) uint8 {
	switch {
	case 102 <= id && id <= 106:
		return id - 102 + idPriority
	case 108 <= id && id <= 116:
		return id - 108 + idMayRequest
	}
	return id
}

// DenyCause says why a request was refused.
type DenyCause uint16

// The causes in Floor Deny (8.2.6.2).
const (
	DenyTaken           DenyCause = 1
	DenyInternalError   DenyCause = 2
	DenyOnlyParticipant DenyCause = 3
	DenyRetryAfter      DenyCause = 4
	DenyReceiveOnly     DenyCause = 5
	DenyNoResources     DenyCause = 6
	DenyQueueFull       DenyCause = 7
	DenyOther           DenyCause = 255
)

// String gives the cause in words.
func (c DenyCause) String() string {
	switch c {
	case DenyTaken:
		return "someone else has the floor"
	case DenyInternalError:
		return "internal server error"
	case DenyOnlyParticipant:
		return "nobody else is in the call"
	case DenyRetryAfter:
		return "too soon to ask again"
	case DenyReceiveOnly:
		return "receive only"
	case DenyNoResources:
		return "no resources"
	case DenyQueueFull:
		return "the queue is full"
	case DenyOther:
		return "other reason"
	}
	return fmt.Sprintf("cause %d", uint16(c))
}

// RevokeCause says why a participant must stop talking.
type RevokeCause uint16

// The causes in Floor Revoke (8.2.10.2).
const (
	RevokeOnlyParticipant RevokeCause = 1
	RevokeTooLong         RevokeCause = 2
	RevokeNoPermission    RevokeCause = 3
	RevokePreempted       RevokeCause = 4
	RevokeNoResources     RevokeCause = 6
	RevokeOther           RevokeCause = 255
)

// String gives the cause in words.
func (c RevokeCause) String() string {
	switch c {
	case RevokeOnlyParticipant:
		return "nobody else is left in the call"
	case RevokeTooLong:
		return "talked too long"
	case RevokeNoPermission:
		return "no permission to talk"
	case RevokePreempted:
		return "pre-empted"
	case RevokeNoResources:
		return "no resources"
	case RevokeOther:
		return "other reason"
	}
	return fmt.Sprintf("cause %d", uint16(c))
}

// QueueInfo is a request's place in the queue. The first position is 1.
type QueueInfo struct {
	Position uint8
	Priority uint8
}

// Positions that are no place in the queue.
const (
	NotQueued           = 254
	PositionUndisclosed = 255
)

// Source says who sent a Floor Ack.
type Source uint16

// The values of the Source field.
const (
	SourceParticipant Source = iota
	SourceParticipating
	SourceControlling
	SourceNonControlling
)

// Indicator is the Floor Indicator: the kind of call, as bits that combine.
type Indicator uint16

// The bits A to I of the Floor Indicator.
const (
	NormalCall Indicator = 0x8000 >> iota
	BroadcastCall
	SystemCall
	EmergencyCall
	ImminentPerilCall
	QueueingSupported
	DualFloor
	TemporaryGroupCall
	MultiTalker
)

// TrackInfo routes a message through non-controlling functions, each of which
// adds a reference. Without a reference the field is absent.
type TrackInfo struct {
	CanQueue        bool
	ParticipantType string
	References      []uint32
}

// Location is a talker's whereabouts. A server only passes it on, so the
// octets after the type are left as they came.
type Location struct {
	Type   LocationType
	Octets string
}

// LocationType says how a location is given.
type LocationType uint8

// The types of location.
const (
	LocationNone LocationType = iota
	LocationECGI
	LocationTrackingArea
	LocationPLMN
	LocationMBMSServiceArea
	LocationMBSFNArea
	LocationCoordinates
)

// size returns the octets that follow the type. A list has no other way to
// tell where a location ends.
func (t LocationType) size() (n int, known bool) {
	sizes := [...]int{
		LocationNone: 0, LocationECGI: 7, LocationTrackingArea: 5, LocationPLMN: 3,
		LocationMBMSServiceArea: 2, LocationMBSFNArea: 1, LocationCoordinates: 6,
	}
	if int(t) >= len(sizes) {
		return 0, false
	}
	return sizes[t], true
}
