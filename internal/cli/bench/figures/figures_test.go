package figures

import (
	"encoding/json"
	"encoding/xml"
	"math"
	"testing"
	"time"
)

func upTo(ms int) *Delays {
	d := new(Delays)
	for n := 1; n <= ms; n++ {
		d.Add(time.Duration(n) * time.Millisecond)
	}
	return d
}

func TestPercentilesErrUpwardsByAtMostOnePercent(t *testing.T) {
	var d Delays
	d.Take(upTo(200))
	for _, percent := range []int{1, 50, 95, 99, 100} {
		if got, want := d.Percentile(percent), float64(2*percent); got < want || got > want*1.01 {
			t.Errorf("p%d is %v, want %v", percent, got, want)
		}
	}
}

func TestOnlyWhatIsMeasuredAndMetPasses(t *testing.T) {
	lossy := upTo(3)
	lossy.Fail(1)
	for name, c := range map[string]struct {
		fill func(*Result)
		want bool
	}{
		"at the target":      {func(r *Result) { r.Judge("x", 1.5, "", 1.5) }, true},
		"over it":            {func(r *Result) { r.Judge("x", 1.51, "", 1.5) }, false},
		"no baseline":        {func(r *Result) { r.Judge("x", math.NaN(), "", 1.5) }, false},
		"no target":          {func(r *Result) { r.Show("x", math.NaN(), "") }, true},
		"quick":              {func(r *Result) { r.Delays = []Spread{upTo(3).Within("x", 5)} }, true},
		"slow":               {func(r *Result) { r.Delays = []Spread{upTo(6).Within("x", 5)} }, false},
		"quick, with a loss": {func(r *Result) { r.Delays = []Spread{lossy.Within("x", 5)} }, false},
		"no samples":         {func(r *Result) { r.Delays = []Spread{upTo(0).Within("x", 5)} }, false},
		"cut short":          {func(r *Result) { r.Error = "x" }, false},
	} {
		var r Result
		c.fill(&r)
		if _, err := json.Marshal(r); err != nil || r.Passed() != c.want {
			t.Errorf("%s: passed is %t, and JSON gives %v", name, r.Passed(), err)
		}
	}
}

func TestPlotRisesWithTheDelay(t *testing.T) {
	var svg struct {
		Points []struct {
			X    float64 `xml:"cx,attr"`
			Y    float64 `xml:"cy,attr"`
			Fill string  `xml:"fill,attr"`
		} `xml:"circle"`
	}
	err := xml.Unmarshal(Plot([]Step{
		{Groups: 200, Delays: []Spread{upTo(900).Spread("a < b")}},
		{Groups: 100, Sustained: true, Delays: []Spread{upTo(2).Spread("a < b")}},
		{Groups: 400, Delays: []Spread{upTo(0).Spread("a < b")}},
	}), &svg)
	if p := svg.Points; err != nil || len(p) != 2 || p[0].X >= p[1].X || p[0].Y <= p[1].Y || p[0].Fill == "white" || p[1].Fill != "white" {
		t.Errorf("got %+v, %v", p, err)
	}
}
