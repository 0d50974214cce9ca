// Package location reads and writes the reports of
// application/vnd.3gpp.mcptt-location-info+xml (TS 24.379 F.3).
package location

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

const namespace = "urn:3gpp:ns:mcpttLocationInfo:1.0"

// ErrNoReport is wrapped by the error for a document that holds something else,
// such as a Configuration or a Request.
var ErrNoReport = errors.New("the document holds no report")

var ecgi = regexp.MustCompile("^[0-9]{6}[01]{28}$")

// Report says where a client is.
type Report struct {
	Emergency bool
	// ID is that of the request which the report answers, or "".
	ID string
	// Position is nil if the report has no coordinates.
	Position *Position
	// Cell is the serving ECGI, as six digits and 28 binary digits, or "".
	Cell string
}

// Marshal writes the report.
func (r Report) Marshal() []byte {
	current := parent("CurrentLocation")
	if r.Cell != "" {
		current.Children = append(current.Children, wrapped("CurrentServingEcgi", "Ecgi", r.Cell))
	}
	if r.Position != nil {
		latitude, longitude := r.Position.encode()
		current.Children = append(current.Children, parent("CurrentCoordinate",
			wrapped("longitude", "threebytes", strconv.Itoa(int(longitude))),
			wrapped("latitude", "threebytes", strconv.Itoa(int(latitude)))))
	}
	report := parent("Report", current)
	report.Attrs = []xmltree.Attr{{Name: "ReportType", Value: "NonEmergency"}}
	if r.Emergency {
		report.Attrs[0].Value = "Emergency"
	}
	if r.ID != "" {
		report.Attrs = append(report.Attrs, xmltree.Attr{Name: "ReportID", Value: r.ID})
	}
	return xmltree.Marshal(parent("location-info", report))
}

func parent(name string, children ...*xmltree.Element) *xmltree.Element {
	return &xmltree.Element{Space: namespace, Name: name, Children: children}
}

func wrapped(name, wrapper, text string) *xmltree.Element {
	e := parent(name, &xmltree.Element{Space: namespace, Name: wrapper, Text: text})
	e.Attrs = []xmltree.Attr{{Name: "type", Value: "Normal"}}
	return e
}

// Parse reads a report by local names, with values wrapped or bare. A value
// that is encrypted counts as absent, and so does a cell that is no ECGI.
func Parse(data []byte) (Report, error) {
	r, err := parse(data)
	if err != nil {
		return Report{}, fmt.Errorf("location-info: %w", err)
	}
	return r, nil
}

func parse(data []byte) (Report, error) {
	root, err := xmltree.Parse(data)
	if err != nil {
		return Report{}, err
	}
	if root.Name != "location-info" {
		return Report{}, root.Errorf("the root element is not location-info")
	}
	e := root.Child("Report")
	if e == nil {
		return Report{}, ErrNoReport
	}
	r := Report{Emergency: strings.EqualFold(e.Attr("ReportType"), "Emergency"), ID: cmp.Or(e.Attr("ReportID"), e.Attr("ReportId"))}
	if cell := value(e.Child("CurrentLocation", "CurrentServingEcgi"), "Ecgi"); ecgi.MatchString(cell) {
		r.Cell = cell
	}
	point := e.Child("CurrentLocation", "CurrentCoordinate")
	if value(point.Child("latitude"), "threebytes") == "" && value(point.Child("longitude"), "threebytes") == "" {
		return r, nil
	}
	latitude, err := coordinate(point, "latitude")
	if err != nil {
		return r, err
	}
	longitude, err := coordinate(point, "longitude")
	r.Position = new(decode(latitude, longitude))
	return r, err
}

func coordinate(point *xmltree.Element, name string) (uint32, error) {
	text := value(point.Child(name), "threebytes")
	n, err := strconv.ParseUint(strings.TrimPrefix(text, "+"), 10, 24)
	if err != nil {
		return 0, point.Errorf("%s: %.40q is not a whole number of 24 bits", name, text)
	}
	return uint32(n), nil
}

func value(e *xmltree.Element, wrapper string) string {
	if strings.EqualFold(e.Attr("type"), "Encrypted") {
		return ""
	}
	return cmp.Or(e.Child(wrapper), e).Value()
}
