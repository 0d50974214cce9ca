package noncontrolling

import (
	"testing"
	"time"

	"github.com/mcptt/mcptt/internal/state/statepb"
)

func TestOnlyUnbrokenSilenceFreesAMark(t *testing.T) {
	q, m, again := silence{}, marking{"storm", 1}, marking{"storm", 2}
	for _, step := range []struct {
		marking
		minute          int
		answered, freed bool
	}{{m, 0, false, false}, {m, 2, false, false}, {m, 3, true, false}, {m, 4, false, false}, {m, 6, false, false}, {again, 7, false, false}, {m, 7, false, true}} {
		if freed := q.outlasted(step.marking, step.answered, time.Unix(60*int64(step.minute), 0)); freed != step.freed {
			t.Errorf("%+v: freed is %v", step, freed)
		}
	}
}

func TestExaminedMarkingDoesNotCoverALaterOne(t *testing.T) {
	mark := &statepb.Regrouped{Regroup: "storm", Since: 2}
	for m, want := range map[marking]bool{{"storm", 2}: true, {"storm", 0}: true, {"storm", 1}: false, {"flood", 2}: false} {
		if m.covers(mark) != want {
			t.Errorf("%v covers it: %v", m, !want)
		}
	}
}
