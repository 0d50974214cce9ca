// Package sheet reads a table from a CSV file, as spreadsheets save it and people type it.
package sheet

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/unicode/norm"
)

const (
	// MaxSize is the size of the largest file, in bytes.
	MaxSize = 64 << 20
	// headerWithin is how many rows are searched for the header.
	headerWithin = 30
)

// ErrNoHeader says that no row was rated as a header.
var ErrNoHeader = errors.New("no row is a header")

// Error is a fault in a file. Line is 0 for the file as a whole.
type Error struct {
	Line  int
	Cause string
}

func (e *Error) Error() string { return fmt.Sprintf("line %d: %s", e.Line, e.Cause) }

func errorAt(line int, format string, args ...any) *Error {
	return &Error{line, fmt.Sprintf(format, args...)}
}

// Row is the cells of a row, without the space around them, and the line on which it begins.
type Row struct {
	Line  int
	Cells []string
}

// Cell returns a cell, or "" beyond the end of the row.
func (r Row) Cell(column int) string {
	if column < len(r.Cells) {
		return r.Cells[column]
	}
	return ""
}

// Table is a header and the rows below it, other than empty ones, comments and repeats of the header.
type Table struct {
	Header Row
	Rows   []Row
	// Faults are the rows that could not be read.
	Faults []*Error
	// Guessed is the first line that is not UTF-8, if the file was taken for Windows-1252.
	Guessed int
}

// Options say how to read a file.
type Options struct {
	// Rate tells how much a row looks like the header; 0 is not at all.
	Rate func(cells []string) int
	// Legacy is the encoding of a file that is not Unicode. Nil guesses Windows-1252.
	Legacy encoding.Encoding
}

var separatorLine = regexp.MustCompile(`(?i)^"?sep=([,;|\t:~^ ])"?[,;\t ]*\n`)

// Read takes the separator and the header that are rated best. Its error is an *Error or ErrNoHeader.
func Read(data []byte, options Options) (*Table, error) {
	if len(data) > MaxSize {
		return nil, errorAt(0, "the file is larger than the limit of %d MiB", MaxSize>>20)
	}
	text, guessed, err := decode(data, options.Legacy)
	if err != nil {
		return nil, err
	}
	separators := ",;\t|"
	if match := separatorLine.FindStringSubmatch(text); match != nil {
		separators, text = match[1], text[len(match[0])-1:]
	}
	table := &Table{Guessed: guessed}
	separator, best := ',', 0
	for _, candidate := range separators {
		rows, _ := split(text, candidate, headerWithin)
		for _, row := range rows {
			if rating := options.Rate(row.Cells); rating > best || rating == best && best > 0 && filled(row) > filled(table.Header) {
				separator, best, table.Header = candidate, rating, row
			}
		}
	}
	if best == 0 {
		return nil, ErrNoHeader
	}
	table.fill(split(text, separator, len(text)))
	return table, nil
}

func filled(row Row) int {
	return len(slices.DeleteFunc(slices.Clone(row.Cells), func(cell string) bool { return cell == "" }))
}

func (t *Table) fill(rows []Row, faults []*Error) {
	t.Faults = slices.DeleteFunc(faults, func(e *Error) bool { return e.Line < t.Header.Line })
	for _, row := range rows {
		switch {
		case row.Line <= t.Header.Line, slices.Equal(row.Cells, t.Header.Cells), strings.HasPrefix(row.Cells[0], "# "):
		case len(row.Cells) > len(t.Header.Cells):
			t.Faults = append(t.Faults, errorAt(row.Line, "%.40q is beyond the last column of the header; a value that holds the separator needs quotes round it", row.Cells[len(row.Cells)-1]))
		default:
			t.Rows = append(t.Rows, row)
		}
	}
}

// split returns the first rows that are not empty, without their trailing empty cells.
func split(text string, separator rune, most int) (rows []Row, faults []*Error) {
	var lines []string
	for reader := newReader(text, separator); len(rows) < most; {
		cells, err := reader.Read()
		var line int
		if bad, ok := errors.AsType[*csv.ParseError](err); ok {
			if lines == nil {
				lines = strings.Split(text, "\n")
			}
			if line, cells = bad.StartLine, nil; bad.Line == line {
				cells = retyped(lines[line-1], separator)
			}
			if cells == nil {
				faults = append(faults, errorAt(line, `a quote is not closed, or text follows it; within quotes, write a quote as ""`))
			}
		} else if errors.Is(err, io.EOF) {
			break
		} else {
			line, _ = reader.FieldPos(0)
		}
		if cells = clean(cells); len(cells) > 0 {
			rows = append(rows, Row{line, cells})
		}
	}
	return rows, faults
}

func newReader(text string, separator rune) *csv.Reader {
	reader := csv.NewReader(strings.NewReader(text))
	reader.Comma, reader.FieldsPerRecord, reader.TrimLeadingSpace = separator, -1, separator != '\t' && separator != ' '
	return reader
}

var spaceAfterQuote = regexp.MustCompile(`"[ \x{a0}]+([,;|\t\n])`)

// retyped reads a line as people type it: with quotes inside a bare value, or space after a closing quote.
func retyped(line string, separator rune) []string {
	reader := newReader(spaceAfterQuote.ReplaceAllString(line+"\n", `"$1`), separator)
	reader.LazyQuotes = true
	cells, err := reader.Read()
	if err != nil || strings.HasSuffix(cells[len(cells)-1], "\n") { // an open quote has swallowed the line's end
		return nil
	}
	return cells
}

// asText matches ="007" and '007, by which people keep a spreadsheet from dropping zeros.
var asText = regexp.MustCompile(`^(?:="([\w.@:+-]+)"|'([+\d]+))$`)

func clean(cells []string) []string {
	for i, cell := range cells {
		cell = strings.TrimSpace(norm.NFC.String(strings.Map(visible, cell)))
		if match := asText.FindStringSubmatch(cell); match != nil {
			cell = match[1] + match[2]
		}
		cells[i] = cell
	}
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells
}

// visible undoes what pasted text brings, and a spreadsheet does not show.
func visible(r rune) rune {
	switch r {
	case '\u00a0', '\u202f':
		return ' '
	case '\v':
		return '\n'
	case '\u200b', '\u200e', '\u200f', '\u00ad', '\u2060':
		return -1
	}
	return r
}
