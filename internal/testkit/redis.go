package testkit

import (
	"bufio"
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"os/exec"
	"strings"
	"testing"
	"time"
)

// Redis starts an empty redis-server on a free loopback port, with a random
// password, and stops it when the test ends. It skips the test without one.
func Redis(t testing.TB) (url string) {
	t.Helper()
	program, password := Program(t, "redis-server"), rand.Text()
	var output string
	// Another process can take the port before Redis binds it.
	for range 5 {
		var ready bool
		port := freePort(t)
		if output, ready = startRedis(t, program, port, password); ready {
			return fmt.Sprintf("redis://:%s@127.0.0.1:%s", password, port)
		}
	}
	t.Fatalf("redis-server did not start:\n%s", output)
	return ""
}

func startRedis(t testing.TB, program, port, password string) (output string, ready bool) {
	t.Helper()
	cmd := exec.Command(program, "--bind", "127.0.0.1", "--port", port, "--requirepass", password, "--save", "", "--dir", t.TempDir())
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
	defer time.AfterFunc(30*time.Second, kill).Stop()
	for lines := bufio.NewScanner(stdout); lines.Scan(); {
		output += lines.Text() + "\n"
		if strings.Contains(lines.Text(), "Ready to accept connections") {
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
