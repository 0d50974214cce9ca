package location_test

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/location"
)

const cell = "2620010000000000000000000000000101"

func report(latitude, longitude string) []byte {
	return []byte(`<location-info><Report ReportType="Emergency" ReportID="7"><CurrentLocation>` +
		`<CurrentServingEcgi><Ecgi>` + cell + `</Ecgi></CurrentServingEcgi><CurrentCoordinate><longitude>` + longitude +
		`</longitude><latitude><threebytes>` + latitude + `</threebytes></latitude></CurrentCoordinate></CurrentLocation></Report></location-info>`)
}

func near(a, b location.Position) bool {
	return math.Abs(a.Latitude-b.Latitude) < 1.1e-5 && math.Abs(math.Remainder(a.Longitude-b.Longitude, 360)) < 2.2e-5
}

// 50 × 2^23 / 90 = 4660337.8, and 10 × 2^24 / 360 = 466033.8.
func TestWorkedValues(t *testing.T) {
	for _, c := range []struct {
		north, east         float64
		latitude, longitude int
	}{
		{50, 10, 4660337, 466033},
		{50, -10, 4660337, 1<<24 - 466034},
		{-50, 10, 1<<23 + 4660337, 466033},
		{-45, -90, 0xc00000, 0xc00000},
		{0, 0, 0, 0},
		{90, 180, 0x7fffff, 0x800000},
		{-90, -180, 0xffffff, 0x800000},
	} {
		p := location.Position{Latitude: c.north, Longitude: c.east}
		if f := p.Floor(); p.Check() != nil || f.Type != 6 || fmt.Sprintf("%x", f.Octets) != fmt.Sprintf("%06x%06x", c.latitude, c.longitude) {
			t.Errorf("%v gives type %d, %x, %v", p, f.Type, f.Octets, p.Check())
		}
		r, err := location.Parse(report(fmt.Sprint(c.latitude), fmt.Sprint(c.longitude)))
		if err != nil || !near(*r.Position, p) || !r.Emergency || r.ID != "7" || r.Cell != cell {
			t.Fatalf("%v reads as %+v, %v", p, r, err)
		}
		testkit.ValidateXML(t, r.Marshal())
	}
	testkit.ValidateXML(t, location.Report{}.Marshal())
}

func TestRefusals(t *testing.T) {
	for cause, data := range map[string][]byte{"latitude": report("16777216", "1"), "longitude": report("1", ""), "root element": []byte("<a/>")} {
		if _, err := location.Parse(data); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: %v", cause, err)
		}
	}
	for _, name := range []string{"Configuration", "Request"} {
		if _, err := location.Parse([]byte("<location-info><" + name + "/></location-info>")); !errors.Is(err, location.ErrNoReport) {
			t.Errorf("%s: %v", name, err)
		}
	}
	for _, p := range []location.Position{{Latitude: 90.1}, {Longitude: -180.1}, {Latitude: math.NaN()}, {Longitude: math.NaN()}} {
		if p.Check() == nil {
			t.Errorf("%v passes", p)
		}
	}
}

func TestRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := location.Report{
			Emergency: rapid.Bool().Draw(t, "emergency"), ID: rapid.StringMatching(`[a-z<&"é]*`).Draw(t, "id"),
			Cell: rapid.StringMatching(`([0-9]{6}[01]{28})?`).Draw(t, "cell"),
		}
		if rapid.Bool().Draw(t, "located") {
			want.Position = &location.Position{Latitude: rapid.Float64Range(-90, 90).Draw(t, "north"), Longitude: rapid.Float64Range(-180, 180).Draw(t, "east")}
		}
		got, err := location.Parse(want.Marshal())
		if diff := cmp.Diff(want, got, cmp.Comparer(near)); err != nil || diff != "" {
			t.Fatal(err, diff)
		}
	})
}

func FuzzParse(f *testing.F) {
	f.Add(report("13048945", "16311182"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if want, err := location.Parse(data); err == nil {
			got, err := location.Parse(want.Marshal())
			if diff := cmp.Diff(want, got); err != nil || diff != "" {
				t.Fatal(err, diff)
			}
		}
	})
}
