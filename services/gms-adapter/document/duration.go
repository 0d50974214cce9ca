package document

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

var durationSyntax = regexp.MustCompile(
	`^P(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(?:(\d+)(?:\.(\d*))?|\.(\d+))S)?)?$`)

// parseDuration reads an xs:duration that is not negative, in either letter
// case. Digits beyond the nanosecond are dropped.
func parseDuration(text string) (time.Duration, error) {
	upper := strings.ToUpper(text)
	match := durationSyntax.FindStringSubmatch(upper)
	if match == nil || upper == "P" || strings.HasSuffix(upper, "T") {
		return 0, fmt.Errorf("%.40q is not a duration such as PT30S, PT0.5S or PT1H30M", text)
	}
	if strings.Trim(match[1]+match[2], "0") != "" {
		return 0, fmt.Errorf("%.40q counts years or months, which have no fixed length (a minute is PT1M)", text)
	}
	nanoseconds := (match[7] + match[8] + "000000000")[:9]
	counts := []string{match[3], match[4], match[5], match[6], nanoseconds}
	var total time.Duration
	for i, unit := range []time.Duration{24 * time.Hour, time.Hour, time.Minute, time.Second, time.Nanosecond} {
		n, err := strconv.ParseInt("0"+counts[i], 10, 64)
		if err != nil || time.Duration(n) > (math.MaxInt64-total)/unit {
			return 0, fmt.Errorf("%.40q is longer than the limit of 292 years", text)
		}
		total += time.Duration(n) * unit
	}
	return total, nil
}
