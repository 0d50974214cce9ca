package target

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/mcptt/mcptt/internal/cli/command"
	"github.com/mcptt/mcptt/internal/cli/up"
	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/xcap"
)

const (
	tokenLife = 48 * time.Hour
	stopTime  = 20 * time.Second
)

// Access is how clients reach a system.
type Access struct {
	Servers []string
	Domain  string
	// These are set if the clients encrypt. Without CAFile the machine's authorities are trusted.
	KMS, XCAPRoot, CAFile string
}

// Options says which system to measure. With Servers it is the operator's, and otherwise "mcptt up".
type Options struct {
	Access
	Metrics      []string
	TokenCommand string
	Redis        string
	Replicas     int
	Encrypt      bool
}

// Own reports whether the benchmark starts the system.
func (o Options) Own() bool { return len(o.Servers) == 0 }

// System is a system that clients can sign on to.
type System struct {
	Access
	// Plain are the servers' addresses for SIP without TLS. They are not known of an operator's encrypted system.
	Plain []string

	options   Options
	log       io.Writer
	processes []process
	dir       string
	up        *exec.Cmd
	issuer    *token.Issuer
}

// Open starts a system with these teams, or takes the operator's, which must have them.
func Open(ctx context.Context, o Options, teams []Team, log io.Writer) (_ *System, err error) {
	s := &System{Access: o.Access, options: o, log: log}
	if !o.Own() {
		for _, url := range o.Metrics {
			s.processes = append(s.processes, process{metrics: url})
		}
		if !o.Encrypt {
			s.Plain = o.Servers
		}
		return s, nil
	}
	if s.dir, err = os.MkdirTemp("", "mcptt-bench-"); err != nil {
		return nil, err
	}
	if err := s.start(ctx, teams); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

func (s *System) start(ctx context.Context, teams []Team) error {
	if s.options.Redis != "" { // what earlier runs have left there is then about other users
		s.Domain = strings.ToLower("r"+rand.Text()[:6]) + "." + s.Domain
	}
	documents, data := filepath.Join(s.dir, "documents"), filepath.Join(s.dir, "data")
	if err := Fleet(teams, s.Domain, s.options.Encrypt).Write(documents); err != nil {
		return err
	}
	if err := s.spawn(ctx, documents, data); err != nil {
		return err
	}
	a := up.ReadAddresses(data)
	s.Servers, s.Plain = a.Servers(), a.Servers()
	if s.options.Encrypt {
		s.Servers, s.KMS, s.XCAPRoot, s.CAFile = a.TLSServers(), "https://"+a.HTTPS, "https://"+a.HTTPS+xcap.Root, up.CAFile(data)
	}
	s.processes = []process{{"up", "http://" + a.HTTP + "/metrics", s.up.Process.Pid}}
	for _, replica := range a.Replicas {
		text, unread := os.ReadFile(filepath.Join(data, "run", replica.Name+".pid"))
		pid, err := strconv.Atoi(strings.TrimSpace(string(text)))
		if err = cmp.Or(unread, err); err != nil {
			return err
		}
		s.processes = append(s.processes, process{replica.Name, "http://" + replica.HTTP + "/metrics", pid})
	}
	var err error
	s.issuer, err = token.LoadIssuer(data)
	return err
}

func (s *System) spawn(ctx context.Context, documents, data string) error {
	const free = "127.0.0.1:0"
	cmd, err := command.Self(context.WithoutCancel(ctx), "up", "--documents", documents, "--data", data, "--domain", s.Domain,
		"--sip", free, "--grpc", free, "--http", free, "--log-level", "error")
	if err != nil {
		return err
	}
	cmd.Env, cmd.Stderr, cmd.WaitDelay = append(cmd.Env, probeVariable+"="+s.dir), s.log, time.Second
	if s.options.Redis != "" {
		cmd.Args = append(cmd.Args, "--redis", s.options.Redis, "--replicas", strconv.Itoa(s.options.Replicas))
	}
	if s.options.Encrypt {
		spk, key := filepath.Join(s.dir, "spk"), make([]byte, 16)
		_, _ = rand.Read(key) // it never fails
		if err := os.WriteFile(spk, []byte(hex.EncodeToString(key)), 0o600); err != nil {
			return err
		}
		cmd.Args = append(cmd.Args, "--spk", spk, "--mutual-tls")
	}
	greeting, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return err
	}
	s.up = cmd
	defer context.AfterFunc(ctx, func() { greeting.Close() })()
	if _, err := greeting.Read(make([]byte, 1)); err != nil {
		return errors.New("\"mcptt up\" did not start")
	}
	return nil
}

// Started reports whether Open has started the system.
func (s *System) Started() bool { return s.up != nil }

// Close stops a system that Open has started.
func (s *System) Close() {
	if s.up != nil {
		kill := time.AfterFunc(stopTime, func() { _ = s.up.Process.Kill() })
		_, _ = s.up.Process.Signal(syscall.SIGTERM), s.up.Wait() // its log says if it failed
		kill.Stop()
	}
	_ = os.RemoveAll(s.dir) // it is in the temporary folder
}

// Tokens returns the users' access tokens.
func (s *System) Tokens(ctx context.Context, users []string) (tokens []string, err error) {
	if s.issuer != nil {
		tokens = make([]string, len(users))
		for i := 0; i < len(users) && err == nil; i++ {
			tokens[i], err = s.issuer.Issue(ident.User(users[i]), tokenLife)
		}
		return tokens, err
	}
	cmd := exec.CommandContext(ctx, "sh", "-c", s.options.TokenCommand)
	cmd.Stdin, cmd.Stderr = bytes.NewBufferString(strings.Join(users, "\n")+"\n"), s.log
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("--token-command: %w", err)
	}
	if tokens = strings.Fields(string(out)); len(tokens) != len(users) {
		return nil, fmt.Errorf("--token-command printed %d tokens for %d users", len(tokens), len(users))
	}
	return tokens, nil
}
