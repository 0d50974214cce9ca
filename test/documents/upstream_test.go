package documents

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/mcptt/mcptt/internal/cli/up"
	"github.com/mcptt/mcptt/internal/runtime/rpc"
	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/testkit"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
	"github.com/mcptt/mcptt/test/rig"
)

const clientSecret = "correct-horse-battery"

// identityServer gives out one token. It returns the settings to get that, and a folder with its certificate and key.
func identityServer(t *testing.T, access string) (args []string, dir string) {
	t.Helper()
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if id, secret, _ := r.BasicAuth(); id != "adapter" || secret != clientSecret || r.FormValue("grant_type") != "client_credentials" || r.FormValue("scope") != string(token.DocumentsRead) {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprintf(w, `{"access_token":%q,"token_type":"Bearer","expires_in":3600}`, access)
	}))
	t.Cleanup(server.Close)
	key, err := x509.MarshalPKCS8PrivateKey(server.TLS.Certificates[0].PrivateKey)
	rig.Must(t, err)
	dir = t.TempDir()
	save(t, dir, "cert.pem", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}))
	save(t, dir, "key.pem", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))
	save(t, dir, "secret", []byte(clientSecret+"\n"))
	return []string{
		"--upstream-token-url", server.URL, "--upstream-client-id", "adapter", "--upstream-scopes", string(token.DocumentsRead),
		"--upstream-client-secret-file", filepath.Join(dir, "secret"), "--upstream-ca", filepath.Join(dir, "cert.pem"),
	}, dir
}

const nginxConfiguration = `daemon off; master_process off; pid nginx.pid; error_log stderr; events {}
http {
	access_log off; client_body_temp_path t; proxy_temp_path t; fastcgi_temp_path t; uwsgi_temp_path t; scgi_temp_path t;
	server {
		listen %s ssl; ssl_certificate cert.pem; ssl_certificate_key key.pem; root www;
		if ($http_authorization != "Bearer the-access-token") { return 401; }
	}
}`

func startNginx(t *testing.T, dir, address string) *rig.Process {
	t.Helper()
	save(t, dir, "nginx.conf", fmt.Appendf(nil, nginxConfiguration, address))
	p := rig.Run(t, exec.Command(testkit.Program(t, "/usr/sbin/nginx"), "-p", dir, "-c", "nginx.conf", "-e", "stderr"))
	rig.Eventually(t, func() error { // it writes this file once it listens
		if pid, _ := os.ReadFile(filepath.Join(dir, "nginx.pid")); strings.TrimSpace(string(pid)) != fmt.Sprint(p.Cmd.Process.Pid) {
			return fmt.Errorf("nginx has not started: %s", p.Logs)
		}
		return nil
	})
	return p
}

