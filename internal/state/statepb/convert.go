// Package statepb holds the records that services store, and their conversions.
package statepb

import (
	"fmt"
	"net/netip"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/wire/sdp"
)

// Version is the format that this release writes. It rises only for a change that older releases would misread.
const Version = 1

// Record is a message that is stored on its own.
type Record interface {
	proto.Message
	GetVersion() uint32
}

// Decode reads a stored record, and refuses one in a later format.
func Decode(data []byte, record Record) error {
	name := record.ProtoReflect().Descriptor().Name()
	if err := proto.Unmarshal(data, record); err != nil {
		return fmt.Errorf("a stored %s record is damaged: %w", name, err)
	}
	if record.GetVersion() > Version {
		return fmt.Errorf("a stored %s record has format %d, and this release reads up to %d", name, record.GetVersion(), Version)
	}
	return nil
}

// FlowOf returns a flow's record.
func FlowOf(flow transport.Flow) *Flow {
	if flow == stack.ThroughCore {
		return new(Flow)
	}
	return &Flow{Tcp: flow.Protocol != transport.UDP, Tls: flow.Protocol == transport.TLS, Remote: flow.Remote.String(), Name: flow.Name}
}

// Value returns the flow, which is zero for a nil record.
func (f *Flow) Value() (flow transport.Flow) {
	if flow.Remote, _ = netip.ParseAddrPort(f.GetRemote()); f.GetTls() {
		flow.Protocol, flow.Name = transport.TLS, f.GetName()
	} else if f.GetTcp() {
		flow.Protocol = transport.TCP
	}
	return flow
}

// DialogOf returns a dialog's record.
func DialogOf(d *stack.Dialog) *Dialog {
	return &Dialog{
		CallId: d.CallID, LocalTag: d.LocalTag, RemoteTag: d.RemoteTag, LocalUri: d.LocalURI, RemoteUri: d.RemoteURI,
		LocalCseq: d.LocalCSeq, RemoteCseq: d.RemoteCSeq, Contact: d.Contact, RemoteTarget: d.RemoteTarget, Routes: d.Routes,
		Flow: FlowOf(d.Flow),
	}
}

// ID returns the dialog's identity.
func (d *Dialog) ID() stack.DialogID {
	return stack.DialogID{CallID: d.GetCallId(), LocalTag: d.GetLocalTag()}
}

// Value returns the dialog.
func (d *Dialog) Value() *stack.Dialog {
	return &stack.Dialog{
		DialogID: d.ID(), RemoteTag: d.GetRemoteTag(), LocalURI: d.GetLocalUri(), RemoteURI: d.GetRemoteUri(),
		LocalCSeq: d.GetLocalCseq(), RemoteCSeq: d.GetRemoteCseq(), Contact: d.GetContact(), RemoteTarget: d.GetRemoteTarget(),
		Routes: d.GetRoutes(), Flow: d.GetFlow().Value(),
	}
}

// SessionOf returns a session's record.
func SessionOf(s session.Snapshot) *Session {
	return &Session{Dialog: DialogOf(s.Dialog), LocalSdp: s.Local.Marshal(), Caller: s.Caller, Interval: s.Interval, Refresher: s.Refresher}
}

// Value returns what is needed to resume the session.
func (s *Session) Value() (session.Snapshot, error) {
	local, err := sdp.Parse(s.GetLocalSdp())
	if err != nil {
		return session.Snapshot{}, fmt.Errorf("a stored session is damaged: %w", err)
	}
	return session.Snapshot{Dialog: s.GetDialog().Value(), Local: local, Caller: s.GetCaller(), Interval: s.GetInterval(), Refresher: s.GetRefresher()}, nil
}

// Millis returns the stored form of a time. The zero time is 0.
func Millis(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return t.UnixMilli()
}

// Time is the reverse of Millis.
func Time(millis int64) time.Time {
	if millis == 0 {
		return time.Time{}
	}
	return time.UnixMilli(millis)
}

// Encode returns a record's bytes. Its strings are all checked to be UTF-8 where they enter, so it cannot fail.
func Encode(record Record) []byte {
	data, err := proto.Marshal(record)
	if err != nil {
		panic(err)
	}
	return data
}
