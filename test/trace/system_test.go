// Package trace tests traces against running systems, by what their readers are sent.
package trace

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/metadata"

	"github.com/mcptt/mcptt/internal/runtime/rpc"
	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/internal/wire/ident"
	pb "github.com/mcptt/mcptt/proto/mcptt/v1"
	"github.com/mcptt/mcptt/test/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

const ann, ben, cleo, south = "sip:ann@mc.example", "sip:ben@mc.example", "sip:cleo@mc.example", "sip:south@mc.example"

// fleet has ann, ben and cleo in crew. South has only dan.
func fleet() fleetxml.Fleet {
	f := rig.Fleet("ann", "ben", "cleo", "dan")
	f.Floor, f.Private.HangTime = fleetxml.Floor{T1: time.Minute, T2: time.Minute, T3: 100 * time.Millisecond, T55: 5 * time.Second}, time.Hour
	for i := range f.Users {
		f.Users[i].Rights = fleetxml.Rights{PrivateCall: true, PrivateCallParticipation: true, AutomaticCommencement: true, Regroup: true}
	}
	all := f.Groups[0].Members
	f.Groups[0].Members, f.Users[3].Implicit = all[:3], []ident.Group{south}
	f.Groups = append(f.Groups, fleetxml.Group{ID: south, Members: all[3:], HangTimer: time.Hour})
	return f
}

type api struct {
	pb.TraceServiceClient
	admin pb.AdminServiceClient
	t     *testing.T
	ctx   context.Context
}

func dial(t *testing.T, address, raw string) api {
	conn, err := rpc.Dial(address)
	rig.Must(t, err)
	t.Cleanup(func() { conn.Close() })
	ctx, cancel := context.WithTimeout(context.Background(), 4*rig.Patience)
	t.Cleanup(cancel)
	return api{pb.NewTraceServiceClient(conn), pb.NewAdminServiceClient(conn), t, metadata.AppendToOutgoingContext(ctx, "authorization", "Bearer "+raw)}
}

type system struct {
	*rig.System
	api
	data string
}

func start(t *testing.T, f fleetxml.Fleet, args ...string) system {
	t.Parallel()
	data := testkit.MemoryDir(t)
	s := rig.Start(t, f, append(args, "--data", data)...)
	raw, err := os.ReadFile(filepath.Join(data, token.AdminTokenFile))
	rig.Must(t, err)
	return system{s, dial(t, s.Addresses.GRPC, strings.TrimSpace(string(raw))), data}
}

func (a api) begin(request *pb.StartTraceRequest) string {
	a.t.Helper()
	started, err := a.StartTrace(a.ctx, request)
	rig.Must(a.t, err)
	return started.GetTrace().GetTraceId()
}

// recorded is all that a watch was sent.
type recorded struct {
	t        *testing.T
	messages []*pb.TraceMessage
	notices  []string
}

func (a api) stop(ids ...string) {
	a.t.Helper()
	for _, id := range ids {
		_, err := a.StopTrace(a.ctx, &pb.StopTraceRequest{TraceId: id})
		rig.Must(a.t, err)
	}
}

func (a api) read(id string) recorded {
	a.t.Helper()
	r := recorded{t: a.t}
	stream, err := a.WatchTrace(a.ctx, &pb.WatchTraceRequest{TraceId: id})
	for err == nil {
		var response *pb.WatchTraceResponse
		if response, err = stream.Recv(); response.GetMessage() != nil {
			r.messages = append(r.messages, response.GetMessage())
		} else if response.GetNotice() != "" {
			r.notices = append(r.notices, response.GetNotice())
		}
	}
	if !errors.Is(err, io.EOF) {
		a.t.Fatal(err)
	}
	return r
}

func step(m *pb.TraceMessage) string {
	short := strings.NewReplacer("sip:", "", "@mc.example", "")
	return short.Replace(fmt.Sprintf("%s>%s %s", m.GetFrom().GetName(), m.GetTo().GetName(), m.GetSummary()))
}

func (r recorded) String() string {
	var lines []string
	for _, m := range r.messages {
		lines = append(lines, step(m))
	}
	return strings.Join(append(lines, r.notices...), "\n")
}

func (r recorded) text() (all string) {
	for _, m := range r.messages {
		all += m.String() + m.GetText() + string(m.GetData())
	}
	return all
}

// shows wants steps that begin so, in this order, and returns the last.
func (r recorded) shows(steps ...string) *pb.TraceMessage {
	r.t.Helper()
	for _, m := range r.messages {
		if strings.HasPrefix(step(m), steps[0]) {
			if steps = steps[1:]; len(steps) == 0 {
				return m
			}
		}
	}
	r.t.Fatalf("%q is not in its place in:\n%s", steps[0], r)
	return nil
}
