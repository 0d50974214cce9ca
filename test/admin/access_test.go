package admin

import (
	"crypto/x509"
	"encoding/pem"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/testkit"
	pb "github.com/mcptt/mcptt/proto/mcptt/v1"
	"github.com/mcptt/mcptt/test/rig"
)

// try calls any method with an empty request.
func (a api) try(method string) error {
	stream, err := a.conn.NewStream(a.ctx, &grpc.StreamDesc{ServerStreams: true}, "/mcptt.v1.AdminService/"+method)
	rig.Must(a.t, err)
	_ = stream.SendMsg(new(emptypb.Empty)) // RecvMsg reports a failure
	return stream.RecvMsg(new(emptypb.Empty))
}

func TestEveryMethodNeedsItsScope(t *testing.T) {
	s := start(t)
	stranger, err := token.OpenIssuer(t.TempDir())
	rig.Must(t, err)
	const admitted, denied, unknown = codes.OK, codes.PermissionDenied, codes.Unauthenticated
	methods := pb.File_mcptt_v1_admin_proto.Services().Get(0).Methods()
	for name, c := range map[string]struct {
		authorization string
		read, write   codes.Code
	}{
		"no token":         {"", unknown, unknown},
		"another scheme":   {"Basic " + adminToken(t, s.data), unknown, unknown},
		"no JWT":           {"Bearer secret", unknown, unknown},
		"another key":      {"Bearer " + issue(t, stranger, "x", "", token.AdminRead, token.AdminWrite), unknown, unknown},
		"a user's token":   {"Bearer " + s.Access.Token(t, "ann"), denied, denied},
		"read":             {"Bearer " + issue(t, s.Issuer, "x", "", token.AdminRead), admitted, denied},
		"write":            {"bearer " + issue(t, s.Issuer, "x", "", token.AdminWrite), denied, admitted},
		"the folder's own": {"Bearer " + adminToken(t, s.data), admitted, admitted},
	} {
		_, raw, _ := strings.Cut(c.authorization, " ")
		for i := range methods.Len() {
			method, want := string(methods.Get(i).Name()), c.write
			if strings.HasPrefix(method, "List") || strings.HasPrefix(method, "Get") || strings.HasPrefix(method, "Watch") {
				want = c.read
			}
			err := s.with(c.authorization).try(method)
			if got := status.Code(err); got != want && (want != admitted || got != codes.InvalidArgument) {
				t.Errorf("%s, %s: got %v, want %v", name, method, err, want)
			}
			if raw != "" && strings.Contains(status.Convert(err).Message()+s.Logs.String(), raw) {
				t.Fatalf("%s, %s: the token is in the error or the log", name, method)
			}
		}
	}
	equal(t, 4, s.Metric(t, "mcptt_admin_requests_total", `method="ReleaseCall"`, `code="UNAUTHENTICATED"`))
}

func TestOwnTokenHoldsBesideAnIdentityServers(t *testing.T) {
	keys := t.TempDir()
	_, err := token.OpenIssuer(keys)
	rig.Must(t, err)
	s := start(t, "--oidc-issuer", "https://id.example", "--oidc-jwks", filepath.Join(keys, token.JWKSFile), "--oidc-audience", "mcptt")
	do(s.api, s.ListCalls, &pb.ListCallsRequest{})
	events := s.watch(&pb.WatchEventsRequest{})
	claims := map[string]any{"iss": "https://id.example", "aud": "mcptt", "sub": "u-17", "mcptt_id": cleo, "scope": []string{"mcptt:admin:write"}}
	refused(s.with("Bearer "+sign(t, keys, claims)), s.ReleaseCall, &pb.ReleaseCallRequest{CallId: "none"}, codes.NotFound)
	events.expect(&pb.AdminEvent{Subject: "u-17", UserId: cleo, Method: "ReleaseCall", Target: "none", Outcome: "NOT_FOUND"})
	claims["aud"] = "another"
	refused(s.with("Bearer "+sign(t, keys, claims)), s.ReleaseCall, &pb.ReleaseCallRequest{CallId: "none"}, codes.Unauthenticated)
}

func TestAWatchEndsWithItsToken(t *testing.T) {
	s := start(t)
	raw, err := s.Issuer.IssueAdmin("brief", "", 4*time.Second, token.AdminRead)
	rig.Must(t, err)
	equal(t, codes.Unauthenticated, s.with("Bearer "+raw).watch(&pb.WatchEventsRequest{}).end())
}

func TestControllingRefusesToStartWithoutAnIssuer(t *testing.T) {
	t.Parallel()
	own := rig.Loopback(t) // where nothing listens
	p := rig.Serve(t, "mcptt-controlling", "--grpc", rig.FreePort, "--network", rig.FreePort,
		"--nats", "nats://"+own+":14222", "--redis", "redis://"+own+":16379", "--gms-adapter", own+":15052")
	equal(t, 1, p.Wait(t))
	contains(t, p.Logs.String(), "--oidc-issuer is needed")
}

func TestGrpcurl(t *testing.T) {
	program := "../../bin/grpcurl" // from make bin/grpcurl
	if _, err := os.Stat(program); errors.Is(err, os.ErrNotExist) {
		program = testkit.Program(t, "grpcurl")
	}
	s := start(t)
	s.signOn("ann")
	grpcurl := func(request, method string) string {
		cmd := exec.CommandContext(rig.Context(t), program, "-plaintext", "-expand-headers", "-H", "authorization: Bearer ${TOKEN}", "-d", request, s.Addresses.GRPC, method)
		cmd.Env = []string{"TOKEN=" + adminToken(t, s.data)}
		out, _ := cmd.CombinedOutput() // the text shows a failure
		return string(out)
	}
	contains(t, grpcurl("", "list"), "mcptt.v1.AdminService", "grpc.health.v1.Health")
	contains(t, grpcurl(`{"service": "mcptt.v1.AdminService"}`, "grpc.health.v1.Health/Check"), `"SERVING"`)
	contains(t, grpcurl(`{"group_id": "`+crew+`"}`, "mcptt.v1.AdminService/ListAffiliations"), `"userId": "`+ann+`"`)
	contains(t, grpcurl(`{"regroup_id": "`+incident+`"}`, "mcptt.v1.AdminService/GetRegroup"), "Code: NotFound", "mcptt.v1.Refusal", `"warning": 163`)
}

// sign stands for an identity server with the key in the folder.
func sign(t *testing.T, keys string, claims map[string]any) string {
	text, err := os.ReadFile(filepath.Join(keys, "signing-key.pem"))
	rig.Must(t, err)
	block, _ := pem.Decode(text)
	key, err := x509.ParsePKCS8PrivateKey(block.Bytes)
	rig.Must(t, err)
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: key}, nil)
	rig.Must(t, err)
	raw, err := jwt.Signed(signer).Claims(claims).Claims(jwt.Claims{Expiry: jwt.NewNumericDate(time.Now().Add(time.Hour))}).Serialize()
	rig.Must(t, err)
	return raw
}
