package fleetmap

import (
	"cmp"
	"fmt"
	"slices"
)

// Finding is something wrong in a file.
type Finding struct {
	File string
	// Line is 0 for the file as a whole.
	Line  int
	Cause string
	// Warning is set for what does not keep a fleet from being used.
	Warning bool
}

// String returns "file:line: cause".
func (f Finding) String() string {
	place := f.File
	if f.Line > 0 {
		place = fmt.Sprintf("%s:%d", f.File, f.Line)
	}
	if f.Warning {
		return place + ": warning: " + f.Cause
	}
	return place + ": " + f.Cause
}

// Report gathers findings.
type Report []Finding

// Fault adds a fault.
func (r *Report) Fault(file string, line int, format string, args ...any) {
	*r = append(*r, Finding{File: file, Line: line, Cause: fmt.Sprintf(format, args...)})
}

// Warn adds a warning.
func (r *Report) Warn(file string, line int, format string, args ...any) {
	*r = append(*r, Finding{File: file, Line: line, Cause: fmt.Sprintf(format, args...), Warning: true})
}

// Faults counts the findings that are no warnings.
func (r Report) Faults() (n int) {
	for _, f := range r {
		if !f.Warning {
			n++
		}
	}
	return n
}

// Sorted returns the findings by file and line.
func (r Report) Sorted() Report {
	return slices.SortedStableFunc(slices.Values(r), func(a, b Finding) int {
		return cmp.Or(cmp.Compare(a.File, b.File), cmp.Compare(a.Line, b.Line))
	})
}
