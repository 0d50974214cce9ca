package xmltree

import (
	"fmt"
	"time"
)

// ParseTime reads an xs:dateTime, and returns it in UTC. One without a zone is
// taken as UTC, and "" gives the zero time.
func ParseTime(s string) (time.Time, error) {
	if s == "" {
		return time.Time{}, nil
	}
	t, err := time.Parse(time.RFC3339, s)
	if err != nil {
		t, err = time.Parse(time.RFC3339, s+"Z")
	}
	if t = t.UTC(); err != nil || t.Year() < 1 || t.Year() > 9999 {
		return time.Time{}, fmt.Errorf("%.40q is not a date and time", s)
	}
	return t, nil
}
