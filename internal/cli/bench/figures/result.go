package figures

import (
	"fmt"
	"io"
	"math"
	"strconv"
	"text/tabwriter"
)

// Verdict says how a figure stands to its target. It is empty for one that has none.
type Verdict string

// The verdicts.
const (
	Met         Verdict = "met"
	Missed      Verdict = "MISSED"
	NotMeasured Verdict = "NOT MEASURED"
)

// Figure is one number.
type Figure struct {
	Name string `json:"name"`
	// Value is nil if it was not measured.
	Value   *float64 `json:"value"`
	Unit    string   `json:"unit,omitempty"`
	AtMost  *float64 `json:"at_most,omitempty"`
	Verdict Verdict  `json:"verdict,omitempty"`
}

// Spread sums a histogram up, in milliseconds.
type Spread struct {
	Name  string   `json:"name"`
	Count int      `json:"count"`
	Lost  int      `json:"lost"`
	P50   *float64 `json:"p50_ms"`
	P95   *float64 `json:"p95_ms"`
	P99   *float64 `json:"p99_ms"`
	// AtMost is the target for P99. Any loss misses it too.
	AtMost  *float64 `json:"p99_at_most_ms,omitempty"`
	Verdict Verdict  `json:"verdict,omitempty"`
}

// Step is one load of a ramp.
type Step struct {
	Groups    int      `json:"groups"`
	Sustained bool     `json:"sustained"`
	Cores     *float64 `json:"server_cores"`
	Delays    []Spread `json:"delays"`
}

// Result is what one scenario has found.
type Result struct {
	Scenario string   `json:"scenario"`
	Figures  []Figure `json:"figures"`
	Delays   []Spread `json:"delays,omitempty"`
	Ramp     []Step   `json:"ramp,omitempty"`
	Notes    []string `json:"notes,omitempty"`
	// Error is why the scenario did not run to its end.
	Error string `json:"error,omitempty"`
}

// Number returns nil for what is not a finite number: NaN stands for "not measured", and spreads through sums and ratios.
func Number(value float64) *float64 {
	if math.IsNaN(value) || math.IsInf(value, 0) {
		return nil
	}
	return &value
}

func judge(value *float64, atMost float64) Verdict {
	switch {
	case value == nil:
		return NotMeasured
	case *value > atMost:
		return Missed
	}
	return Met
}

// Show adds a figure that has no target.
func (r *Result) Show(name string, value float64, unit string) {
	r.Figures = append(r.Figures, Figure{Name: name, Value: Number(value), Unit: unit})
}

// Judge adds a figure that must not exceed a target.
func (r *Result) Judge(name string, value float64, unit string, atMost float64) {
	r.Figures = append(r.Figures, Figure{name, Number(value), unit, &atMost, judge(Number(value), atMost)})
}

// Note adds a remark.
func (r *Result) Note(format string, args ...any) {
	r.Notes = append(r.Notes, fmt.Sprintf(format, args...))
}

// Spread sums the delays up without a target.
func (d *Delays) Spread(name string) Spread {
	return Spread{Name: name, Count: d.Count(), Lost: int(d.Failed), P50: Number(d.Percentile(50)), P95: Number(d.Percentile(95)), P99: Number(d.Percentile(99))}
}

// Within sums the delays up, and judges them against a p99 in milliseconds.
func (d *Delays) Within(name string, p99 float64) Spread {
	s := d.Spread(name)
	if s.AtMost, s.Verdict = &p99, judge(s.P99, p99); s.Lost > 0 {
		s.Verdict = Missed
	}
	return s
}

// Passed reports whether the scenario ran to its end, and every target was measured and met.
func (r *Result) Passed() bool {
	passed := r.Error == ""
	for _, f := range r.Figures {
		passed = passed && (f.Verdict == "" || f.Verdict == Met)
	}
	for _, s := range r.Delays {
		passed = passed && (s.Verdict == "" || s.Verdict == Met)
	}
	return passed
}

func text(value *float64) string {
	switch {
	case value == nil:
		return "-"
	case *value == math.Trunc(*value) || math.Abs(*value) >= 100:
		return strconv.FormatFloat(*value, 'f', 0, 64)
	}
	return strconv.FormatFloat(*value, 'f', 2, 64)
}

func target(atMost *float64) string {
	if atMost == nil {
		return ""
	}
	return "at most " + text(atMost)
}

// WriteTable writes the result for people to read.
func (r *Result) WriteTable(out io.Writer) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintf(w, "\n== %s\n", r.Scenario)
	for _, f := range r.Figures {
		fmt.Fprintf(w, "%s\t%s %s\t%s\t%s\n", f.Name, text(f.Value), f.Unit, target(f.AtMost), f.Verdict)
	}
	if len(r.Delays) > 0 {
		fmt.Fprintln(w, "\ndelay in ms\tcount\tlost\tp50\tp95\tp99\t\t")
	}
	for _, s := range r.Delays {
		fmt.Fprintf(w, "%s\t%d\t%d\t%s\t%s\t%s\t%s\t%s\n", s.Name, s.Count, s.Lost, text(s.P50), text(s.P95), text(s.P99), target(s.AtMost), s.Verdict)
	}
	if len(r.Ramp) > 0 {
		fmt.Fprintln(w)
	}
	for _, step := range r.Ramp {
		fmt.Fprintln(w, step)
	}
	for _, note := range r.Notes {
		fmt.Fprintln(w, "Note:", note)
	}
	if r.Error != "" {
		fmt.Fprintln(w, "FAILED:", r.Error)
	}
	return w.Flush()
}

func (s Step) String() string {
	line := fmt.Sprintf("%d groups, %s cores, sustained %t; p99 in ms (lost):", s.Groups, text(s.Cores), s.Sustained)
	for _, d := range s.Delays {
		line += fmt.Sprintf(" %s %s (%d)", d.Name, text(d.P99), d.Lost)
	}
	return line
}
