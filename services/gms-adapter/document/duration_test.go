package document

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestParseDuration(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"PT30S":                   30 * time.Second,
		"pt1m":                    time.Minute,
		"PT0S":                    0,
		"P1D":                     24 * time.Hour,
		"P0Y0M1DT2H3M4.5S":        26*time.Hour + 3*time.Minute + 4500*time.Millisecond,
		"PT90M":                   90 * time.Minute,
		"PT.25S":                  250 * time.Millisecond,
		"PT1.S":                   time.Second,
		"PT0.0000000019S":         time.Nanosecond,
		"PT9223372036.854775807S": math.MaxInt64,
	} {
		if got, err := parseDuration(text); err != nil || got != want {
			t.Errorf("%s = %v, %v; want %v", text, got, err, want)
		}
	}
}

func TestParseDurationRefuses(t *testing.T) {
	for cause, texts := range map[string][]string{
		"is not a duration": {"", "30", "30s", "P", "PT", "P1DT", "P30S", "PT1S1M", "PT1.5M", "PT1,5S", "PT.S", "-PT1S", "PT-1S", "P1W"},
		"years or months":   {"P1M", "P1Y", "P10MT1S"},
		"292 years":         {"PT9223372036.854775808S", "P106752D", "P106751DT24H", "PT99999999999999999999S"},
	} {
		for _, text := range texts {
			if got, err := parseDuration(text); err == nil || !strings.Contains(err.Error(), cause) {
				t.Errorf("%q = %v, %v; want an error with %q", text, got, err, cause)
			}
		}
	}
}

func spell(d time.Duration) string {
	const day = 24 * time.Hour
	return fmt.Sprintf("P%dDT%dH%dM%d.%09dS", d/day, d%day/time.Hour, d%time.Hour/time.Minute, d%time.Minute/time.Second, d%time.Second)
}

func TestDurationRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := time.Duration(rapid.Int64Min(0).Draw(t, "duration"))
		if got, err := parseDuration(spell(want)); err != nil || got != want {
			t.Fatalf("%s = %v, %v", spell(want), got, err)
		}
	})
}

func FuzzDuration(f *testing.F) {
	for _, seed := range []string{"PT30S", "P0Y0M1DT2H3M4.5S", "PT.5S", "P106751DT23H47M16.854775807S"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		d, err := parseDuration(text)
		if err != nil {
			return
		}
		if again, err := parseDuration(spell(d)); err != nil || again != d {
			t.Fatalf("%q = %v, but %s = %v, %v", text, d, spell(d), again, err)
		}
	})
}
