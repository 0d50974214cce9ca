package admin

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"
	"unicode/utf16"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/timestamppb"

	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

type format string

const (
	tableFormat format = "table"
	jsonFormat  format = "json"
)

func (f *format) String() string { return string(*f) }
func (f *format) Type() string   { return "format" }

func (f *format) Set(text string) error {
	if *f = format(text); *f != tableFormat && *f != jsonFormat {
		return errors.New("it must be table or json")
	}
	return nil
}

// escape replaces each character with which a user's text could steer a terminal or forge a line.
func escape(text string, with func(rune) string) string {
	var out strings.Builder
	for _, r := range text {
		if unicode.IsPrint(r) {
			out.WriteRune(r)
		} else {
			out.WriteString(with(r))
		}
	}
	return out.String()
}

func printable(text string) string {
	return escape(text, func(r rune) string { return strings.Trim(strconv.QuoteRuneToASCII(r), "'") })
}

// jsonOf returns one line, with all that is not printable escaped.
func jsonOf(message proto.Message) (string, error) {
	var compact bytes.Buffer
	data, err := protojson.MarshalOptions{EmitDefaultValues: true}.Marshal(message)
	if err == nil {
		err = json.Compact(&compact, data)
	}
	return escape(compact.String(), func(r rune) (escaped string) {
		for _, unit := range utf16.AppendRune(nil, r) {
			escaped += fmt.Sprintf(`\u%04x`, unit)
		}
		return escaped
	}), err
}

type printer struct {
	out    io.Writer
	format format
}

func (p printer) indented(text string) error {
	var out bytes.Buffer
	if err := json.Indent(&out, []byte(text+"\n"), "", "  "); err != nil {
		return err
	}
	_, err := out.WriteTo(p.out)
	return err
}

// one prints a message as JSON, or else the rows.
func (p printer) one(message proto.Message, rows ...[]string) error {
	if p.format == tableFormat {
		return p.table(rows)
	}
	text, err := jsonOf(message)
	if err != nil {
		return err
	}
	return p.indented(text)
}

// done prints the response to a change, or else a sentence.
func (p printer) done(response proto.Message, err error, sentence string, args ...any) error {
	if err != nil {
		return err
	}
	return p.one(response, []string{fmt.Sprintf(sentence, args...)})
}

func (p printer) table(rows [][]string) error {
	w := tabwriter.NewWriter(p.out, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = cmp.Or(printable(cell), "-")
		}
		fmt.Fprintln(w, strings.Join(cells, "\t"))
	}
	return w.Flush()
}

// list prints a JSON array, or else a table in which an entry has the rows that it gives.
func list[T proto.Message](p printer, entries []T, headings string, rows func(T) [][]string) (err error) {
	if p.format == tableFormat {
		table := [][]string{strings.Fields(headings)}
		for _, entry := range entries {
			table = append(table, rows(entry)...)
		}
		return p.table(table)
	}
	texts := make([]string, len(entries))
	for i, entry := range entries {
		if texts[i], err = jsonOf(entry); err != nil {
			return err
		}
	}
	return p.indented("[" + strings.Join(texts, ",") + "]")
}

func row(cells ...string) [][]string { return [][]string{cells} }

func joined(names []string) string { return strings.Join(names, ",") }

func moment(t *timestamppb.Timestamp) string {
	if t == nil {
		return ""
	}
	return t.AsTime().Local().Format(time.RFC3339)
}

func place(p *mcpttv1.Position) string {
	if p == nil {
		return ""
	}
	return fmt.Sprintf("%.5f,%.5f", p.GetLatitude(), p.GetLongitude())
}

// word returns an enumeration's value without the prefix that all of them have, as in "imminent-peril".
func word(value protoreflect.Enum) string {
	values := value.Descriptor().Values()
	known := values.ByNumber(value.Number())
	if known == nil {
		return strconv.Itoa(int(value.Number()))
	}
	prefix := strings.TrimSuffix(string(values.ByNumber(0).Name()), "UNSPECIFIED")
	return strings.ReplaceAll(strings.ToLower(strings.TrimPrefix(string(known.Name()), prefix)), "_", "-")
}
