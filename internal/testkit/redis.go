package testkit

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

const redisPatience = 30 * time.Second

// RedisServer is a Redis process on loopback, which is stopped when the test
// ends. Its methods are for the test's own goroutine.
type RedisServer struct {
	// URL names this one server, with its password.
	URL string

	t       testing.TB
	access  redisAccess
	port    string
	config  string
	flags   []string
	process *exec.Cmd
	frozen  bool
}

// Redis starts an empty redis-server on a free loopback port, with a random
// password, and stops it when the test ends. It skips the test without one.
func Redis(t testing.TB) (url string) {
	t.Helper()
	return StartRedis(t, RedisPlain).URL
}

// StartRedis is Redis with a handle for faults.
func StartRedis(t testing.TB, transport RedisTransport) *RedisServer {
	t.Helper()
	return startRedis(t, newRedisAccess(t, transport), "")
}

// startRedis puts a free port in place of SPARE_PORT in config.
func startRedis(t testing.TB, access redisAccess, config string, flags ...string) *RedisServer {
	t.Helper()
	s := &RedisServer{t: t, access: access, flags: flags}
	var output string
	// Another process can take the port before Redis binds it.
	for range 5 {
		s.port = freePort(t)
		s.config = access.config(s.port) + strings.ReplaceAll(config, "SPARE_PORT", freePort(t))
		var ready bool
		if output, ready = s.start(); ready {
			s.URL = access.url("", []*RedisServer{s})
			return s
		}
	}
	t.Fatalf("redis-server did not start:\n%s", output)
	return nil
}

// Kill ends the process with SIGKILL.
func (s *RedisServer) Kill() {
	_ = s.process.Process.Kill()
	_ = s.process.Wait()
}

// Restart kills the process if it runs, and starts an empty one on the same port.
func (s *RedisServer) Restart() {
	s.t.Helper()
	s.Kill()
	if output, ready := s.start(); !ready {
		s.t.Fatalf("redis-server did not start again:\n%s", output)
	}
}

// Freeze stops the process, so that its connections stay open and nothing is answered.
func (s *RedisServer) Freeze() {
	s.signal(syscall.SIGSTOP)
	s.frozen = true
}

// Thaw undoes Freeze.
func (s *RedisServer) Thaw() {
	s.signal(syscall.SIGCONT)
	s.frozen = false
}

func (s *RedisServer) signal(signal os.Signal) {
	if err := s.process.Process.Signal(signal); err != nil {
		s.t.Fatal(err)
	}
}

func (s *RedisServer) start() (output string, ready bool) {
	t := s.t
	t.Helper()
	dir := t.TempDir()
	file := filepath.Join(dir, "redis.conf")
	if err := os.WriteFile(file, []byte(s.config), 0o600); err != nil {
		t.Fatal(err)
	}
	cmd := exec.Command(Program(t, "redis-server"), append([]string{file}, s.flags...)...)
	cmd.Dir, s.process, s.frozen = dir, cmd, false
	stdout, err := cmd.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	cmd.Stderr = cmd.Stdout
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	kill := func() { _ = cmd.Process.Kill() }
	t.Cleanup(func() {
		kill()
		_ = cmd.Wait()
	})
	defer time.AfterFunc(redisPatience, kill).Stop()
	for lines := bufio.NewScanner(stdout); lines.Scan(); {
		output += lines.Text() + "\n"
		if strings.Contains(lines.Text(), "Ready to accept connections") || strings.Contains(lines.Text(), "+monitor master") {
			go func() { _, _ = io.Copy(io.Discard, stdout) }()
			return output, true
		}
	}
	return output, false
}

func freePort(t testing.TB) string {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	return fmt.Sprint(l.Addr().(*net.TCPAddr).Port)
}
