package tls

import (
	"bufio"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/up"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/test/rig"
)

func TestClients(t *testing.T) {
	t.Parallel()
	s := start(t)
	t.Run("a call with a plain member", func(t *testing.T) {
		ann, ben := s.Access.SignOn(t, "ann", trusting(s.data)), s.Access.SignOn(t, "ben", trusting(s.data))
		cleo := rig.Access{Servers: s.Addresses.Servers(), Issuer: s.Issuer}.SignOn(t, "cleo")
		must(ben.PreEstablish(rig.Context(t), client.SessionOptions{}))
		calls := rig.Connect(t, ann, ben, cleo)
		rig.Turn(t, calls[0], 1, ben, cleo)
		rig.Turn(t, calls[2], 2, ann, ben)
	})
	t.Run("a server that is not trusted", func(t *testing.T) {
		misnamed := must(up.Trust(s.data))
		misnamed.ServerName = "other.example"
		for cause, config := range map[string]*tls.Config{"unknown authority": {RootCAs: x509.NewCertPool()}, "not other.example": misnamed} {
			_, err := client.SignOn(rig.Context(t), client.Config{Servers: s.Access.Servers, Token: s.Access.Token(t, "ann"), TLS: config})
			if _, is := errors.AsType[*tls.CertificateVerificationError](err); !is || !strings.Contains(err.Error(), cause) {
				t.Errorf("got %v, want %q", err, cause)
			}
		}
		rig.Holds(t, ask(t, "tcp", s.Addresses.SIPS, nil), "no response")
		awaitFailures(t, s.System, "public", 3)
	})
	t.Run("HTTPS", func(t *testing.T) {
		get := func(config *tls.Config) (*http.Response, error) {
			return (&http.Client{Transport: &http.Transport{TLSClientConfig: config, DisableKeepAlives: true}}).Get("https://" + s.Addresses.HTTPS + "/xcap-root/x")
		}
		res := must(get(must(up.Trust(s.data)))) //nolint:bodyclose // it is, below
		res.Body.Close()
		rig.Equal(t, "the status without a token", res.StatusCode, http.StatusUnauthorized)
		before := s.Metric(t, "mcptt_tls_handshake_failures_total")
		rig.Holds(t, ask(t, "tcp", s.Addresses.HTTPS, &tls.Config{ServerName: "x"}), "no response")
		awaitFailures(t, s.System, "public", before+1)
	})
	t.Run("OpenSSL", func(t *testing.T) {
		for _, version := range []string{"-tls1_2", "-tls1_3"} {
			speakThroughOpenSSL(t, s, version)
		}
	})
	t.Run("commands", func(t *testing.T) {
		mcptt := rig.Binary(t, "mcptt")
		run := func(args ...string) string {
			output, _ := exec.CommandContext(rig.Context(t), mcptt, append(args, "--data", s.data)...).CombinedOutput() // the output tells
			return string(output)
		}
		stranger := must(newAuthority(t).Issue("any")).CA
		for _, trust := range []string{"--tls", "--ca=" + up.CAFile(s.data), "--tls=false"} {
			rig.Holds(t, run("group", "list", "--server", s.Addresses.GRPC, trust), rig.Crew)
		}
		rig.Holds(t, run("group", "list", "--server", s.Addresses.GRPC, "--ca", stranger), "unknown authority")
		rig.Holds(t, run("client", "talk", "ann", "nowhere", "--server", s.Addresses.SIPS, "--ca", stranger), "unknown authority")
		rig.Holds(t, run("client", "alert", "ann", "crew", "--server", s.Addresses.SIPS, "--tls"), "signed on as")
	})
}

// speakThroughOpenSSL signs on with sips URIs, and wants the server's own request on the same connection.
func speakThroughOpenSSL(t *testing.T, s secured, version string) {
	t.Helper()
	cmd := exec.CommandContext(rig.Context(t), testkit.Program(t, "openssl"), "s_client", "-quiet", version,
		"-connect", s.Addresses.SIPS, "-CAfile", up.CAFile(s.data), "-verify_return_error", "-verify_ip", "127.0.0.1")
	in, out := must(cmd.StdinPipe()), bufio.NewReader(must(cmd.StdoutPipe()))
	rig.Must(t, cmd.Start())
	defer func() { _, _ = cmd.Process.Kill(), cmd.Wait() }()
	until := func(prefix string) (text string) {
		for line := ""; !strings.HasPrefix(line, prefix); text += line {
			var err error
			if line, err = out.ReadString('\n'); err != nil {
				t.Fatalf("%v after %q", err, text)
			}
		}
		return text
	}
	send := func(method, headers, params string) {
		info := `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` + params + `</mcptt-Params></mcpttinfo>`
		must(fmt.Fprintf(in, "%s sips:participating@mc.example SIP/2.0\r\nVia: SIP/2.0/TLS 127.0.0.1:9;branch=z9hG4bK%[1]s%[2]s\r\n"+
			"From: <sips:ann@mc.example>;tag=1\r\nTo: <sips:ann@mc.example>\r\nCall-ID: %[1]s%[2]s\r\nCSeq: 1 %[1]s\r\nContact: <sips:ann@127.0.0.1:9>\r\nExpires: 600\r\n%[3]s"+
			"Content-Type: application/vnd.3gpp.mcptt-info+xml\r\nContent-Length: %[4]d\r\n\r\n%[5]s", method, version, headers, len(info), info))
	}
	must(io.WriteString(in, "\r\n\r\n"))
	rig.Equal(t, "the pong", until("\r\n"), "\r\n")
	send("REGISTER", "", "<mcptt-access-token><mcpttString>"+s.Access.Token(t, "ann")+"</mcpttString></mcptt-access-token>"+
		"<mcptt-client-id><mcpttString>urn:uuid:00000000-0000-4000-8000-000000000001</mcpttString></mcptt-client-id>")
	rig.Holds(t, until("\r\n"), "SIP/2.0 200")
	send("SUBSCRIBE", "Event: presence\r\nAccept: application/pidf+xml\r\n", "<mcptt-request-uri><mcpttURI>sip:ann@mc.example</mcpttURI></mcptt-request-uri>")
	until("NOTIFY sips:ann@127.0.0.1:9")
	rig.Holds(t, until("\r\n"), "Via: SIP/2.0/TLS "+s.Addresses.SIPS, "@"+s.Addresses.SIPS+";transport=tls")
}

