package fleetmap

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mcptt/mcptt/internal/wire/ident"
)

func isTick(text string) bool { return slices.Contains([]string{"x", "X", "×", "✓", "✔"}, text) }

// parseBool knows TRUE and FALSE as German and French spreadsheets save them, too.
func parseBool(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "yes", "y", "true", "t", "on", "1", "1.0", "ja", "j", "wahr", "oui", "vrai":
		return true, nil
	case "no", "n", "false", "f", "off", "0", "0.0", "-", "–", "nein", "falsch", "non", "faux":
		return false, nil
	}
	if isTick(text) {
		return true, nil
	}
	return false, fmt.Errorf("%.40q is neither yes nor no", text)
}

// wholeNumber takes 5.0 and 5,00, but not 5.000, which may be five thousand.
var wholeNumber = regexp.MustCompile(`^\+?(\d+)(?:[.,]00?)?$`)

func parseNumber(text string, lowest, highest int) (int, error) {
	digits := text
	if rounded.MatchString(text) { // numbers this small lose no digits in a spreadsheet's scientific format
		f, _ := strconv.ParseFloat(strings.ReplaceAll(text, ",", "."), 64) // too large is infinite, and refused below
		digits = strconv.FormatFloat(f, 'g', 10, 64)
	}
	if match := wholeNumber.FindStringSubmatch(digits); match != nil {
		if n, err := strconv.Atoi(match[1]); err == nil && lowest <= n && n <= highest {
			return n, nil
		}
	}
	return 0, fmt.Errorf("%.40q is not a whole number from %d to %d, in digits alone", text, lowest, highest)
}

var (
	clock     = regexp.MustCompile(`^(?:(\d+):)?(\d+):([0-5]\d(?:[.,]\d+)?)$`)
	quantity  = regexp.MustCompile(`^(\d+(?:[.,]\d+)?) *([a-z]*)\.? *`)
	thousands = regexp.MustCompile(`^[1-9]\d{0,2}[.,]\d{3}$`)
)

func unitOf(word string) string {
	switch strings.ToLower(strings.TrimPrefix(strings.TrimSpace(word), "in ")) {
	case "ms":
		return "ms"
	case "s", "sec", "secs", "second", "seconds", "sek":
		return "s"
	case "m", "min", "mins", "minute", "minutes":
		return "m"
	case "h", "hr", "hrs", "hour", "hours", "std":
		return "h"
	}
	return ""
}

// parseDuration reads 30 s, 1 h 30 min, PT30S and 0:00:30. A bare number counts in unit. 0:30 is
// read only where unit is seconds, since it could otherwise be half an hour.
func parseDuration(text, unit string) (time.Duration, error) {
	rest := strings.TrimPrefix(strings.ToLower(text), "pt")
	var spelt string
	if match := clock.FindStringSubmatch(rest); match != nil {
		if match[1] == "" && unit != "s" {
			return 0, fmt.Errorf("%.40q could be hours and minutes, or minutes and seconds; write it as 90 min or 1:30:00", text)
		}
		spelt, rest = cmp.Or(match[1], "0")+"h"+match[2]+"m"+match[3]+"s", ""
	}
	for match := quantity.FindStringSubmatch(rest); match != nil; match = quantity.FindStringSubmatch(rest) {
		given := unitOf(match[2])
		if match[0] == text && match[2] == "" {
			given = unit
		}
		if thousands.MatchString(match[1]) {
			return 0, fmt.Errorf("%.40q could have a decimal point or a thousands separator; write it without", text)
		}
		if given == "" {
			return 0, fmt.Errorf("%.40q needs a unit: ms, s, min or h", text)
		}
		spelt, rest = spelt+match[1]+given, rest[len(match[0]):]
	}
	d, err := time.ParseDuration(strings.ReplaceAll(spelt, ",", "."))
	if err != nil || rest != "" {
		return 0, fmt.Errorf("%.40q is not a duration such as 30 s, 5 min or 1:30:00", text)
	}
	if d == 0 {
		return 0, fmt.Errorf("%.40q could mean at once or never; leave the cell empty for the default", text)
	}
	return d, nil
}

// userPart is that of RFC 3261 25.1, without the characters that separate the items of a list.
const userPart = `(?:[\w.!~*'()&=+$/-]|%[0-9A-Fa-f]{2})+`

var (
	identity = regexp.MustCompile(`^(?:sips?:` + userPart + `@[a-z0-9.-]+(?::\d+)?|tel:` + userPart + `)$`)
	rounded  = regexp.MustCompile(`^\d(?:[.,]\d+)?[Ee]\+\d+$`)
)

// parseIdentity completes a short name with the domain.
func parseIdentity(text, domain string) (string, error) {
	if rounded.MatchString(text) {
		return "", fmt.Errorf("%.40q is a number that the spreadsheet has rounded; format the column as text and type it again", text)
	}
	full := strings.TrimSuffix(strings.TrimPrefix(strings.TrimPrefix(text, "mailto:"), "<"), ">")
	if !strings.Contains(full, "@") && !strings.HasPrefix(strings.ToLower(full), "tel:") {
		full += "@" + domain
	}
	if len(full) > ident.MaxLength-len("sip:") {
		return "", fmt.Errorf("%.40q... is too long for an identity of %d bytes", text, ident.MaxLength)
	}
	id, err := ident.ParseUser(full)
	if err != nil || !identity.MatchString(string(id)) {
		return "", fmt.Errorf("%.60q is no identity: use a to z, digits and - _ . and put spaces and accents in the name column", text)
	}
	return string(id), nil
}
