package console

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/mcptt/mcptt/internal/runtime/rpc"
	"github.com/mcptt/mcptt/internal/runtime/token"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// echoAPI tells each caller what it has received.
type echoAPI struct {
	mcpttv1.UnimplementedAdminServiceServer
	// watchEnded gets a value for each watch whose reader has gone.
	watchEnded chan struct{}
}

func (echoAPI) GetCall(ctx context.Context, request *mcpttv1.GetCallRequest) (*mcpttv1.GetCallResponse, error) {
	authorization := strings.Join(metadata.ValueFromIncomingContext(ctx, "authorization"), ",")
	return &mcpttv1.GetCallResponse{Call: &mcpttv1.Call{Id: request.GetCallId(), Replica: authorization}}, nil
}

func (a echoAPI) WatchEvents(request *mcpttv1.WatchEventsRequest, stream grpc.ServerStreamingServer[mcpttv1.WatchEventsResponse]) error {
	if err := stream.Send(&mcpttv1.WatchEventsResponse{Cursor: request.GetCursor()}); err != nil || request.GetCursor() == "end" {
		return err
	} else if request.GetCursor() == "fail" {
		return status.Error(codes.Unavailable, "lost")
	}
	<-stream.Context().Done()
	a.watchEnded <- struct{}{}
	return nil
}

type logged struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *logged) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *logged) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// site is a console, and a browser that visits it.
type site struct {
	t       *testing.T
	url     string
	handler http.Handler
	client  *http.Client
	issuer  *token.Issuer
	api     echoAPI
	log     *logged
}

func newSite(t *testing.T, config Config) site {
	s := site{t: t, api: echoAPI{watchEnded: make(chan struct{}, 1)}, log: new(logged)}
	listener, conn, err := rpc.Within()
	must(t, err)
	api := grpc.NewServer()
	mcpttv1.RegisterAdminServiceServer(api, s.api)
	go func() { _ = api.Serve(listener) }() // it ends with Stop
	t.Cleanup(api.Stop)
	t.Cleanup(func() { conn.Close() })

	s.issuer, err = token.OpenIssuer(t.TempDir())
	must(t, err)
	own, err := token.NewVerifier(token.Config{Issuer: token.LocalIssuer, JWKS: s.issuer.JWKS()})
	must(t, err)
	config.API, config.Verifiers, config.Domain, config.Log = conn, append(config.Verifiers, own), "mc.example", slog.New(slog.NewTextHandler(s.log, nil))
	mux := http.NewServeMux()
	must(t, Register(mux, config))
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	jar, err := cookiejar.New(nil)
	must(t, err)
	s.url, s.handler, s.client = server.URL, mux, &http.Client{Jar: jar, Timeout: 30 * time.Second}
	return s
}

func (s site) issue(scopes ...token.Scope) string {
	raw, err := s.issuer.IssueAdmin("olga", "", time.Hour, scopes...)
	must(s.t, err)
	return raw
}

// open sends a request as the page does. headers are names and values that replace the page's; an empty value removes one.
func (s site) open(method, path, body string, headers ...string) *http.Response {
	s.t.Helper()
	req, err := http.NewRequest(method, s.url+path, strings.NewReader(body))
	must(s.t, err)
	headers = append([]string{"Content-Type", jsonType, ownHeader, "1"}, headers...)
	for i := 0; i < len(headers); i += 2 {
		if req.Header.Set(headers[i], headers[i+1]); headers[i+1] == "" {
			req.Header.Del(headers[i])
		}
	}
	res, err := s.client.Do(req)
	must(s.t, err)
	s.t.Cleanup(func() { res.Body.Close() })
	return res
}

// expect fails unless the answer has the status, and its body the text.
func (s site) expect(res *http.Response, httpStatus int, text string) string {
	s.t.Helper()
	body, err := io.ReadAll(res.Body)
	if err != nil || res.StatusCode != httpStatus || !strings.Contains(string(body), text) {
		s.t.Errorf("%s %s: got %d %.300s, %v; want %d with %s", res.Request.Method, res.Request.URL.Path, res.StatusCode, body, err, httpStatus, text)
	}
	return string(body)
}

const sessionPath, getCall = Root + "session", Root + "api/AdminService/GetCall"

func (s site) signIn(raw string, headers ...string) *http.Response {
	return s.open("POST", sessionPath, `{"token":"`+raw+`"}`, headers...)
}