func TestBadSettingsAreRefusedByName(t *testing.T) {
	t.Parallel()
	one, other := must(newAuthority(t).Issue("a", "a.test")), must(newAuthority(t).Issue("b", "b.test"))
	taken := must(net.Listen("tcp", rig.FreePort))
	defer taken.Close()
	for cause, args := range map[string][]string{
		"--tls-cert and --tls-key: a certificate and its key go together": {"--tls-cert", one.Cert},
		"does not match":                  {"--tls-cert", one.Cert, "--tls-key", other.Key},
		"--nats-ca, --nats-cert":          {"--nats-ca", one.Key},
		"--ims-core-ca: read the CA":      {"--ims-core-ca", one.CA + ".absent"},
		"--spk: no such file":             {"--spk", "aKeyInPlaceOfItsFile0123456789"},
		"--sips: listen for SIP over TLS": {"--sips", taken.Addr().String()},
	} {
		system, err := up.StartWith(rig.Context(t), slog.New(slog.DiscardHandler), append(args, "--data", testkit.MemoryDir(t))...)
		if err == nil {
			system.Close()
			t.Fatalf("%v is accepted", args)
		}
		rig.Holds(t, err.Error(), cause)
	}
}

// The example core is changed to use TLS towards the server, in both directions, and to ask for its certificate.
func TestKamailioAsACoreOverTLS(t *testing.T) {
	t.Parallel()
	program, ip := testkit.Program(t, "/usr/sbin/kamailio"), rig.Loopback(t)
	if len(must(filepath.Glob("/usr/lib/*/kamailio/modules/tls.so"))) == 0 {
		testkit.Missing(t, "Kamailio's TLS module")
	}
	core := must(newAuthority(t).Issue("core", ip))
	s := start(t, "--ims-core", ip+":15063;transport=tls", "--ims-core-ca", core.CA)
	module := `loadmodule "tls.so"` + "\n"
	for name, value := range map[string]any{
		"tls_method": "TLSv1.2+", "certificate": core.Cert, "private_key": core.Key, "ca_list": up.CAFile(s.data), "verify_certificate": 1, "require_certificate": 1,
	} {
		module += fmt.Sprintf("modparam(\"tls\", %q, %#v)\n", name, value)
	}
	// The example sends everything to one address, so it would not notice a Contact that leads elsewhere.
	plainContact := fmt.Sprintf(`if ($pr == "tls" && $rm =~ "INVITE|SUBSCRIBE|NOTIFY" && $ct != $null && !($ct =~ "@%s;transport=tls")) { drop; }`, s.Addresses.SIPS)
	config := strings.NewReplacer(
		"request_route {", "reply_route { "+plainContact+" }\nrequest_route { "+plainContact,
		"disable_tcp=yes", "enable_tls=yes\ntcp_children=1\ntcp_source_ipv4=CORE_IP\nlisten=tls:CORE_IP:15063", `loadmodule "tm.so"`, module+`loadmodule "tm.so"`,
		"$si == SERVER_IP && $sp == SERVER_PORT", `$pr == "tls"`, `"sip:" + SERVER_IP + ":" + SERVER_PORT`, `"sip:`+s.Addresses.SIPS+`;transport=tls"`,
	).Replace(string(must(os.ReadFile("../../examples/kamailio/kamailio.cfg"))))
	cmd := exec.Command(program, "-DD", "-E", "-f", write(t, filepath.Join(t.TempDir(), "kamailio.cfg"), []byte(config)), "-Y", t.TempDir(), "-A", "CORE_IP="+ip, "-A", "CORE_PORT=15062")
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	rig.Run(t, cmd)
	t.Cleanup(func() {
		s.Close()                                           // it ends its calls through Kamailio
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // its workers too; it may have ended already
	})
	rig.Eventually(t, func() error {
		if s.Metric(t, "mcptt_ims_core_up") != 1 {
			return errors.New("the core does not answer")
		}
		return nil
	})
	access := rig.Access{Servers: []string{ip + ":15062"}, Issuer: s.Issuer}
	ann, ben := access.SignOn(t, "ann"), access.SignOn(t, "ben")
	calls := rig.Connect(t, ann, ben)
	rig.Turn(t, calls[0], 1, ben)
	rig.Must(t, calls[1].Hangup(rig.Context(t)))
	rig.Next[client.Ended](t, ann)
}
