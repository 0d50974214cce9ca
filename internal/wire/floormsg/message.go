// Package floormsg encodes and decodes the floor control messages of
// TS 24.380 8.2, the RTCP APP packets named MCPT.
package floormsg

import (
	"fmt"

	"github.com/mcptt/mcptt/internal/wire/ident"
)

const appName = "MCPT"

// Type is the kind of a message: its subtype without the acknowledgement bit.
type Type uint8

// The message types (8.2.2).
const (
	Request                 Type = 0
	Granted                 Type = 1
	Taken                   Type = 2
	Deny                    Type = 3
	Release                 Type = 4
	Idle                    Type = 5
	Revoke                  Type = 6
	QueuePositionRequest    Type = 8
	QueuePositionInfo       Type = 9
	Ack                     Type = 10
	UnicastMediaFlowControl Type = 11
	QueuedFloorRequests     Type = 14
	ReleaseMultiTalker      Type = 15
)

// describe returns the standard's name of a type, or "" for an unknown one, and
// whether the type may ask for an acknowledgement.
func (t Type) describe() (name string, takesAck bool) {
	switch t {
	case Request:
		return "Floor Request", false
	case Granted:
		return "Floor Granted", true
	case Taken:
		return "Floor Taken", true
	case Deny:
		return "Floor Deny", true
	case Release:
		return "Floor Release", true
	case Idle:
		return "Floor Idle", true
	case Revoke:
		return "Floor Revoke", false
	case QueuePositionRequest:
		return "Floor Queue Position Request", false
	case QueuePositionInfo:
		return "Floor Queue Position Info", true
	case Ack:
		return "Floor Ack", false
	case UnicastMediaFlowControl:
		return "Unicast Media Flow Control", true
	case QueuedFloorRequests:
		return "Queued Floor Requests", true
	case ReleaseMultiTalker:
		return "Floor Release Multi Talker", false
	}
	return "", false
}

// String returns the standard's name of the message.
func (t Type) String() string {
	if name, _ := t.describe(); name != "" {
		return name
	}
	return fmt.Sprintf("floor message type %d", uint8(t))
}

// Optional is a field whose zero value means something, and that may be absent.
type Optional[T comparable] struct {
	Value   T
	Present bool
}

// Some returns a field that is present.
func Some[T comparable](v T) Optional[T] { return Optional[T]{Value: v, Present: true} }

// Message is one floor control message. A field at its zero value is absent.
// The fields (8.2.3) are in the order of their IDs.
type Message struct {
	Type      Type
	AckWanted bool // not sent with a type that cannot ask for one
	SSRC      uint32

	Priority     Optional[uint8]
	Duration     Optional[uint16] // seconds
	DenyCause    DenyCause        // Floor Deny only
	RevokeCause  RevokeCause      // Floor Revoke only
	Phrase       string           // explains either cause
	Queue        Optional[QueueInfo]
	GrantedParty ident.User
	MayRequest   Optional[bool] // Permission to Request the Floor; absent means yes
	User         ident.User
	QueueSize    Optional[uint16]
	Sequence     Optional[uint16] // one counter for Floor Taken and Floor Idle
	QueuedUser   ident.User
	Source       Optional[Source]
	Track        TrackInfo
	Acked        Optional[Type] // Message Type
	Indicator    Indicator
	AudioSSRC    Optional[uint32]
	GrantedUsers []ident.User
	AudioSSRCs   []uint32
	Alias        string // Functional Alias
	Aliases      []string
	Location     Optional[Location]
	Locations    []Location
}
