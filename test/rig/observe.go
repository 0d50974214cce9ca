package rig

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
)

// Log keeps what a system logs. Its end is shown if the test fails, and a logged panic fails the test.
type Log struct {
	mu   sync.Mutex
	text bytes.Buffer

	parsing sync.Mutex
	// records are those of the text up to parsed. Tests poll them, so each line is decoded once.
	records []Record
	parsed  int
}

// NewLog returns an empty log.
func NewLog(t testing.TB, name string) *Log {
	l := &Log{}
	t.Cleanup(func() {
		text := l.String()
		if strings.Contains(text, "panic: ") || strings.Contains(text, "DATA RACE") {
			t.Errorf("%s had a panic or a data race", name)
		}
		if t.Failed() {
			t.Logf("the log of %s ends:\n%s", name, text[max(0, len(text)-6000):])
		}
	})
	return l
}

func (l *Log) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *Log) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// Record is one line of a JSON log, with each value as text.
type Record map[string]string

// Records returns the records whose values are as given in pairs, such as "msg", "refused".
func (l *Log) Records(pairs ...string) (records []Record) {
	for _, record := range l.all() {
		matches := true
		for pair := range slices.Chunk(pairs, 2) {
			matches = matches && record[pair[0]] == pair[1]
		}
		if matches {
			records = append(records, record)
		}
	}
	return records
}

func (l *Log) all() []Record {
	l.parsing.Lock()
	defer l.parsing.Unlock()
	l.mu.Lock()
	fresh := bytes.Clone(l.text.Bytes()[l.parsed:])
	l.mu.Unlock()
	for line := range bytes.Lines(fresh[:bytes.LastIndexByte(fresh, '\n')+1]) {
		l.parsed += len(line)
		var fields map[string]any
		if json.Unmarshal(line, &fields) != nil {
			continue
		}
		record := Record{}
		for key, value := range fields {
			record[key] = fmt.Sprint(value)
		}
		l.records = append(l.records, record)
	}
	return l.records
}

// Await returns the first record that matches, once there is one.
func (l *Log) Await(t testing.TB, pairs ...string) Record {
	t.Helper()
	Eventually(t, func() error {
		if len(l.Records(pairs...)) == 0 {
			return fmt.Errorf("nothing was logged with %q", pairs)
		}
		return nil
	})
	return l.Records(pairs...)[0]
}

// AwaitText waits until the log has each of the parts.
func (l *Log) AwaitText(t testing.TB, parts ...string) {
	t.Helper()
	for _, part := range parts {
		Eventually(t, func() error {
			if text := l.String(); !strings.Contains(text, part) {
				return fmt.Errorf("%q is not in:\n%s", part, text)
			}
			return nil
		})
	}
}

// Get returns the status and body at a path of a service's HTTP address.
func Get(t testing.TB, address, path string) (int, string) {
	t.Helper()
	req, err := http.NewRequestWithContext(Context(t), http.MethodGet, "http://"+address+path, nil)
	Must(t, err)
	req.Close = true
	req.Header.Set("Accept-Encoding", "identity") // compressing costs more than gathering the metrics
	res, err := http.DefaultClient.Do(req)
	Must(t, err)
	defer res.Body.Close()
	body, err := io.ReadAll(res.Body)
	Must(t, err)
	return res.StatusCode, string(body)
}

// Metric returns the sum of the series at an HTTP address that have the name and every label.
func Metric(t testing.TB, address, name string, labels ...string) (sum float64) {
	t.Helper()
	_, text := Get(t, address, "/metrics")
	for line := range strings.Lines(text) {
		named := strings.HasPrefix(line, name+"{") || strings.HasPrefix(line, name+" ")
		if named && !slices.ContainsFunc(labels, func(label string) bool { return !strings.Contains(line, label) }) {
			value, err := strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndexByte(line, ' '):]), 64)
			Must(t, err)
			sum += value
		}
	}
	return sum
}

// AwaitMetric waits until Metric returns what is wanted.
func AwaitMetric(t testing.TB, address, name string, want float64, labels ...string) {
	t.Helper()
	Eventually(t, func() error {
		if got := Metric(t, address, name, labels...); got != want {
			return fmt.Errorf("%s%v is %v, want %v", name, labels, got, want)
		}
		return nil
	})
}
