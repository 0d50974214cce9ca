// Package statepb holds the records that services store, and their conversions.
package statepb

import (
	"fmt"
	"net/netip"

	"google.golang.org/protobuf/proto"

	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/sip/transport"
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
	return &Flow{Tcp: flow.Protocol == transport.TCP, Remote: flow.Remote.String()}
}

// Value returns the flow, which is zero for a nil record.
func (f *Flow) Value() (flow transport.Flow) {
	if flow.Remote, _ = netip.ParseAddrPort(f.GetRemote()); f.GetTcp() {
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
