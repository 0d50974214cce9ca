package tls

import (
	"crypto/tls"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/nats-io/nats-server/v2/server"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/serve"
	"github.com/mcptt/mcptt/internal/cli/up"
	"github.com/mcptt/mcptt/internal/runtime/certs"
	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/testkit"
	pb "github.com/mcptt/mcptt/proto/mcptt/v1"
	"github.com/mcptt/mcptt/test/rig"
)

func dial(t *testing.T, address string, config *tls.Config) *grpc.ClientConn {
	t.Helper()
	security := insecure.NewCredentials()
	if config != nil {
		security = credentials.NewTLS(config)
	}
	conn := must(grpc.NewClient(address, grpc.WithTransportCredentials(security), grpc.WithNoProxy()))
	t.Cleanup(func() { conn.Close() })
	return conn
}

func TestOnlyTheServicesCertificateIsAdmitted(t *testing.T) {
	t.Parallel()
	s := start(t, "--mutual-tls")
	const name = serve.ServicesName
	ca, network := up.CAFile(s.data), s.Controlling.Addr().String()
	for _, c := range []struct {
		who, sip string
		config   *tls.Config
		grpc     codes.Code
	}{
		{"a service", "SIP/2.0 200", showing(ca, must(authorityOf(s.data).Issue("new", name)), name), codes.OK},
		{"a plain caller", "must use mutual TLS", nil, codes.PermissionDenied},
		{"one without a certificate", "no response", showing(ca, certs.Files{}, name), codes.Unavailable},
		{"another name", "no response", showing(ca, must(authorityOf(s.data).Issue("other", "other.test")), name), codes.Unavailable},
		{"another authority", "no response", showing(ca, must(newAuthority(t).Issue("stranger", name)), name), codes.Unavailable},
	} {
		rig.Holds(t, c.who+": "+ask(t, "tcp", network, c.config), c.sip)
		_, err := pb.NewDocumentServiceClient(dial(t, s.Addresses.GRPC, c.config)).GetGroup(rig.Context(t), &pb.GetGroupRequest{GroupId: rig.Crew})
		rig.Equal(t, "the documents' answer to "+c.who, status.Code(err), c.grpc)
		_, err = grpc_health_v1.NewHealthClient(dial(t, s.Controlling.RPCAddr().String(), c.config)).Check(rig.Context(t), &grpc_health_v1.HealthCheckRequest{})
		rig.Equal(t, "a replica's answer to "+c.who, status.Code(err), c.grpc)
	}
	rig.Holds(t, ask(t, "udp", network, nil), "SIP/2.0 403", "must use mutual TLS")
	awaitFailures(t, s.System, "services", 6)
	_, err := pb.NewDocumentServiceClient(dial(t, s.Addresses.GRPC, must(up.Trust(s.data)))).GetGroup(rig.Context(t), &pb.GetGroupRequest{GroupId: rig.Crew})
	rig.Equal(t, "the documents' answer to an operator", status.Code(err), codes.PermissionDenied)
}

func TestTheAdminAPICanInsistOnTLS(t *testing.T) {
	t.Parallel()
	s := start(t, "--grpc-tls")
	for config, want := range map[*tls.Config]codes.Code{nil: codes.Unavailable, must(up.Trust(s.data)): codes.Unauthenticated} {
		_, err := pb.NewAdminServiceClient(dial(t, s.Addresses.GRPC, config)).ListCalls(rig.Context(t), &pb.ListCallsRequest{})
		rig.Equal(t, "the answer without a token", status.Code(err), want)
	}
	s.Access.SignOn(t, "ann", trusting(s.data))
}

// startNATS returns a server that wants TLS and a client certificate, and the settings for it.
func startNATS(t *testing.T) (*server.Server, []string) {
	t.Helper()
	files := must(newAuthority(t).Issue("nats", "127.0.0.1"))
	config := must(server.GenTLSConfig(&server.TLSConfigOpts{CertFile: files.Cert, KeyFile: files.Key, CaFile: files.CA, Verify: true}))
	nats := must(server.NewServer(&server.Options{
		Host: "127.0.0.1", Port: server.RANDOM_PORT, NoSigs: true, JetStream: true, StoreDir: t.TempDir(), TLSConfig: config, TLSVerify: true, TLSTimeout: rig.Patience.Seconds(),
	}))
	nats.Start()
	t.Cleanup(nats.Shutdown)
	rig.Equal(t, "NATS is ready", nats.ReadyForConnections(rig.Patience), true)
	return nats, []string{"--nats", "nats://" + nats.Addr().String(), "--nats-ca", files.CA, "--nats-cert", files.Cert, "--nats-key", files.Key}
}

