package gmsadapter_test

import (
	"bytes"
	"errors"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/prometheus/client_golang/prometheus"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/mcptt/mcptt/examples"
	"github.com/mcptt/mcptt/internal/runtime/bus"
	"github.com/mcptt/mcptt/internal/runtime/bus/embedded"
	"github.com/mcptt/mcptt/internal/state/documents"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
	gmsadapter "github.com/mcptt/mcptt/services/gms-adapter"
	"github.com/mcptt/mcptt/services/gms-adapter/document"
)

// adapter is a gms-adapter on a real socket, and a connection to it.
type adapter struct {
	server  *grpc.Server
	conn    *grpc.ClientConn
	metrics *prometheus.Registry
	log     bytes.Buffer
}

func startBus(t *testing.T) *bus.Bus {
	t.Helper()
	quiet := slog.New(slog.DiscardHandler)
	server, err := embedded.Start(quiet)
	must(t, err)
	t.Cleanup(server.Close)
	b, err := bus.Connect(server.URL(), quiet)
	must(t, err)
	t.Cleanup(b.Close)
	return b
}

func startAdapter(t *testing.T, b *bus.Bus, fsys fs.FS) *adapter {
	t.Helper()
	a := &adapter{server: grpc.NewServer(), metrics: prometheus.NewRegistry()}
	service, err := gmsadapter.New(gmsadapter.Config{Documents: fsys, Bus: b, Log: slog.New(slog.NewTextHandler(&a.log, nil)), Metrics: a.metrics})
	must(t, err)
	t.Cleanup(service.Close)
	service.Register(a.server)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	go func() { _ = a.server.Serve(listener) }()
	t.Cleanup(a.server.Stop)
	a.conn, err = grpc.NewClient(listener.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials()))
	must(t, err)
	t.Cleanup(func() { a.conn.Close() })
	return a
}

func (a *adapter) cache(t *testing.T, b *bus.Bus) *documents.Cache {
	t.Helper()
	cache, err := documents.New(a.conn, b, a.metrics)
	must(t, err)
	t.Cleanup(cache.Close)
	return cache
}

func (a *adapter) expectMetrics(t *testing.T, lines ...string) {
	t.Helper()
	file := filepath.Join(t.TempDir(), "metrics")
	must(t, prometheus.WriteToTextfile(file, a.metrics))
	text, err := os.ReadFile(file)
	must(t, err)
	for _, line := range lines {
		if !strings.Contains(string(text), line+"\n") {
			t.Errorf("no %s in\n%s", line, text)
		}
	}
}

func TestAnswersOverGRPC(t *testing.T) {
	a := startAdapter(t, startBus(t), examples.Fleet())
	client := mcpttv1.NewDocumentServiceClient(a.conn)
	for id, want := range map[string]codes.Code{"SIP:north@MC.example": codes.OK, "sip:west@mc.example": codes.NotFound, "north": codes.InvalidArgument} {
		got, err := client.GetGroup(t.Context(), &mcpttv1.GetGroupRequest{GroupId: id})
		if status.Code(err) != want || err == nil && got.GetGroup().GetId() != "sip:north@mc.example" {
			t.Errorf("group %q = %v, %v; want %v", id, got, err, want)
		}
	}
	for id, want := range map[string]codes.Code{"sip:ann@MC.example": codes.OK, "sip:zoe@mc.example": codes.NotFound, "": codes.InvalidArgument} {
		got, err := client.GetUserProfile(t.Context(), &mcpttv1.GetUserProfileRequest{UserId: id})
		if status.Code(err) != want || err == nil && got.GetUserProfile().GetDisplayName() != "Engine 1 officer" {
			t.Errorf("user %q = %v, %v; want %v", id, got, err, want)
		}
	}
	got, err := client.GetServiceConfiguration(t.Context(), &mcpttv1.GetServiceConfigurationRequest{})
	if err != nil || got.GetServiceConfiguration().GetPriorityLevels() != 10 {
		t.Errorf("service configuration = %v, %v", got, err)
	}
	a.expectMetrics(t,
		`mcptt_documents{kind="group"} 6`, `mcptt_documents{kind="user_profile"} 6`, `mcptt_documents{kind="service_configuration"} 1`,
		`mcptt_document_problems 0`, `mcptt_document_requests_total{code="NotFound",kind="group"} 1`)
}

