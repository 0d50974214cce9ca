package target

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"net/url"
	"runtime"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const askTime = time.Minute

// process is one of a system's. An operator's has only metrics.
type process struct {
	name, metrics string
	pid           int
}

// Metrics is each metric's sum over all labels and processes.
type Metrics map[string]float64

// Get returns NaN for a metric that no process has.
func (m Metrics) Get(name string) float64 {
	if value, ok := m[name]; ok {
		return value
	}
	return math.NaN()
}

func (m Metrics) add(exposition string) {
	for line := range strings.Lines(exposition) {
		name, rest := line, ""
		if end := strings.IndexAny(line, "{ "); end > 0 {
			name, rest = line[:end], line[max(end, strings.LastIndexByte(line, '}')+1):]
		}
		if fields := strings.Fields(rest); len(fields) > 0 && name != "#" {
			if value, err := strconv.ParseFloat(fields[0], 64); err == nil {
				m[name] += value
			}
		}
	}
}

func get(ctx context.Context, client *http.Client, address string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, askTime)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, err
	}
	res, err := client.Do(req)
	if err != nil {
		return nil, err
	}
	defer res.Body.Close()
	if res.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s: %s", req.URL.Redacted(), res.Status)
	}
	return io.ReadAll(res.Body)
}

// Metrics is empty if any process does not answer, since a part of a sum would flatter the system.
func (s *System) Metrics(ctx context.Context) Metrics {
	m := Metrics{}
	for _, p := range s.processes {
		text, err := get(ctx, http.DefaultClient, p.metrics)
		if err != nil {
			fmt.Fprintln(s.log, "no metrics:", err)
			return nil
		}
		m.add(string(text))
	}
	return m
}

// ProcessCPU returns the seconds of user and system time that the processes have used, or NaN.
// It reads Linux's clock for each, which is exact and costs them nothing.
func ProcessCPU(pids ...int) (seconds float64) {
	for _, pid := range pids {
		var t unix.Timespec
		const scheduled = 2 // clock_getcpuclockid(3)
		if runtime.GOOS != "linux" || pid == 0 || unix.ClockGettime(int32(^pid<<3|scheduled), &t) != nil {
			return math.NaN()
		}
		seconds += time.Duration(t.Nano()).Seconds()
	}
	return seconds
}

// CPU returns the seconds of user and system time that all services have used, or NaN.
func (s *System) CPU(ctx context.Context) (seconds float64) {
	if s.up == nil || runtime.GOOS != "linux" {
		return s.Metrics(ctx).Get("process_cpu_seconds_total")
	}
	for _, p := range s.processes {
		seconds += ProcessCPU(p.pid)
	}
	return seconds
}

// Memory is in bytes, of all services together.
type Memory struct {
	// Live is the heap and the goroutines' stacks after a collection. In an operator's system none is forced, so it has garbage too.
	Live float64
	// Resident is the RSS before that collection.
	Resident float64
}

// Memory makes the services collect their garbage, if they are the benchmark's own.
func (s *System) Memory(ctx context.Context) Memory {
	resident := s.Metrics(ctx).Get("process_resident_memory_bytes")
	for _, p := range s.processes {
		if p.pid == 0 {
			continue
		}
		if _, err := s.ask(ctx, p, "collect"); err != nil {
			fmt.Fprintln(s.log, "no collection:", err)
			return Memory{math.NaN(), resident}
		}
	}
	m := s.Metrics(ctx)
	return Memory{m.Get("go_memstats_heap_alloc_bytes") + m.Get("go_memstats_stack_inuse_bytes"), resident}
}

// Redis returns the seconds of CPU and the bytes that Redis says it uses. They are NaN unless it is one server without TLS.
func (s *System) Redis(ctx context.Context) (cpu, memory float64) {
	info := redisInfo(ctx, s.options.Redis)
	return info.Get("used_cpu_sys") + info.Get("used_cpu_user"), info.Get("used_memory")
}

func redisInfo(ctx context.Context, address string) Metrics {
	u, err := url.Parse(address)
	if err != nil || u.Scheme != "redis" {
		return nil
	}
	if u.Port() == "" {
		u.Host = net.JoinHostPort(u.Hostname(), "6379")
	}
	conn, err := (&net.Dialer{Timeout: askTime}).DialContext(ctx, "tcp", u.Host)
	if err != nil {
		return nil
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(askTime)) // it is open
	if password, ok := u.User.Password(); ok {
		user := u.User.Username()
		if user == "" {
			user = "default"
		}
		fmt.Fprintf(conn, "*3\r\n$4\r\nAUTH\r\n$%d\r\n%s\r\n$%d\r\n%s\r\n", len(user), user, len(password), password)
	}
	fmt.Fprint(conn, "INFO\r\nQUIT\r\n")
	info := Metrics{}
	for lines := bufio.NewScanner(conn); lines.Scan(); {
		info.add(strings.Replace(lines.Text(), ":", " ", 1))
	}
	return info
}