func TestNATSIsTrustedOnceItsAuthorityIs(t *testing.T) {
	t.Parallel()
	_, args := startNATS(t)
	ca := must(newAuthority(t).Issue("any")).CA
	s := start(t, append(args, "--nats-ca", ca)...)
	awaitFailures(t, s.System, "nats", 1)
	rig.Equal(t, "connected", s.Bus.Connected(), false)
	write(t, ca, must(os.ReadFile(args[slices.Index(args, "--nats-ca")+1])))
	s.Logs.Await(t, "msg", "NATS is reachable again")
}

// replaceAuthority does what the docs tell an operator to, and returns the new one's certificate.
func replaceAuthority(t *testing.T, data string) []byte {
	t.Helper()
	dir, next := filepath.Dir(up.CAFile(data)), newAuthority(t)
	issued := map[string]certs.Files{"services": must(next.Issue("services", serve.ServicesName)), "server": must(next.Issue("server", "127.0.0.1"))}
	ca := must(os.ReadFile(issued["server"].CA))
	write(t, up.CAFile(data), slices.Concat(must(os.ReadFile(up.CAFile(data))), ca))
	for name, files := range issued {
		write(t, filepath.Join(dir, name+".pem"), must(os.ReadFile(files.Cert)))
		write(t, filepath.Join(dir, name+"-key.pem"), must(os.ReadFile(files.Key)))
	}
	write(t, up.CAFile(data), ca)
	return ca
}

func TestACallOutlivesItsAuthorityAndItsReplicas(t *testing.T) {
	t.Parallel()
	nats, args := startNATS(t)
	data := testkit.MemoryDir(t)
	p := rig.Serve(t, "mcptt", slices.Concat([]string{
		"up", "--data", data, "--documents", rig.Documents(t, rig.Fleet("ann", "ben", "cleo")), "--sip", rig.FreePort, "--grpc", rig.FreePort, "--failover-time", "2s",
		"--replicas", "2", "--mutual-tls", "--redis", testkit.StartRedis(t, testkit.RedisTLS).URL,
	}, args)...)
	t.Cleanup(func() { p.Terminate(t) })
	p.AwaitReady(t)
	addresses, trust := up.ReadAddresses(data), must(up.Trust(data))
	rig.Equal(t, "connections to NATS", nats.NumClients(), 9)
	access, servers := rig.Access{Servers: addresses.TLSServers(), Issuer: must(token.LoadIssuer(data))}, addresses.TLSServers()
	var renewed tls.Config
	ann := access.SignOn(t, "ann", func(c *client.Config) { renewed.RootCAs, c.TLS = trust.RootCAs, &renewed })
	slices.Reverse(servers)
	second := rig.Access{Servers: servers, Issuer: access.Issuer}
	ben := second.SignOn(t, "ben", trusting(data))
	calls := rig.Connect(t, ann, ben)
	rig.Turn(t, calls[0], 1, ben)

	ca := replaceAuthority(t, data)
	trust.ServerName = "127.0.0.1"
	rig.Holds(t, ask(t, "tcp", servers[0], trust), "unknown authority")
	trust.RootCAs.AppendCertsFromPEM(ca)
	rig.Turn(t, calls[1], 2, ann)

	owner := addresses.Replicas[slices.IndexFunc(addresses.Replicas, func(r up.Replica) bool { return rig.Metric(t, r.HTTP, "mcptt_calls") > 0 })]
	for i, name := range []string{owner.Name, "gms-adapter-1", "participating-1"} {
		pid := rig.PID(t, data, name)
		rig.Must(t, syscall.Kill(pid, syscall.SIGKILL))
		p.Logs.Await(t, "msg", "a replica has ended, and stays so", "replica", name)
		rig.HeardAgain(t, calls[0], byte(3+i), ben)
	}
	cleo := second.SignOn(t, "cleo", trusting(data))
	rig.Connected(t, cleo)
	rig.HeardAgain(t, calls[0], 9, cleo)
	for _, failed := range p.Logs.Records("msg", "a TLS handshake failed", "use", "services") { // a killed replica may cut one off
		rig.Lacks(t, failed["error"], "tls:", "x509", "certificate")
	}
}