func TestStartIsAnnouncedAndProblemsAreLogged(t *testing.T) {
	b := startBus(t)
	announced := make(chan struct{}, 10)
	stop, err := b.Subscribe(bus.DocumentsChanged, func(string) { announced <- struct{}{} })
	must(t, err)
	defer stop()
	a := startAdapter(t, b, folder(map[string]string{"bad.xml": "\n<group/>"}))
	<-announced
	if want := `file=bad.xml line=2 cause="<group>: there is no <list-service>"`; !strings.Contains(a.log.String(), want) {
		t.Errorf("no %s in\n%s", want, &a.log)
	}
	a.expectMetrics(t, "mcptt_document_problems 1", `mcptt_documents{kind="service_configuration"} 0`)
	if got, err := a.cache(t, b).ServiceConfiguration(t.Context()); err != nil || !proto.Equal(got, document.DefaultServiceConfiguration()) {
		t.Errorf("got %v, %v; want the defaults", got, err)
	}
}

func TestMissingFolderIsAnError(t *testing.T) {
	_, err := gmsadapter.New(gmsadapter.Config{Documents: os.DirFS(filepath.Join(t.TempDir(), "missing")), Metrics: prometheus.NewRegistry()})
	if !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("got %v", err)
	}
}

func TestLargestGroupReachesTheCache(t *testing.T) {
	var text strings.Builder
	for _, member := range crowd(document.MaxMembers, "").Groups[0].Members {
		text.WriteString("<entry uri='" + string(member.ID) + "'><display-name>" + strings.Repeat("n", 400) + "</display-name></entry>")
	}
	b := startBus(t)
	a := startAdapter(t, b, fstest.MapFS{"crowd.xml": {Data: []byte("<group><list-service uri='sip:g@x'><list>" + text.String() + "</list></list-service></group>")}})
	cache := a.cache(t, b)
	group, err := cache.Group(t.Context(), "sip:g@x")
	// The subject is size: a busy machine with the race detector can miss the time-out.
	for tries := 1; tries < 5 && status.Code(err) == codes.DeadlineExceeded; tries++ {
		group, err = cache.Group(t.Context(), "sip:g@x")
	}
	must(t, err)
	if size := proto.Size(group); size <= 4<<20 {
		t.Errorf("%d bytes would fit gRPC's default limit", size)
	}
	if len(group.GetMembers()) != document.MaxMembers || group.Member("sip:radio-9999@mc.example") == nil || group.Member("sip:a@x") != nil {
		t.Errorf("wrong members, %d of them", len(group.GetMembers()))
	}
}

func TestCacheOutlivesTheAdapter(t *testing.T) {
	b := startBus(t)
	a := startAdapter(t, b, examples.Fleet())
	cache, second := a.cache(t, b), a.cache(t, b)
	must(t, cache.Ready(t.Context()))
	_, err := cache.Profile(t.Context(), "sip:ann@mc.example")
	must(t, err)
	if _, err := cache.Group(t.Context(), "sip:west@mc.example"); !errors.Is(err, documents.ErrNotFound) {
		t.Errorf("unknown group: %v", err)
	}

	a.server.Stop()
	b.Publish(bus.DocumentsChanged, "")
	if profile, err := cache.Profile(t.Context(), "sip:ann@mc.example"); err != nil || profile.GetId() != "sip:ann@mc.example" {
		t.Errorf("known profile: %v, %v", profile, err)
	}
	if _, err := second.Group(t.Context(), "sip:north@mc.example"); !errors.Is(err, documents.ErrUnavailable) {
		t.Errorf("group that was never fetched: %v", err)
	}
	if err := cache.Ready(t.Context()); !errors.Is(err, documents.ErrUnavailable) {
		t.Errorf("Ready: %v", err)
	}
	a.expectMetrics(t, `mcptt_document_lookups_total{kind="group",result="fetched"} 1`, `mcptt_document_lookups_total{kind="group",result="unavailable"} 1`)
}