func TestATokenSignsInAndGoesToTheAPI(t *testing.T) {
	s := newSite(t, Config{})
	const signedOut = `{"signedIn":false,"name":"","canWrite":false,"oidc":false,"domain":"mc.example"}`
	s.expect(s.open("GET", sessionPath, ""), 200, signedOut)
	s.expect(s.open("POST", getCall, "{}"), 401, `"code":"UNAUTHENTICATED"`)
	s.expect(s.open("GET", Root+"login", ""), 404, "")

	s.expect(s.signIn(s.issue(token.AdminRead)), 200, `"signedIn":true,"name":"olga","canWrite":false`)
	raw := s.issue(token.AdminRead, token.AdminWrite)
	s.expect(s.signIn(" "+raw+`\n`), 200, `"canWrite":true`)
	s.expect(s.open("GET", sessionPath, ""), 200, `"signedIn":true,"name":"olga","canWrite":true`)
	s.expect(s.open("POST", getCall, `{"callId":"7"}`, "Authorization", "Bearer another"), 200, `"Bearer `+raw+`"`)

	s.expect(s.open("DELETE", sessionPath, ""), 200, signedOut)
	s.expect(s.open("POST", getCall, "{}"), 401, "nobody is signed in")
	if log := s.log.String(); !strings.Contains(log, "name=olga") || strings.Contains(log, raw) {
		t.Errorf("the log is %s", log)
	}
}

func TestBadTokensBeginNoSession(t *testing.T) {
	s, other := newSite(t, Config{}), newSite(t, Config{})
	long, err := s.issuer.IssueAdmin(strings.Repeat("x", maxCookie), "", time.Hour, token.AdminRead)
	must(t, err)
	for _, c := range []struct {
		raw    string
		status int
		text   string
	}{
		{"secret", 401, "not a JWT"},
		{other.issue(token.AdminRead), 401, "signature"},
		{s.issue(token.AdminWrite), 403, "mcptt:admin:read"},
		{long, 400, "a browser will not keep"},
		{`secret" secret`, 400, "the body must be"},
		{strings.Repeat("x", maxSignIn), 400, "the body is over"},
	} {
		res := s.signIn(c.raw)
		if body := s.expect(res, c.status, c.text); len(res.Cookies()) > 0 || strings.Contains(body+s.log.String(), c.raw) {
			t.Errorf("%s: a cookie is set, or the token is repeated", c.text)
		}
	}
}

func TestOtherSitesAreRefused(t *testing.T) {
	s := newSite(t, Config{})
	raw := s.issue(token.AdminRead)
	s.expect(s.signIn(raw, "Origin", s.url, "Sec-Fetch-Site", "same-origin"), 200, "olga")
	for _, headers := range [][]string{
		{ownHeader, ""},
		{"Sec-Fetch-Site", "cross-site"},
		{"Sec-Fetch-Site", "same-site"}, // another port of this host
		{"Origin", "http://127.0.0.1:1"},
		{"Origin", "null"},
	} {
		for _, res := range []*http.Response{s.open("POST", getCall, "{}", headers...), s.signIn(raw, headers...), s.open("DELETE", sessionPath, "", headers...)} {
			s.expect(res, 403, "PERMISSION_DENIED")
		}
	}
	preflight := s.open("OPTIONS", getCall, "", ownHeader, "", "Origin", "https://elsewhere.example", "Access-Control-Request-Method", "POST")
	if s.expect(preflight, 403, ""); preflight.Header.Get("Access-Control-Allow-Origin") != "" {
		t.Error("a preflight is granted")
	}
	s.expect(s.open("GET", getCall, ""), 405, "")
	s.expect(s.open("POST", getCall, "{}"), 200, "Bearer")
}

func TestCookiesAreGuardedAndKeptApartByPort(t *testing.T) {
	a, b := newSite(t, Config{}), newSite(t, Config{})
	b.client = a.client
	raw := a.issue(token.AdminRead)
	if c := a.signIn(raw).Cookies()[0]; !c.HttpOnly || c.SameSite != http.SameSiteStrictMode || c.Path != Root || c.Secure {
		t.Errorf("the cookie is %+v", c)
	}
	b.expect(b.open("GET", sessionPath, ""), 200, `"signedIn":false`)
	b.expect(b.signIn(b.issue(token.AdminRead)), 200, "olga")
	a.expect(a.open("POST", getCall, "{}"), 200, raw)
	if c := a.signIn(raw, "X-Forwarded-Proto", "https").Cookies()[0]; !c.Secure || !strings.HasPrefix(c.Name, "__Secure-") {
		t.Errorf("behind a proxy the cookie is %+v", c)
	}
}

