package roster

import (
	"fmt"
	"testing"
	"time"
)

func TestWhenAMemberCountsAsLost(t *testing.T) {
	const step = 100 * time.Millisecond
	beating := func(tick int) []sighting { return []sighting{{Member{Name: "b", Instance: "1"}, uint64(tick)}} }
	until := func(last int, then func(tick int) []sighting) func(int) []sighting {
		return func(tick int) []sighting {
			if tick <= last {
				return beating(tick)
			}
			return then(tick)
		}
	}
	still := func(int) []sighting { return beating(20) }
	absent := func(int) []sighting { return nil }
	for name, c := range map[string]struct {
		roster func(tick int) []sighting
		// blind is the ticks at which the store cannot be read, and wiped the one at which it has lost its data.
		blind [2]int
		wiped int
		want  int
	}{
		"it beats":                            {roster: beating, want: -1},
		"it falls silent":                     {roster: until(20, still), want: 27},
		"it leaves":                           {roster: until(20, absent), want: 21},
		"it is started again":                 {roster: until(20, func(tick int) []sighting { return []sighting{{Member{Name: "b", Instance: "2"}, uint64(tick)}} }), want: 21},
		"it was dead from the start":          {roster: still, want: 7},
		"it dies during an outage":            {roster: until(20, still), blind: [2]int{21, 50}, want: 78},
		"it dies soon after an outage":        {roster: until(55, func(int) []sighting { return beating(55) }), blind: [2]int{21, 50}, want: 62},
		"only a held-up write of its arrives": {roster: until(51, func(int) []sighting { return beating(51) }), blind: [2]int{21, 50}, want: 78},
		"it is slow to find the store":        {roster: until(20, func(tick int) []sighting { return beating(max(20, tick-70+20)) }), blind: [2]int{21, 50}, want: -1},
		"the store comes back empty":          {roster: until(20, func(tick int) []sighting { return beating(tick)[:min(1, tick/40)] }), wiped: 21, want: -1},
		"it is missing from an empty one":     {roster: until(20, absent), wiped: 21, want: 49},
	} {
		v, got := newView(7*step), -1
		for tick := range 200 {
			if tick >= c.blind[0] && tick < c.blind[1] {
				continue
			}
			if n := v.observe(time.Unix(1, 0).Add(time.Duration(tick)*step), c.roster(tick), tick > 0 && tick == c.wiped); len(n.lost) > 0 {
				if got >= 0 {
					t.Errorf("%s: lost twice", name)
				}
				got = tick
			}
		}
		if got != c.want || v.gone("", "b", "1") != (c.want >= 0) {
			t.Errorf("%s: lost at tick %d, want %d", name, got, c.want)
		}
	}
}

func TestPickSpreadsSubjectsAndMovesFew(t *testing.T) {
	three := []Member{{Name: "a"}, {Name: "b"}, {Name: "c"}}
	two := []Member{{Name: "c", Draining: true}, {Name: "b"}, {Name: "a"}}
	shares := map[string]int{}
	for i := range 900 {
		before, _ := Pick(three, fmt.Sprint(i))
		after, _ := Pick(two, fmt.Sprint(i))
		if shares[before.Name]++; after.Name == "c" || before.Name != "c" && before != after {
			t.Fatalf("subject %d went from %s to %s", i, before.Name, after.Name)
		}
	}
	if min(shares["a"], shares["b"], shares["c"]) < 250 {
		t.Errorf("shares: %v", shares)
	}
}
