package bench

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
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
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

const (
	group = "sip:all@mc.example"
	// forever keeps the talk time limit and the hang timer out of a measurement.
	forever = 12 * time.Hour
)

func userID(n int) ident.User { return ident.User(fmt.Sprintf("sip:user%d@mc.example", n)) }

// server is "mcptt up" in another process, with one group.
type server struct {
	process   *exec.Cmd
	dir       string
	addresses up.Addresses
	issuer    *token.Issuer
}

func startServer(ctx context.Context, members int, log io.Writer) (*server, error) {
	dir, err := os.MkdirTemp("", "mcptt-bench-")
	if err != nil {
		return nil, err
	}
	s := &server{dir: dir}
	if err := s.start(ctx, members, log); err != nil {
		s.stop()
		return nil, err
	}
	return s, nil
}

func (s *server) start(ctx context.Context, members int, log io.Writer) (err error) {
	fleet := fleetxml.Fleet{Groups: []fleetxml.Group{{ID: group, HangTimer: forever}}, Floor: fleetxml.Floor{T2: forever}}
	for n := range members {
		fleet.Groups[0].Members = append(fleet.Groups[0].Members, fleetxml.Member{ID: userID(n)})
		fleet.Users = append(fleet.Users, fleetxml.User{ID: userID(n), Implicit: []ident.Group{group}})
	}
	documents, data := filepath.Join(s.dir, "documents"), filepath.Join(s.dir, "data")
	if err := fleet.Write(documents); err != nil {
		return err
	}
	const free = "127.0.0.1:0"
	if s.process, err = command.Self(ctx, "up", "--documents", documents, "--data", data, "--sip", free, "--grpc", free, "--http", free, "--log-level", "warn"); err != nil {
		return err
	}
	s.process.Stderr = log
	greeting, err := s.process.StdoutPipe()
	if err != nil {
		return err
	}
	if err := s.process.Start(); err != nil {
		return err
	}
	if _, err := greeting.Read(make([]byte, 1)); err != nil {
		return errors.New("\"mcptt up\" did not start")
	}
	s.addresses = up.ReadAddresses(data)
	s.issuer, err = token.LoadIssuer(data)
	return err
}

func (s *server) stop() {
	if s.process != nil && s.process.Process != nil {
		_, _ = s.process.Process.Signal(syscall.SIGTERM), s.process.Wait() // its log says if it failed
	}
	_ = os.RemoveAll(s.dir) // it is in the temporary folder
}

// cpu returns the user and system time that the services have used.
func (s *server) cpu(ctx context.Context) (time.Duration, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+s.addresses.HTTP+"/metrics", nil)
	if err != nil {
		return 0, err
	}
	res, err := http.DefaultClient.Do(req)
	if err != nil {
		return 0, err
	}
	defer res.Body.Close()
	for lines := bufio.NewScanner(res.Body); lines.Scan(); {
		if value, found := strings.CutPrefix(lines.Text(), "process_cpu_seconds_total "); found {
			seconds, err := strconv.ParseFloat(value, 64)
			return time.Duration(seconds * float64(time.Second)), err
		}
	}
	return 0, errors.New("the server's metrics have no process_cpu_seconds_total")
}
