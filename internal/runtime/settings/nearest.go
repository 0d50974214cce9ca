package settings

import (
	"maps"
	"math"
	"slices"

	"github.com/agnivade/levenshtein"
	"github.com/spf13/pflag"
)

// nearest returns the known name that is spelt most like name, or "" if none is known.
func nearest(name string, known map[string]*pflag.Flag) string {
	best, least := "", math.MaxInt
	for _, candidate := range slices.Sorted(maps.Keys(known)) {
		if d := distance(name, candidate); d < least {
			best, least = candidate, d
		}
	}
	return best
}

// nearMiss allows one slip in a short name, since two turn DATA into NATS.
func nearMiss(name, meant string) bool {
	const short = 5
	d := distance(name, meant)
	return meant != "" && (d <= 1 || d == 2 && len(meant) > short)
}

// distance counts slips of the finger. Two letters that changed places are one slip.
func distance(a, b string) int {
	d := levenshtein.ComputeDistance(a, b)
	if d == 2 && slices.Equal(slices.Sorted(slices.Values([]rune(a))), slices.Sorted(slices.Values([]rune(b)))) {
		return 1
	}
	return d
}
