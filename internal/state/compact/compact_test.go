package compact

import (
	"runtime"
	"testing"

	"google.golang.org/protobuf/types/known/wrapperspb"
)

func TestAMessageIsSharedWhileInUseAndOutlastsACollection(t *testing.T) {
	m := Of(wrapperspb.String("kept"))
	runtime.GC()
	if m.decoded.Value() != nil {
		t.Error("the decoded form is still in memory")
	}
	first := m.Load()
	if runtime.GC(); first.GetValue() != "kept" || m.Load() != first {
		t.Errorf("got %v, and then another", first)
	}
}

func BenchmarkLoad(b *testing.B) {
	m := Of(wrapperspb.String("kept"))
	for b.Loop() {
		m.Load()
	}
}
