package target

import (
	"fmt"
	"io"
	"math"
	"net/http"
	"net/http/httptest"
	"testing"
)

func TestMetricsAreSummedOrNotMeasured(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/metrics" {
			w.WriteHeader(http.StatusNotFound)
		}
		fmt.Fprint(w, "# TYPE calls gauge\ncalls{service=\"a } b\"} 2\ncalls{service=\"c\"} 3\nprocess_cpu_seconds_total 1.5e+01\n")
	}))
	defer server.Close()
	open := func(paths ...string) *System {
		o := Options{Access: Access{Servers: []string{server.Listener.Addr().String()}}}
		for _, path := range paths {
			o.Metrics = append(o.Metrics, server.URL+path)
		}
		s, err := Open(t.Context(), o, nil, io.Discard)
		if err != nil {
			t.Fatal(err)
		}
		return s
	}
	both := open("/metrics", "/metrics")
	if calls, cpu := both.Metrics(t.Context()).Get("calls"), both.CPU(t.Context()); calls != 10 || cpu != 30 {
		t.Errorf("got %v calls and %v s, want 10 and 30", calls, cpu)
	}
	if cpu := open("/metrics", "/gone").CPU(t.Context()); !math.IsNaN(cpu) {
		t.Errorf("with one process missing: got %v s", cpu)
	}
}