func TestOnlyTLSLeavesPlainHTTPToLoopback(t *testing.T) {
	s := newSite(t, Config{OnlyTLS: true})
	s.expect(s.open("GET", sessionPath, ""), 200, "signedIn")
	for scheme, want := range map[string]int{"http": 403, "https": 200} {
		req, res := httptest.NewRequest("GET", scheme+"://mc.example"+sessionPath, nil), httptest.NewRecorder() // as if from another machine
		req.Header.Set("X-Forwarded-Proto", "https")
		if s.handler.ServeHTTP(res, req); res.Code != want {
			t.Errorf("%s: got %d", scheme, res.Code)
		}
	}
}

func TestEveryAnswerHasThePolicy(t *testing.T) {
	s := newSite(t, Config{})
	page := s.open("GET", "/", "")
	if s.expect(page, 200, "<title>"); page.Request.URL.Path != Root || !strings.HasPrefix(page.Header.Get("Content-Type"), "text/html") {
		t.Errorf("/ leads to %s, which is %s", page.Request.URL, page.Header.Get("Content-Type"))
	}
	s.expect(s.open("GET", Root, "", "If-None-Match", page.Header.Get("ETag")), 304, "")
	for _, res := range []*http.Response{page, s.open("GET", Root+"absent", ""), s.open("GET", sessionPath, ""), s.open("POST", getCall, "", ownHeader, "")} {
		got := res.Header.Get("Content-Security-Policy")
		for _, directive := range []string{"default-src 'none'", "script-src 'self';", "style-src 'self';", "frame-ancestors 'none'", "require-trusted-types-for 'script'"} {
			if !strings.Contains(got, directive) || res.Header.Get("X-Content-Type-Options") != "nosniff" {
				t.Errorf("%s has the headers %v", res.Request.URL.Path, res.Header)
			}
		}
	}
}

func TestTheBridgeTakesOnlyWellFormedCallsOfTheAdminAPI(t *testing.T) {
	s := newSite(t, Config{})
	s.signIn(s.issue(token.AdminRead))
	for _, name := range []string{"DocumentService/GetGroup", "Health/Check", "AdminService/Absent", "mcptt.v1.AdminService/GetCall"} {
		s.expect(s.open("POST", Root+"api/"+name, "{}"), 404, "no such method")
	}
	s.expect(s.open("POST", Root+"api/AdminService/ListCalls", "{}"), 501, "UNIMPLEMENTED")
	s.expect(s.open("POST", getCall, "{}", "Content-Type", "text/plain"), 400, "Content-Type")
	s.expect(s.open("POST", getCall, `{"call":1}`), 400, "the body is no GetCallRequest")
	s.expect(s.open("POST", getCall, `{"callId":"`+strings.Repeat("x", maxRequest)+`"}`), 400, "the body is over")
	var got struct{ Call struct{ ID string } }
	must(t, json.Unmarshal([]byte(s.expect(s.open("POST", getCall, `{"callId":"<b>\n"}`), 200, "")), &got))
	if got.Call.ID != "<b>\n" {
		t.Errorf("got %q", got.Call.ID)
	}
}

func TestAStreamIsLinesWithHeartbeats(t *testing.T) {
	t.Parallel()
	s := newSite(t, Config{})
	s.signIn(s.issue(token.AdminRead))
	watch := func(cursor string) *http.Response {
		return s.open("POST", Root+"api/AdminService/WatchEvents", `{"cursor":"`+cursor+`"}`)
	}
	if body := s.expect(watch("end"), 200, `{"result":{"cursor":"end"`); strings.Count(body, "\n") != 1 {
		t.Errorf("got %s", body)
	}
	s.expect(watch("fail"), 200, "}}\n"+`{"error":{"code":"UNAVAILABLE","message":"lost"}}`+"\n")

	res := watch("quiet")
	lines := bufio.NewScanner(res.Body)
	if res.Header.Get("Content-Type") != "application/x-ndjson" || !lines.Scan() || !strings.Contains(lines.Text(), "quiet") || !lines.Scan() || lines.Text() != "" {
		t.Fatalf("got %q, %v", lines.Text(), lines.Err())
	}
	res.Body.Close()
	select {
	case <-s.api.watchEnded:
	case <-time.After(patience):
		t.Error("the watch outlives its reader")
	}
}
