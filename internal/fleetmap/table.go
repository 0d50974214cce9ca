package fleetmap

import (
	"cmp"
	"errors"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/mcptt/mcptt/internal/wire/sheet"
)

// table is a sheet whose columns are known.
type table struct {
	*sheet.Table
	report *Report
	file   string
	kind   kind
	at     map[column]int
	// others are the columns with any other heading: a matrix's, or the operator's own.
	others []int
	// ticked columns hold an x, so that an empty cell means no. Those that are denied spell no out.
	ticked, denied map[column]bool
}

var totals = regexp.MustCompile(`(?i)^ *(totals?|sum|summe|gesamt):?( [\d., ]*)?$`)

// open returns nil for a file that cannot be read at all.
func (b *builder) open(file File) *table {
	read, err := sheet.Read(file.Data, sheet.Options{Rate: b.words.rate, Legacy: b.Legacy})
	if placed, ok := errors.AsType[*sheet.Error](err); ok {
		b.report.Fault(file.Name, placed.Line, "%s", placed.Cause)
		return nil
	} else if err != nil {
		b.report.Fault(file.Name, 0, `there is no header: a row near the top must name a column "user", "group" or "role"`)
		return nil
	}
	for _, fault := range read.Faults {
		b.report.Fault(file.Name, fault.Line, "%s", fault.Cause)
	}
	if read.Guessed > 0 {
		b.report.Warn(file.Name, read.Guessed, "this is not UTF-8, and is read as Windows-1252; if names look wrong, use --encoding")
	}
	if n := len(read.Rows); n > 0 && totals.MatchString(strings.Join(read.Rows[n-1].Cells, " ")) {
		b.report.Warn(file.Name, read.Rows[n-1].Line, "this row is taken for the sheet's totals, and is ignored")
		read.Rows = read.Rows[:n-1]
	}
	t := &table{Table: read, report: b.report, file: file.Name, at: map[column]int{}, ticked: map[column]bool{}, denied: map[column]bool{}}
	headings := make([]column, len(t.Header.Cells))
	for i, heading := range t.Header.Cells {
		headings[i] = b.words.find(heading)
	}
	if t.kind = classify(headings); t.kind == "" {
		t.header().fault(`the header does not tell users from groups; call the column of identities "user" or "group"`)
		return nil
	}
	for i, c := range headings {
		t.place(i, c)
	}
	return t
}

// classify tells a sheet's kind, and renames the columns whose meaning depends on it.
func classify(headings []column) kind {
	has := func(wanted ...column) bool {
		return slices.ContainsFunc(headings, func(c column) bool { return slices.Contains(wanted, c) })
	}
	rename := func(from, to column) {
		if i := slices.Index(headings, from); i >= 0 && !has(to) {
			headings[i] = to
		}
	}
	if has(colRole, colGroups, colHomeGroup) {
		rename(colID, colUser)
	} else if !has(colUser) && has(colType, colMembers, colHangTime) {
		rename(colID, colGroup)
	}
	switch {
	case has(colUser) && has(colGroup) && !has(colRole):
		return memberships
	case has(colUser):
		rename(colGroup, colGroups)
		return users
	case has(colGroup):
		return groups
	case has(colRole) && !has(colName, colLastName, colGroups, colHomeGroup):
		return roles
	}
	return ""
}

func (t *table) place(i int, c column) {
	if !slices.Contains(t.kind.columns(), c) {
		t.others = append(t.others, i)
		return
	}
	if first, repeated := t.at[c]; repeated {
		t.header().fault("the columns %q and %q both give the %s", t.Header.Cells[first], t.Header.Cells[i], c)
		return
	}
	t.at[c] = i
	for _, r := range t.Rows {
		yes, err := parseFlag(c, r.Cell(i))
		t.ticked[c] = t.ticked[c] || isTick(r.Cell(i))
		t.denied[c] = t.denied[c] || err == nil && !yes
	}
}

