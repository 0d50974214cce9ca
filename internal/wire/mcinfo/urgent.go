package mcinfo

import "bytes"

// MayBeUrgent reports whether a SIP body could ask for an emergency, an imminent
// peril or an alert. It is a glance, for choosing a queue before there is time to parse.
func MayBeUrgent(body []byte) bool {
	const reach = 120 // past the attributes and the wrapper, to the value
	for _, name := range [...]string{"emergency-ind", "imminentperil-ind", "alert-ind"} {
		if _, after, found := bytes.Cut(body, []byte(name)); found {
			value := after[:min(reach, len(after))]
			for _, end := range [...]string{"</", "%3C%2F", "%3c%2f", "%3C/", "%3c/"} { // a REFER has it escaped
				value, _, _ = bytes.Cut(value, []byte(end))
			}
			if !bytes.Contains(value, []byte("false")) {
				return true
			}
		}
	}
	return false
}

// Indicates reports whether there is an emergency, imminent peril or alert indication, true or false.
func (i Info) Indicates() bool {
	return i.Emergency != Absent || i.ImminentPeril != Absent || i.Alert != Absent
}
