// Package baseline measures what other programs take for like work on the same machine.
package baseline

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/mcptt/mcptt/internal/cli/bench/target"
)

const startTime = 10 * time.Second

// Program is another program, in a process group and a folder of its own.
type Program struct {
	cmd *exec.Cmd
	log *os.File
}

// Find looks in /usr/sbin too, which is not on every user's path.
func Find(name string) (string, error) {
	for _, candidate := range [...]string{name, "/usr/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("%s is not installed", name)
}

// Start runs a program until Stop.
func Start(name string, args ...string) (*Program, error) {
	path, err := Find(name)
	if err != nil {
		return nil, err
	}
	p := &Program{cmd: exec.Command(path, args...)}
	if p.cmd.Dir, err = os.MkdirTemp("", "mcptt-bench-"); err != nil {
		return nil, err
	}
	if p.log, err = os.Create(filepath.Join(p.cmd.Dir, "log")); err == nil {
		p.cmd.Stdout, p.cmd.Stderr, p.cmd.SysProcAttr = p.log, p.log, &syscall.SysProcAttr{Setpgid: true}
		err = p.cmd.Start()
	}
	if err != nil {
		_ = os.RemoveAll(p.cmd.Dir) // it is in the temporary folder
		return nil, err
	}
	return p, nil
}

// Stop kills the program and its children.
func (p *Program) Stop() {
	_, _ = syscall.Kill(-p.cmd.Process.Pid, syscall.SIGKILL), p.cmd.Wait() // it reports the kill
	p.log.Close()
	_ = os.RemoveAll(p.cmd.Dir) // it is in the temporary folder
}

// CPU returns the seconds that the program and its children have used, or NaN.
func (p *Program) CPU() float64 {
	pids := []int{p.cmd.Process.Pid}
	files, _ := filepath.Glob("/proc/[0-9]*/stat") // the pattern is good
	for _, file := range files {
		stat, _ := os.ReadFile(file) // a process that has ended is no child
		fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
		if pid, err := strconv.Atoi(filepath.Base(filepath.Dir(file))); err == nil && len(fields) > 1 && fields[1] == strconv.Itoa(pids[0]) {
			pids = append(pids, pid)
		}
	}
	return target.ProcessCPU(pids...)
}

// await sends a datagram until the program answers it.
func (p *Program) await(ctx context.Context, conn net.Conn, ping string) error {
	for end := time.Now().Add(startTime); time.Now().Before(end) && ctx.Err() == nil; time.Sleep(50 * time.Millisecond) {
		if _, err := exchange(conn, ping, time.Second); err == nil {
			return nil
		}
	}
	log, _ := os.ReadFile(p.log.Name()) // it only adds to the error
	return fmt.Errorf("%s did not start: %s", filepath.Base(p.cmd.Path), bytes.TrimSpace(log[max(0, len(log)-500):]))
}

func exchange(conn net.Conn, request string, limit time.Duration) (string, error) {
	_ = conn.SetDeadline(time.Now().Add(limit)) // the write fails too if it is closed
	if _, err := conn.Write([]byte(request)); err != nil {
		return "", err
	}
	reply := make([]byte, 8192)
	n, err := conn.Read(reply)
	return string(reply[:n]), err
}

// freePorts returns different UDP ports that are free on loopback.
func freePorts(count int) (ports []string, err error) {
	for range count {
		conn, err := net.ListenPacket("udp4", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		defer conn.Close()
		_, port, _ := net.SplitHostPort(conn.LocalAddr().String())
		ports = append(ports, port)
	}
	return ports, nil
}