// ignore says that a column has no effect. A near miss is a fault, since it was meant to have one.
func (t *table) ignore(i int) {
	heading := t.Header.Cells[i]
	if meant := t.kind.misspelt(heading); meant != "" {
		t.header().fault("there is no column %q; did you mean %q?", heading, meant)
	} else if t.holds(i, func(cell string) bool { return cell != "" }) {
		t.header().warn("column %d, %.40q, means nothing in a sheet of %s and is ignored", i+1, heading, t.kind)
	}
}

func (t *table) holds(i int, test func(cell string) bool) bool {
	return slices.ContainsFunc(t.Rows, func(r sheet.Row) bool { return test(r.Cell(i)) })
}

// row reads typed values, and reports those that are wrong.
type row struct {
	sheet.Row
	table *table
}

func (t *table) header() row { return row{t.Header, t} }

func (t *table) rows() []row {
	rows := make([]row, len(t.Rows))
	for i, r := range t.Rows {
		rows[i] = row{r, t}
	}
	return rows
}

func (r row) fault(format string, args ...any) {
	r.table.report.Fault(r.table.file, r.Line, format, args...)
}
func (r row) warn(format string, args ...any) {
	r.table.report.Warn(r.table.file, r.Line, format, args...)
}

func (r row) raw(c column) string {
	if i, present := r.table.at[c]; present {
		return r.Cell(i)
	}
	return ""
}

// text returns a cell on one line.
func (r row) text(c column) string { return oneLine(r.raw(c)) }

func oneLine(s string) string { return strings.Join(strings.Fields(s), " ") }

// value is text, except that a dash stands for an empty cell.
func (r row) value(c column) string {
	if text := r.text(c); text != "-" && text != "–" {
		return text
	}
	return ""
}

func (r row) list(c column) (items []string) {
	if r.value(c) == "" {
		return nil
	}
	for item := range strings.FieldsFuncSeq(r.raw(c), func(r rune) bool { return strings.ContainsRune(",;|\n", r) }) {
		if item = oneLine(item); item != "" {
			items = append(items, item)
		}
	}
	return items
}

func (r row) flag(c column, absent bool) bool {
	text := r.text(c)
	if text == "" {
		return absent && !r.table.ticked[c]
	}
	yes, err := parseFlag(c, text)
	if err != nil {
		r.fault("%s: %v", c, err)
	}
	return yes
}

// parseFlag is parseBool with the words that only the enabled column has.
func parseFlag(c column, text string) (bool, error) {
	if c == colEnabled {
		switch strings.ToLower(text) {
		case "active", "enabled":
			return true, nil
		case "inactive", "disabled":
			return false, nil
		}
	}
	return parseBool(text)
}

func (r row) disabled() bool {
	if r.text(colEnabled) == "" {
		if i, present := r.table.at[colEnabled]; present && !r.table.ticked[colEnabled] && !r.table.denied[colEnabled] &&
			r.table.holds(i, func(cell string) bool { _, err := parseFlag(colEnabled, cell); return err == nil }) {
			r.fault("%s: the column holds only yes and empty cells, so this empty one could mean either; write yes or no", colEnabled)
		}
	}
	enabled := r.flag(colEnabled, true)
	return r.flag(colDisabled, false) || !enabled
}

func (r row) number(c column, lowest, highest, absent int) int {
	if r.value(c) == "" {
		return absent
	}
	n, err := parseNumber(r.value(c), lowest, highest)
	if err != nil {
		r.fault("%s: %v", c, err)
	}
	return n
}

// duration counts a bare number in the heading's unit, or else in the one given.
func (r row) duration(c column, unit string) time.Duration {
	text := r.value(c)
	if text == "" {
		return 0
	}
	if match := remark.FindStringSubmatch(r.table.Header.Cells[r.table.at[c]]); match != nil {
		unit = cmp.Or(unitOf(match[1]), unit)
	}
	d, err := parseDuration(text, unit)
	if err != nil {
		r.fault("%s: %v", c, err)
	} else if unit == "s" && strings.Count(text, ":") == 2 && d%time.Minute == 0 && d > 5*time.Minute {
		r.warn("%s: %s is read as %v; if the spreadsheet made it of minutes and seconds, write %d s", c, text, d, d/time.Minute)
	}
	return d
}
