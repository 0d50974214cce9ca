// Package consoleapi tests what the console's page is given by a running system, with an HTTP client in place of a browser.
package consoleapi

import (
	"bufio"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/up"
	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	pb "github.com/mcptt/mcptt/proto/mcptt/v1"
	"github.com/mcptt/mcptt/test/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

const spare = "sip:spare@mc.example"

// fleet names ann in her profile, and ben only in the group. Nobody is affiliated to spare.
func fleet() fleetxml.Fleet {
	f := rig.Fleet("ann", "ben", "cleo")
	f.Floor = fleetxml.Floor{T1: time.Minute, T2: time.Minute}
	crew := &f.Groups[0]
	crew.DisplayName, crew.Members[0].DisplayName, crew.Members[1].DisplayName = "Day watch", "Z", "Engine 2"
	crew.Members[0].Emergency, crew.Members[0].Alert = true, true
	f.Users[0].DisplayName, f.Users[0].Rights = "<b>Chief</b>", fleetxml.Rights{EmergencyGroupCall: true, ActivateEmergencyAlert: true}
	f.Groups = append(f.Groups, fleetxml.Group{ID: spare, DisplayName: "Reserve", Chat: true, Members: crew.Members[:1]})
	return f
}

type browser struct {
	t      *testing.T
	origin string
	client *http.Client
}

func newBrowser(t *testing.T, origin string) browser {
	jar, err := cookiejar.New(nil)
	rig.Must(t, err)
	return browser{t, origin, &http.Client{Jar: jar, Timeout: rig.Patience}}
}

func (b browser) open(path, body string, want int) io.Reader {
	b.t.Helper()
	req, err := http.NewRequest(http.MethodPost, b.origin+"/console/"+path, strings.NewReader(body))
	rig.Must(b.t, err)
	req.Header = http.Header{"Content-Type": {"application/json"}, "X-Mcptt-Console": {"1"}}
	res, err := b.client.Do(req)
	rig.Must(b.t, err)
	b.t.Cleanup(func() { res.Body.Close() })
	rig.Equal(b.t, "the status of "+path, res.StatusCode, want)
	return res.Body
}

func (b browser) post(path, body string, want int) string {
	b.t.Helper()
	text, err := io.ReadAll(b.open(path, body, want))
	rig.Must(b.t, err)
	return string(text)
}

func (b browser) signIn(issuer *token.Issuer, name string, lifetime time.Duration, scopes ...token.Scope) browser {
	raw, err := issuer.IssueAdmin(name, "", lifetime, scopes...)
	rig.Must(b.t, err)
	b.post("session", `{"token":"`+raw+`"}`, 200)
	return b
}

func ask[M proto.Message](b browser, method, body string, response M) M {
	b.t.Helper()
	rig.Must(b.t, protojson.Unmarshal([]byte(b.post("api/AdminService/"+method, body, 200)), response))
	return response
}

func start(t *testing.T) (*rig.System, browser) {
	t.Parallel()
	s := rig.Start(t, fleet())
	return s, newBrowser(t, "http://"+s.Addresses.HTTP).signIn(s.Issuer, "olga", time.Hour, token.AdminRead, token.AdminWrite)
}

func TestTheConsoleHasTheRightsAndTheAuditOfTheAPI(t *testing.T) {
	s, b := start(t)
	events := bufio.NewScanner(b.open("api/AdminService/WatchEvents", `{"kinds":["EVENT_KIND_ADMIN"]}`, 200))
	next := func() string {
		for events.Scan() && events.Text() == "" {
		}
		return events.Text()
	}
	rig.Holds(t, next(), `"cursor"`)
	viewer := newBrowser(t, b.origin).signIn(s.Issuer, "viewer", time.Hour, token.AdminRead)
	rig.Holds(t, viewer.post("api/AdminService/ReleaseCall", `{"callId":"7"}`, 403), "mcptt:admin:write")
	rig.Holds(t, next(), `"subject":"viewer"`, `"method":"ReleaseCall"`, `"outcome":"PERMISSION_DENIED"`)
	rig.Holds(t, b.post("api/AdminService/RemoveRegroup", `{"regroupId":"sip:none@mc.example"}`, 404), `"code":"NOT_FOUND"`, `"refusal":{`, `"warning":163`)
	rig.Holds(t, next(), `"subject":"olga"`, `"outcome":"NOT_FOUND"`)
	rig.Holds(t, viewer.post("api/TraceService/StartTrace", `{}`, 403), "mcptt:admin:write")

	brief := newBrowser(t, b.origin).signIn(s.Issuer, "brief", 4*time.Second, token.AdminRead)
	rig.Holds(t, brief.post("api/AdminService/WatchEvents", "{}", 200), `{"error":{"code":"UNAUTHENTICATED"`)
	rig.Holds(t, brief.post("api/AdminService/ListCalls", "{}", 401), "expired")
}

func TestUsersAndGroupsAreFoundByName(t *testing.T) {
	s, b := start(t)
	ann := s.Access.SignOn(t, "ann")
	s.Access.SignOn(t, "ben")
	users := ask(b, "ListSignedOnUsers", `{"search":"CHIEF"}`, new(pb.ListSignedOnUsersResponse)).GetUsers()
	if len(users) != 1 || users[0].GetDisplayName() != "<b>Chief</b>" {
		t.Errorf("found %v", users)
	}
	names := ask(b, "GetDisplayNames", fmt.Sprintf(`{"ids":[%q,%q,%q,"nobody"]}`, rig.User("ben"), rig.User("cleo"), spare), new(pb.GetDisplayNamesResponse))
	rig.Equal(t, "the names", fmt.Sprint(names.GetDisplayNames()), "map[sip:ben@mc.example:Engine 2 sip:spare@mc.example:Reserve]")

	groups := func(body string) (text, next string) {
		page := ask(b, "ListGroups", body, new(pb.ListGroupsResponse))
		for _, g := range page.GetGroups() {
			text += fmt.Sprintf("%s %v %d/%d;", g.GetGroup().GetDisplayName(), g.GetGroup().GetType(), g.GetAffiliatedCount(), g.GetGroup().GetMemberCount())
		}
		return text, page.GetNextPageToken()
	}
	first, next := groups(`{"pageSize":1}`)
	second, last := groups(`{"pageToken":"` + next + `"}`)
	rig.Equal(t, "the pages", first+" "+second+last, "Day watch GROUP_TYPE_PREARRANGED 2/3; Reserve GROUP_TYPE_CHAT 0/1;")
	found, _ := groups(`{"search":"reserve"}`)
	rig.Equal(t, "what is found", found, second)

	rig.Must(t, ann.ReportPosition(rig.Context(t), client.Position{Latitude: 10, Longitude: 20})) // the alert's is newer
	_, err := ann.Call(rig.Context(t), rig.Crew, client.CallOptions{Priority: client.Emergency, Alert: true, Position: &client.Position{Latitude: 45, Longitude: 90}})
	rig.Must(t, err)
	at := ask(b, "ListEmergencies", "{}", new(pb.ListEmergenciesResponse)).GetEmergencies()[0].GetPosition()
	rig.Equal(t, "the position", fmt.Sprintf("%.3f %.3f", at.GetLatitude(), at.GetLongitude()), "45.000 90.000")
}

// counted returns how many delays of a kind the replicas of a service have seen.
func counted(b browser, service string, kind pb.DelayKind) (n uint64) {
	for _, r := range ask(b, "ListReplicas", "{}", new(pb.ListReplicasResponse)).GetReplicas() {
		for _, h := range r.GetLoad().GetDelays() {
			for _, count := range h.GetCounts() {
				if r.GetService() == service && h.GetKind() == kind {
					n += count
				}
			}
		}
	}
	return n
}

func TestReplicasTellTheirLoadAndTheFourDelays(t *testing.T) {
	s, b := start(t)
	becomes := func(service string, kind pb.DelayKind, want uint64) {
		t.Helper()
		rig.Eventually(t, func() error {
			if got := counted(b, service, kind); got != want {
				return fmt.Errorf("%s has %d of %v, want %d", service, got, kind, want)
			}
			return nil
		})
	}
	ann, ben := s.Access.SignOn(t, "ann"), s.Access.SignOn(t, "ben")
	call, err := ann.Call(rig.Context(t), rig.Crew, client.CallOptions{RequestFloor: true})
	rig.Must(t, err)
	bens := rig.Connected(t, ben)
	becomes("controlling", pb.DelayKind_DELAY_KIND_END_TO_END_ACCESS, 1)
	call.Release()
	rig.AwaitFloor(t, false, ben)
	becomes("controlling", pb.DelayKind_DELAY_KIND_ACCESS, 0)

	rig.Must(t, bens.Press(rig.Context(t)))
	becomes("controlling", pb.DelayKind_DELAY_KIND_ACCESS, 1)
	cleo := s.Access.SignOn(t, "cleo")
	rig.AwaitFloor(t, true, ann, cleo)
	becomes("controlling", pb.DelayKind_DELAY_KIND_LATE_ENTRY, 0) // nothing has been said yet
	for range 40 {
		rig.Say(t, bens, rig.Frames(1, 1))
		rig.Hear(t, rig.Frames(1, 1), ann, cleo)
	}
	becomes("controlling", pb.DelayKind_DELAY_KIND_LATE_ENTRY, 1)
	becomes("controlling", pb.DelayKind_DELAY_KIND_MOUTH_TO_EAR, 1)
	becomes("participating", pb.DelayKind_DELAY_KIND_MOUTH_TO_EAR, 2) // on the way in, and on the way out
	rig.Equal(t, "the metric", s.Metric(t, "mcptt_delay_seconds_count", `kind="access"`), 1)

	rig.Eventually(t, func() error { // a busy machine can miss the second that a replica has to answer
		var got string
		for _, r := range ask(b, "ListReplicas", "{}", new(pb.ListReplicasResponse)).GetReplicas() {
			load := r.GetLoad()
			got += fmt.Sprintf("%s %d %d %t;", r.GetName(), load.GetCalls(), load.GetClients(), load.GetCpuSeconds() > 0)
		}
		if got != "controlling-1 1 0 true;non-controlling-1 0 0 true;participating-1 3 3 true;" {
			return fmt.Errorf("the loads are %s", got)
		}
		return nil
	})
}

func TestTheLinkOfUpSignsInAtEveryReplica(t *testing.T) {
	t.Parallel()
	data, out := t.TempDir(), rig.NewLog(t, "output")
	cmd := exec.Command(rig.Binary(t, "mcptt"), "up", "--data", data, "--replicas", "1", "--redis", testkit.Redis(t), "--failover-time", "10s", "--grpc-tls",
		"--sip", rig.FreePort, "--grpc", rig.FreePort, "--http", rig.FreePort)
	cmd.Stdout = out
	p := rig.Run(t, cmd)
	var link []string
	rig.Eventually(t, func() error {
		if link = regexp.MustCompile(`(https://\S+)/console/#token=(\S+)\n`).FindStringSubmatch(out.String()); link == nil {
			return fmt.Errorf("no link in %q", out)
		}
		return nil
	})
	ca, err := os.ReadFile(up.CAFile(data))
	rig.Must(t, err)
	trust := &tls.Config{RootCAs: x509.NewCertPool()}
	trust.RootCAs.AppendCertsFromPEM(ca)
	origins := []string{link[1]}
	for _, r := range up.ReadAddresses(data).Replicas {
		if r.Name == "controlling-1" {
			origins = append(origins, "http://"+r.HTTP)
		}
	}
	rig.Equal(t, "the consoles", len(origins), 2)
	for _, origin := range origins {
		b := newBrowser(t, origin)
		b.client.Transport = &http.Transport{TLSClientConfig: trust, ForceAttemptHTTP2: true}
		rig.Holds(t, b.post("session", `{"token":"`+link[2]+`"}`, 200), `"canWrite":true`)
		rig.Holds(t, b.post("api/AdminService/ListGroups", "{}", 200), "sip:north@mc.example")
		rig.Eventually(t, func() error {
			if text := b.post("api/AdminService/ListReplicas", "{}", 200); strings.Count(text, `"memoryBytes"`) != 3 {
				return fmt.Errorf("the replicas are %s", text)
			}
			return nil
		})
	}
	rig.Lacks(t, p.Logs.String(), link[2])
	p.Terminate(t)
}
