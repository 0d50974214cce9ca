package target

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"runtime/pprof"
)

// probeVariable names the benchmark's private folder. It is no MCPTT_ setting, so that replicas inherit it.
const probeVariable = "MCPTTBENCH_PROBE"

func probeSocket(dir string, pid int) string { return filepath.Join(dir, fmt.Sprintf("%d.sock", pid)) }

// ServeProbe lets the benchmark that has started this process profile it, over a Unix socket. In any other process it does nothing.
func ServeProbe() {
	dir := os.Getenv(probeVariable)
	if dir == "" {
		return
	}
	listener, err := net.Listen("unix", probeSocket(dir, os.Getpid()))
	if err != nil {
		fmt.Fprintln(os.Stderr, "the benchmark's probe:", err)
		return
	}
	var cpu bytes.Buffer
	mux := http.NewServeMux()
	mux.HandleFunc("/collect", func(http.ResponseWriter, *http.Request) {
		runtime.GC()
		runtime.GC() // a sync.Pool is emptied by the second
	})
	mux.HandleFunc("/start", func(w http.ResponseWriter, _ *http.Request) {
		if err := pprof.StartCPUProfile(&cpu); err != nil {
			http.Error(w, err.Error(), http.StatusConflict)
		}
	})
	mux.HandleFunc("/cpu", func(w http.ResponseWriter, _ *http.Request) {
		pprof.StopCPUProfile()
		_, _ = cpu.WriteTo(w) // the reader notices a short body
	})
	mux.HandleFunc("/heap", func(w http.ResponseWriter, _ *http.Request) {
		runtime.GC()
		_ = pprof.WriteHeapProfile(w) // likewise
	})
	go func() { _ = (&http.Server{Handler: mux, ReadHeaderTimeout: askTime}).Serve(listener) }() // it ends with the process
}

func (s *System) ask(ctx context.Context, p process, what string) ([]byte, error) {
	dial := func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", probeSocket(s.dir, p.pid))
	}
	return get(ctx, &http.Client{Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true}}, "http://probe/"+what)
}

// Profile profiles the CPU of each process during work, and its heap afterwards, into PREFIX.PROCESS.cpu.pprof and .heap.pprof.
func (s *System) Profile(ctx context.Context, prefix string, work func() error) error {
	for _, p := range s.processes {
		if _, err := s.ask(ctx, p, "start"); err != nil {
			return fmt.Errorf("--profile: %w", err)
		}
	}
	failed := work()
	for _, kind := range [...]string{"cpu", "heap"} {
		for _, p := range s.processes {
			profile, err := s.ask(ctx, p, kind)
			if err == nil {
				err = os.WriteFile(fmt.Sprintf("%s.%s.%s.pprof", prefix, p.name, kind), profile, 0o600)
			}
			if err != nil {
				return errors.Join(failed, fmt.Errorf("--profile: %w", err))
			}
		}
	}
	return failed
}
