package client

import (
	"context"
	"encoding/base64"
	"errors"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/mcptt/mcptt/internal/runtime/serial"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/regroup"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

const north, flood, spare, dispatcher = "sip:north@x", "sip:flood@x", "sip:spare@x", "sip:dispatch@x"

// peer is a scripted server with one client. It refuses every request with 403/160.
type peer struct {
	t        *testing.T
	client   *Client
	sip      *stack.Endpoint
	addr     netip.AddrPort
	queue    serial.Queue
	requests chan *sipmsg.Message
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newPeer(t *testing.T) *peer {
	t.Helper()
	sockets, err := transport.Listen(transport.Config{Listen: netip.MustParseAddrPort("127.0.0.1:0"), MaxMessage: transport.NetworkLimit})
	must(t, err)
	t.Cleanup(func() { sockets.Close() })
	p := &peer{t: t, addr: sockets.Addr(), requests: make(chan *sipmsg.Message, 8)}
	token := "e30." + base64.RawURLEncoding.EncodeToString([]byte(`{"mcptt_id":"sip:ann@x"}`)) + ".x"
	p.client, err = newClient(Config{Servers: []string{p.addr.String()}, Token: token})
	must(t, err)
	p.sip = stack.New(stack.Config{Advertise: p.addr, Log: p.client.config.Log, Request: func(tx *stack.ServerTx) {
		p.requests <- tx.Request
		tx.Refuse(refusal.Warn(sipmsg.Forbidden, refusal.MayNotRegroup, "16.2.2.2", ""))
	}}, sockets)
	sockets.Serve(p.sip)
	p.client.flow = transport.Flow{Remote: p.addr}
	must(t, p.client.open(t.Context()))
	t.Cleanup(p.client.shut)
	return p
}

func receive[T any](t *testing.T, from <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-time.After(10 * time.Second):
		t.Fatalf("no %T came", value)
	}
	return value
}

func (p *peer) expect(want Event) {
	p.t.Helper()
	if got := receive(p.t, p.client.Events()); !reflect.DeepEqual(got, want) {
		p.t.Fatalf("got %#v, want %#v", got, want)
	}
}

func (p *peer) flow() transport.Flow { return transport.Flow{Remote: p.client.sockets.Addr()} }

func (p *peer) dialog() *stack.Dialog {
	return stack.NewDialog("sip:participating@x", "sip:ann@x", "sip:ann@x", sipmsg.FocusContact("sip:call@"+p.addr.String()), p.flow())
}

func (p *peer) tell(part body.Part) sipmsg.Status {
	status := make(chan sipmsg.Status, 1)
	req := content.Attach(p.dialog().Request(sipmsg.MESSAGE), content.Info(mcinfo.Info{CallingUser: dispatcher}), part)
	p.sip.Send(req, p.flow(), func(res *sipmsg.Message) { status <- res.Status })
	return receive(p.t, status)
}

// invite returns the connected call, and a function that sends a re-INVITE in it.
func (p *peer) invite(info mcinfo.Info) (*Call, func(mcinfo.Info)) {
	media, err := openStreams(p.addr.Addr(), nil)
	must(p.t, err)
	p.t.Cleanup(media.close)
	var s *session.Session
	p.queue.Wait(func() {
		invitation := session.Invitation{Offer: p.client.offer(media), Parts: body.Parts{content.Info(info)}}
		s = session.Invite(p.sip, &p.queue, p.dialog(), invitation, session.Events{
			Agreed: func(sdp.Description) error { return nil }, Answered: func(*sipmsg.Message) {}, Ended: func(end session.End) { end.Done() },
		})
	})
	connected, ok := receive(p.t, p.client.Events()).(Connected)
	if !ok {
		p.t.Fatal("the call did not connect")
	}
	return connected.Call, func(info mcinfo.Info) {
		done := make(chan struct{})
		p.queue.Wait(func() {
			s.Reinvite(session.Change{Parts: body.Parts{content.Info(info)}, Done: func(*sipmsg.Message) { close(done) }})
		})
		receive(p.t, done)
	}
}

func TestRegroupRequests(t *testing.T) {
	p := newPeer(t)
	for _, c := range []struct {
		err  error
		want regroup.Notice
	}{
		{
			p.client.CreateRegroup(t.Context(), Regroup{ID: flood, Preconfigured: spare, Groups: []string{north, "north@X"}}),
			regroup.Notice{Action: regroup.Create, ID: flood, Preconfigured: spare, Groups: []ident.Group{north}},
		},
		{
			p.client.CreateRegroup(t.Context(), Regroup{ID: flood, Preconfigured: spare, Users: []string{dispatcher}}),
			regroup.Notice{Action: regroup.Create, ID: flood, Preconfigured: spare, Users: []ident.User{dispatcher}},
		},
		{p.client.RemoveRegroup(t.Context(), flood), regroup.Notice{Action: regroup.Remove, ID: flood}},
	} {
		if refused, ok := errors.AsType[*RefusedError](c.err); !ok || refused.Warning != 160 {
			t.Fatal(c.err)
		}
		req := receive(t, p.requests)
		parts, info, err := content.Read(req)
		must(t, err)
		got, err := regroup.Parse(parts.Find(body.Regroup))
		if !reflect.DeepEqual(got, c.want) || req.URI != "sip:participating@x" || !req.AcceptsMCPTT() || info.RequestURI != flood || info.ClientID != p.client.id {
			t.Errorf("%v in %s", err, req.Marshal())
		}
	}
}

func TestBadRegroupsAreNamed(t *testing.T) {
	p, groups := newPeer(t), []string{north}
	for cause, r := range map[string]Regroup{
		"either groups or users": {ID: flood, Preconfigured: spare, Groups: groups, Users: groups},
		"preconfigured group: ":  {ID: flood, Groups: groups},
		"regroup ID: ":           {Preconfigured: spare, Groups: groups},
		"users: ":                {ID: flood, Preconfigured: spare, Users: []string{"ann"}},
	} {
		if err := p.client.CreateRegroup(t.Context(), r); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: %v", cause, err)
		}
	}
}

