package media

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Ports is a list of UDP ports. As a setting it is written like "40000-40015,40100".
type Ports []uint16

// Set implements pflag.Value.
func (p *Ports) Set(text string) error {
	var ports Ports
	for item := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ',' }) {
		from, to, ranged := strings.Cut(item, "-")
		if !ranged {
			to = from
		}
		first, errFirst := strconv.ParseUint(strings.TrimSpace(from), 10, 16)
		last, errLast := strconv.ParseUint(strings.TrimSpace(to), 10, 16)
		if errFirst != nil || errLast != nil || first == 0 || first > last {
			return fmt.Errorf("%q is neither a port nor a range such as 40000-40015", item)
		}
		for port := first; port <= last; port++ {
			ports = append(ports, uint16(port))
		}
		slices.Sort(ports)
		ports = slices.Compact(ports)
	}
	*p = ports
	return nil
}

// String implements pflag.Value.
func (p *Ports) String() string {
	var items []string
	for rest := *p; len(rest) > 0; {
		n := 1
		for n < len(rest) && rest[n] == rest[n-1]+1 {
			n++
		}
		item := strconv.Itoa(int(rest[0]))
		if n > 1 {
			item += "-" + strconv.Itoa(int(rest[n-1]))
		}
		items, rest = append(items, item), rest[n:]
	}
	return strings.Join(items, ",")
}

// Type implements pflag.Value.
func (*Ports) Type() string { return "ports" }
