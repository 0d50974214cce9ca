package trace

import (
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/mcptt/mcptt/internal/runtime/bus"
	"github.com/mcptt/mcptt/internal/runtime/bus/embedded"
	"github.com/mcptt/mcptt/internal/runtime/feed"
	"github.com/mcptt/mcptt/internal/state/roster"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/store/boltstore"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/trace/tap"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

const ann = "sip:ann@mc.example"

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func request(callID, xml string) *sipmsg.Message {
	return sipmsg.NewRequest(sipmsg.MESSAGE, "sip:a@b").Add(sipmsg.CallID, callID).SetBody(string(body.Info), []byte(xml))
}

func TestTheSieveWaitsToLearnWhoseAMessageIs(t *testing.T) {
	s, began, traces := newSieve(), time.Unix(0, 0), []tap.Trace{{ID: "t", User: ann}}
	for _, m := range []*sipmsg.Message{request("other", "<a/>"), request("told", "<a/>"), request("sealed", "<CipherValue/>"), request("never", "<CipherValue/>")} {
		s.add(&sighting{time: began, sip: &tap.SIP{Message: m}}, traces)
	}
	takes := func(after time.Duration, want string) {
		t.Helper()
		var got string
		for _, in := range s.take(began.Add(after)) {
			got += fmt.Sprint(in.sip.Message.Get(sipmsg.CallID), in.traces)
		}
		if got != want {
			t.Errorf("after %s: %q, want %q", after, got, want)
		}
	}
	takes(holdTime-1, "")
	s.add(&sighting{callID: "told", label: label{about: tap.About{User: ann}}}, traces)
	takes(holdTime, "other[]told[t]")
	s.add(&sighting{opened: request("sealed", "<mcptt-calling-user-id>"+ann+"</mcptt-calling-user-id>")}, traces)
	takes(sealedTime-1, "sealed[t]")
	takes(sealedTime, "never[]")
}

func TestTheMergerOrdersAndPairsSightings(t *testing.T) {
	g, now := newMerger(), time.Unix(0, 0)
	for i, s := range []struct {
		summary string
		at      int64
		sent    bool
		twin    uint64
	}{{"received", 2, false, 7}, {"last", 9, true, 0}, {"sent", 3, true, 7}, {"sent again", 5, true, 7}, {"received again", 6, false, 7}, {"first", 1, true, 0}} {
		data, err := proto.Marshal(&mcpttv1.TraceMessage{Summary: s.summary, Time: timestamppb.New(time.Unix(s.at, 0))})
		must(t, errors.Join(err, g.add(fmt.Sprint(i), &statepb.Sighting{Message: data, Sent: s.sent, Twin: s.twin}, now)))
	}
	early := g.take(now.Add(orderTime - 1))
	var got []string
	for _, m := range g.take(now.Add(orderTime)) {
		got = append(got, m.GetId()+" "+m.GetSummary())
	}
	if want := []string{"5 first", "0 sent", "3 sent again", "1 last"}; len(early) > 0 || !slices.Equal(got, want) {
		t.Errorf("got %v and then %q, want %q", early, got, want)
	}
}

func TestAPacketThatOvertakesItsAnswerHasALane(t *testing.T) {
	peer := roster.Member{Service: roster.Participating, Name: "one", SIP: netip.MustParseAddrPort("192.0.2.1:5060")}
	l := lanes{replicas: map[netip.AddrPort]roster.Member{peer.SIP: peer}}
	if lane := l.far(&sighting{probe: &tap.Probe{Peer: peer.SIP}}); lane.GetId() != "participating/one" || lane.GetAddress() != "192.0.2.1:0" {
		t.Error(lane)
	}
}

func TestTheOldestEndedTraceMakesWay(t *testing.T) {
	now, all := time.Now(), new(statepb.Traces)
	for i := range maxKept + 1 {
		trace := &statepb.Trace{Id: fmt.Sprint(i), Start: now.UnixMicro()}
		if i == 0 {
			trace.End = now.Add(time.Hour).UnixMicro()
		}
		must(t, admit(all, trace, now))
	}
	if kept := all.GetTraces(); len(kept) != maxKept || kept[0].GetId() != "0" || kept[1].GetId() != "2" {
		t.Error(kept)
	}
}

func TestAFullIntakeDropsAndDoesNotWait(t *testing.T) {
	i := intake{queue: make(chan *sighting, 2)}
	i.Floor(nil, tap.Packet{Data: make([]byte, maxHeldBytes)})
	for range 3 {
		i.Floor(nil, tap.Packet{})
	}
	if i.dropped.Load() != 2 || i.held.Load() != 2*overhead {
		t.Errorf("dropped %d, and holds %d bytes", i.dropped.Load(), i.held.Load())
	}
}

// replica keeps its streams in dir, and has no JetStream without one.
func replica(t *testing.T, dir string) (Traces, *tap.Tap, *Recorder) {
	log := slog.New(slog.DiscardHandler)
	nats, err := embedded.StartIn(dir, log)
	must(t, err)
	t.Cleanup(nats.Close)
	b, err := bus.Connect(nats.URL(), log)
	must(t, err)
	t.Cleanup(b.Close)
	s, err := boltstore.Open(testkit.MemoryDir(t) + "/store")
	must(t, err)
	t.Cleanup(func() { s.Close() })
	address := netip.MustParseAddrPort("127.0.0.1:1")
	members, err := roster.Join(t.Context(), roster.Config{Service: roster.Controlling, Name: "one", SIP: address, RPC: address, Silence: time.Minute, Store: s, Log: log, Metrics: prometheus.NewRegistry()})
	must(t, err)
	t.Cleanup(func() { members.Leave(t.Context()) })
	ts, on := Traces{s, b, members}, new(tap.Tap)
	r, err := Record(t.Context(), ts, on, log, nil)
	must(t, err)
	t.Cleanup(r.Close)
	return ts, on, r
}

func TestATraceSaysWhatItLacks(t *testing.T) {
	ts, on, r := replica(t, testkit.MemoryDir(t))
	started, err := ts.Start(t.Context(), tap.Trace{User: ann}, time.Hour, ann)
	must(t, err)
	r.mu.Lock()
	r.recordings[started.GetTraceId()].messages = maxMessages - 3
	r.mu.Unlock()
	r.intake.dropped.Add(1)
	probe := on.Label("", "", tap.About{User: ann})
	for range 5 {
		probe.See(tap.Packet{})
	}
	var messages int
	var notices []string
	must(t, ts.Watch(t.Context(), started.GetTraceId(), func(response *mcpttv1.WatchTraceResponse) (err error) {
		if response.GetMessage() != nil {
			messages++
		}
		if response.GetNotice() != "" {
			if notices = append(notices, response.GetNotice()); len(notices) == 2 {
				_, err = ts.Stop(t.Context(), started.GetTraceId())
			}
		}
		return err
	}))
	if all := strings.Join(notices, "\n"); messages != 3 || !strings.Contains(all, "controlling/one has reached a trace's limit") || !strings.Contains(all, "dropped some") || on.On() {
		t.Errorf("%d messages, the tap is on: %v, and the notices are:\n%s", messages, on.On(), all)
	}
}

func TestAReaderIsToldOfAReplicaThatWasLost(t *testing.T) {
	ts, _, _ := replica(t, testkit.MemoryDir(t))
	started, err := ts.Start(t.Context(), tap.Trace{User: ann}, time.Hour, ann)
	must(t, err)
	_, err = ts.change(t.Context(), started.GetTraceId(), func(t *statepb.Trace) { t.Recorders = append(t.Recorders, "participating/gone") })
	must(t, err)
	_, err = ts.Stop(t.Context(), started.GetTraceId())
	var notices string
	must(t, errors.Join(err, ts.Watch(t.Context(), started.GetTraceId(), func(response *mcpttv1.WatchTraceResponse) error {
		notices += response.GetNotice()
		return nil
	})))
	if notices != "participating/gone was lost before it had stored its last messages" {
		t.Error(notices)
	}
}

func TestNoTraceStartsWithoutJetStream(t *testing.T) {
	ts, _, _ := replica(t, "")
	if _, err := ts.Start(t.Context(), tap.Trace{User: ann}, time.Hour, ann); !errors.Is(err, feed.ErrNoJetStream) {
		t.Error(err)
	}
}

func TestOverlappingRefusalsKeepTheirClauses(t *testing.T) {
	g, replica := newMerger(), &mcpttv1.TraceLane{Id: "participating/one", Replica: "one"}
	refuse := func(from, to *mcpttv1.TraceLane, user, clause string) string {
		r := &mcpttv1.Refusal{SipStatus: 403, Warning: 116, Clause: clause}
		g.carryOver(&mcpttv1.TraceMessage{From: from, To: to, UserId: user, Explanation: &mcpttv1.TraceExplanation{Refusal: r}})
		return r.GetClause()
	}
	refuse(nil, replica, "ann", "1")
	refuse(nil, replica, "ben", "2")
	var got []string
	for _, user := range []string{"cleo", "ann", "ben", "ann"} {
		got = append(got, refuse(replica, nil, user, ""))
	}
	if want := []string{"", "1", "2", ""}; !slices.Equal(got, want) {
		t.Errorf("got the clauses %q, want %q", got, want)
	}
}