func TestRegroupNoticesBecomeEvents(t *testing.T) {
	p := newPeer(t)
	got := []sipmsg.Status{
		p.tell(body.Part{Type: body.Regroup, Data: []byte("<mcpttregroup/>")}),
		p.tell(regroup.Notice{Action: regroup.Create, ID: flood, Preconfigured: spare, Groups: []ident.Group{north}}.Part()),
		p.tell(regroup.Notice{Action: regroup.Remove, ID: flood}.Part()),
	}
	if !reflect.DeepEqual(got, []sipmsg.Status{400, 200, 200}) {
		t.Fatal(got)
	}
	p.expect(RegroupCreated{Regroup{ID: flood, Preconfigured: spare, Groups: []string{north}}, dispatcher})
	p.expect(RegroupRemoved{Regroup{ID: flood}, dispatcher})
}

func TestCallOfATemporaryGroup(t *testing.T) {
	call, _ := newPeer(t).invite(mcinfo.Info{CallingGroup: flood, AssociatedGroup: north})
	if call.Group() != flood || call.TemporaryGroup() != flood || call.Constituent() != north {
		t.Error(call.Group(), call.TemporaryGroup(), call.Constituent())
	}
}

func TestAMergeIsReportedOnce(t *testing.T) {
	p := newPeer(t)
	call, reinvite := p.invite(mcinfo.Info{CallingGroup: north})
	reinvite(mcinfo.Info{CallingGroup: flood, AssociatedGroup: north})
	reinvite(mcinfo.Info{CallingGroup: flood, AssociatedGroup: north, Emergency: mcinfo.True})
	p.expect(Merged{call, flood})
	p.expect(PriorityChanged{Group: flood, Priority: Emergency})
	same, err := p.client.Call(t.Context(), flood, CallOptions{})
	if same != call || call.Group() != north || call.TemporaryGroup() != flood || call.Constituent() != north {
		t.Error(err, call.Group(), call.TemporaryGroup(), call.Constituent())
	}
}

func TestACallerNamesItsConstituent(t *testing.T) {
	p := newPeer(t)
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
	defer cancel()
	_, refused := p.client.Call(ctx, flood, CallOptions{Constituent: "north@X"})
	if _, info, err := content.Read(receive(t, p.requests)); info.RequestURI != flood || info.AssociatedGroup != north {
		t.Error(info, err, refused)
	}
}