func TestInFrontOfNginx(t *testing.T) {
	t.Parallel()
	args, dir := identityServer(t, "the-access-token")
	fleet, www := rig.Fleet("ann", "ben", "cleo"), filepath.Join(dir, "www")
	save(t, www, crewPath, text(t, fleet, crewFile))
	for i, name := range []string{"ann", "ben", "cleo"} {
		save(t, www, profilePath(name)+"-0.xml", text(t, fleet, fmt.Sprintf("users/%d.xml", i+1)))
	}
	free, err := net.Listen("tcp", rig.FreePort)
	rig.Must(t, err)
	address := free.Addr().String()
	free.Close()
	nginx := startNginx(t, dir, address)
	s := rig.Start(t, rig.Fleet(), append(args, "--gms", "https://"+address, "--cms", "https://"+address+"/", "--cms-profile-name", "mcptt-user-profile-0.xml")...)
	ann, ben, cleo := s.Access.SignOn(t, "ann"), s.Access.SignOn(t, "ben"), s.Access.SignOn(t, "cleo")
	calls := rig.Connect(t, ann, ben, cleo)
	expectWarning(t, ann, "sip:none@mc.example", 113)
	save(t, www, crewPath, text(t, rig.Fleet("ann", "ben"), crewFile))
	expectRemoved(t, cleo)
	rig.Eventually(t, func() error {
		if s.Metric(t, "mcptt_upstream_fetches_total", `status="304"`) == 0 {
			return fmt.Errorf("no fetch from %s was saved by an ETag", address)
		}
		return nil
	})

	nginx.Kill()
	s.AwaitMetric(t, "mcptt_upstream_stale_documents", 4)
	s.Logs.Await(t, "msg", "serving a stale copy", "document", crewPath)
	conn, err := rpc.Dial(s.Addresses.GRPC)
	rig.Must(t, err)
	defer conn.Close()
	if got, err := mcpttv1.NewDocumentServiceClient(conn).GetGroup(rig.Context(t), &mcpttv1.GetGroupRequest{GroupId: rig.Crew}); !got.GetStale() || len(got.GetGroup().GetMembers()) != 2 {
		t.Errorf("got %v, %v", got, err)
	}
	expectWarning(t, ann, "sip:other@mc.example", 114)
	rig.Turn(t, calls[0], 1, ben)
	s.Access.SignOn(t, "ben")

	startNginx(t, dir, address)
	s.AwaitMetric(t, "mcptt_upstream_stale_documents", 0)
	if logs := s.Logs.String(); strings.Contains(logs, clientSecret) || strings.Contains(logs, "the-access-token") {
		t.Error("the log has the secret or the token")
	}

	distrustful := rig.Start(t, rig.Fleet("ann"), "--gms", "https://"+address)
	if res := get(t, root(distrustful.Addresses.HTTP)+crewPath, distrustful.Access.Token(t, "ann"), ""); res.status != http.StatusServiceUnavailable {
		t.Errorf("from a server with an unknown authority: %d", res.status)
	}
	if cause := distrustful.Logs.Await(t, "msg", "a document is unavailable")["cause"]; !strings.Contains(cause, "certificate") {
		t.Errorf("the cause is %s", cause)
	}
}

func TestInFrontOfAnotherAdapterBySubscription(t *testing.T) {
	t.Parallel()
	origin, dir := start(t, rig.Fleet("ann", "ben", "cleo"))
	reader, err := origin.Issuer.IssueAdmin("adapter", "", time.Hour, token.DocumentsRead)
	rig.Must(t, err)
	args, _ := identityServer(t, reader)
	base, notifier := root(origin.Addresses.HTTP), "sip:participating@"+origin.Addresses.SIP
	s := rig.Start(t, rig.Fleet(), append(args, "--gms", base, "--cms", base, "--gms-subscribe", notifier, "--cms-subscribe", notifier, "--upstream-poll", "1h")...)
	ann, ben, cleo := s.Access.SignOn(t, "ann"), s.Access.SignOn(t, "ben"), s.Access.SignOn(t, "cleo")
	calls := rig.Connect(t, ann, ben, cleo)
	s.AwaitMetric(t, "mcptt_upstream_subscriptions", 2)
	save(t, dir, crewFile, text(t, rig.Fleet("ann", "ben"), crewFile))
	expectRemoved(t, cleo)
	rig.Turn(t, calls[0], 1, ben)
	rig.Must(t, os.Remove(filepath.Join(dir, "users/2.xml")))
	s.Logs.Await(t, "msg", "user signed off", "user", rig.ID("ben"))
	origin.Close()
	s.AwaitMetric(t, "mcptt_upstream_subscriptions", 0)
}

func TestBadUpstreamSettingsAreNamed(t *testing.T) {
	t.Parallel()
	for args, want := range map[string]string{
		"--gms https://127.0.0.1:1":                                        "--gms and --cms need each other",
		"--gms https://u:hunter2@127.0.0.1:1 --cms https://127.0.0.1:1":    "without a user or password",
		"--gms-subscribe sip:gms@127.0.0.1:1":                              "needs --gms",
		"--upstream-token-url https://127.0.0.1:1 --upstream-client-id id": "OAuth needs",
		"--upstream-ca upstream_test.go":                                   "has no certificate",
		"--upstream-poll 0s":                                               "must be above 0",
		"--upstream-token-url http://idms.invalid":                         "must be https",
	} {
		s, err := up.StartWith(rig.Context(t), slog.New(slog.DiscardHandler), append(strings.Fields(args), "--data", t.TempDir())...)
		if err == nil {
			s.Close()
		}
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: %v; want %s", args, err, want)
		}
	}
}
