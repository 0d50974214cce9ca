package bench

import (
	"math"
	"strings"
	"testing"

	"github.com/mcptt/mcptt/internal/cli/bench/target"
)

func TestSearchFindsTheHighestLoadToWithinAnEighth(t *testing.T) {
	for limit := range 4000 {
		got, err := search(50, 3200, func(groups int) (bool, error) { return groups <= limit, nil })
		want := min(limit, 3200)
		if limit < 50 {
			want = 0
		}
		if err != nil || got > want || got < want*7/8 {
			t.Fatalf("with a limit of %d: got %d, %v", limit, got, err)
		}
	}
}

func TestDriftSeesALeakButNotASpike(t *testing.T) {
	if got := drift([]float64{100, 100, 100, 110, 120, 130, 150, 150, 160}); got != 50 {
		t.Errorf("a leak: got %v%%", got)
	}
	if got := drift([]float64{100, 100, 100, 100, 100, 100, 100, 900, 100}); got != 0 {
		t.Errorf("a spike: got %v%%", got)
	}
	if got := drift([]float64{100, 100, 100}); !math.IsNaN(got) {
		t.Errorf("too few samples: got %v%%", got)
	}
}

// One fleet is installed for all scenarios, so a name must mean one team.
func TestScenariosAgreeOnTheirTeams(t *testing.T) {
	for _, scale := range []float64{0.001, 1, 10} {
		named := map[string]target.Team{}
		for _, s := range scenarios() {
			for _, team := range s.teams(options{Scale: scale}) {
				if other, ok := named[team.Name]; ok && other != team || team.Size < 1 || team.Size > maxMembers {
					t.Errorf("%s at scale %g has %+v, beside %+v", s.name, scale, team, other)
				}
				named[team.Name] = team
			}
		}
	}
}

func TestBadSettingsAreNamed(t *testing.T) {
	for args, want := range map[string]string{
		"vioce":                    `"vioce" is no scenario`,
		"--listeners 10000":        "--listeners",
		"voice --scale NaN":        "--scale",
		"voice -o yaml":            "--output",
		"voice --replicas 2":       "needs --redis",
		"voice --token-command ls": "need --servers",
		"load --groups 1":          "--groups",
	} {
		cmd := Command()
		cmd.SilenceErrors, cmd.SilenceUsage = true, true
		cmd.SetArgs(append(strings.Fields(args), "--write-fleet", t.TempDir()))
		if err := cmd.Execute(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", args, err, want)
		}
	}
}
