package delays

import (
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

func TestEachDelayIsInOneBucket(t *testing.T) {
	registry := prometheus.NewRegistry()
	histogram := New(registry, mcpttv1.DelayKind_DELAY_KIND_END_TO_END_ACCESS)
	for _, seconds := range []float64{0, 0.2, 0.3, 0.31, 60} {
		histogram.Observe(seconds)
	}
	families, err := registry.Gather()
	if err != nil {
		t.Fatal(err)
	}
	got := Read(families[0].GetMetric()[0])
	if got.GetKind() != mcpttv1.DelayKind_DELAY_KIND_END_TO_END_ACCESS || len(got.GetCounts()) != len(got.GetBounds())+1 || got.GetCounts()[len(got.GetBounds())] != 1 {
		t.Fatalf("got %v", got)
	}
	want := map[float64]uint64{10e-6: 1, 0.3: 2, 0.5: 1}
	for i, bound := range got.GetBounds() {
		if got.GetCounts()[i] != want[bound] {
			t.Errorf("%d up to %v, want %d", got.GetCounts()[i], bound, want[bound])
		}
	}
}
