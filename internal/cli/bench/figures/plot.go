package figures

import (
	"bytes"
	"fmt"
	"html"
	"math"
	"slices"
)

// The plot's frame, in pixels, and its delays, as powers of ten of a millisecond.
const (
	left, right, top, bottom = 70.0, 570.0, 40.0, 340.0
	lowest, highest          = -1, 4
)

// Plot draws each delay's p99 against the load, as SVG. Every step has the same delays in the same order.
func Plot(steps []Step) []byte {
	steps = slices.SortedFunc(slices.Values(steps), func(a, b Step) int { return a.Groups - b.Groups })
	var svg bytes.Buffer
	svg.WriteString(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 780 400" font-family="sans-serif" font-size="12">` + "\n" +
		`<rect width="780" height="400" fill="white"/>` + "\n")
	label := func(x, y float64, anchor, colour, words string) {
		fmt.Fprintf(&svg, `<text x="%.0f" y="%.0f" text-anchor="%s" fill="%s">%s</text>`+"\n", x, y, anchor, colour, html.EscapeString(words))
	}
	y := func(ms float64) float64 {
		return bottom - (bottom-top)*(min(max(math.Log10(ms), lowest), highest)-lowest)/(highest-lowest)
	}
	label(left, top-18, "start", "black", "p99 delay against load. A hollow point is a load that was not sustained.")
	label((left+right)/2, bottom+42, "middle", "black", "busy groups of 5")
	for power := lowest; power <= highest; power++ {
		ms := math.Pow10(power)
		fmt.Fprintf(&svg, `<path d="M%.0f %.0fH%.0f" stroke="#ddd"/>`+"\n", left, y(ms), right)
		label(left-6, y(ms)+4, "end", "black", fmt.Sprintf("%g ms", ms))
	}
	if len(steps) == 0 {
		return append(svg.Bytes(), "</svg>\n"...)
	}
	tick := (steps[len(steps)-1].Groups + 4) / 5
	x := func(groups int) float64 { return left + (right-left)*float64(groups)/float64(5*tick) }
	for i := range 6 {
		label(x(i*tick), bottom+20, "middle", "black", fmt.Sprint(i*tick))
	}
	colours := []string{"#0072b2", "#d55e00", "#009e73", "#cc79a7"}
	for i, delay := range steps[0].Delays {
		colour := colours[i%len(colours)]
		var line, points bytes.Buffer
		for _, step := range steps {
			if p99 := step.Delays[i].P99; p99 != nil {
				fill := map[bool]string{true: colour, false: "white"}[step.Sustained]
				fmt.Fprintf(&line, "%.1f,%.1f ", x(step.Groups), y(*p99))
				fmt.Fprintf(&points, `<circle cx="%.1f" cy="%.1f" r="4" fill="%s" stroke="%s"/>`+"\n", x(step.Groups), y(*p99), fill, colour)
			}
		}
		fmt.Fprintf(&svg, `<polyline points="%s" fill="none" stroke="%s" stroke-width="2"/>`+"\n%s", &line, colour, &points)
		label(right+20, top+20*float64(i+1), "start", colour, delay.Name)
	}
	return append(svg.Bytes(), "</svg>\n"...)
}
