package sdp

import (
	"errors"
	"fmt"
	"strings"

	pion "github.com/pion/sdp/v3"
)

// unmarshal has pion read a tidied copy of data. On its own, pion refuses the
// whole description for one media type, protocol or bandwidth type outside its
// lists (MCPTT's "udp" among them), for lines out of order, for indentation,
// and for a missing last line ending.
func unmarshal(data []byte) (*pion.SessionDescription, error) {
	var t tidier
	t.rest.Grow(len(data))
	number := 0
	for line := range strings.Lines(strings.TrimRight(string(data), "\x00")) {
		number++
		if err := t.add(strings.TrimSpace(line)); err != nil {
			return nil, fmt.Errorf("line %d: %w", number, err)
		}
	}
	if t.origin == "" {
		return nil, errors.New("there is no o= line")
	}
	var session pion.SessionDescription
	text := "v=0\n" + t.origin + "s=-\n" + t.connection + "t=0 0\n" + t.rest.String()
	if err := session.UnmarshalString(text); err != nil {
		return nil, fmt.Errorf("bad o=, c= or m= line: %.120s", strings.TrimPrefix(err.Error(), "sdp: "))
	}
	for i, m := range session.MediaDescriptions {
		m.MediaName.Media, m.MediaName.Protos = t.streams[i].Media, []string{t.streams[i].Proto}
	}
	return &session, nil
}

// tidier gathers the lines that are used. Its errors do not quote them, as
// they can hold keys.
type tidier struct {
	started            bool
	origin, connection string
	rest               strings.Builder // session attributes, then the media sections
	streams            []Stream        // the names that pion does not get to see
}

func (t *tidier) add(line string) error {
	switch {
	case line == "":
		return nil
	case !t.started && line != "v=0":
		return errors.New("the first line is not v=0")
	case len(line) < 2 || line[1] != '=':
		return errors.New("it does not have the form <type>=<value>")
	case strings.ContainsFunc(line, isControl):
		return errors.New("it holds a control character")
	}
	t.started = true
	switch kind := line[0]; {
	case kind == 'o' || kind == 'c' || kind == 'm':
		return t.addFields(kind, strings.Fields(line[2:]))
	case kind == 'a' || kind == 'i' && len(t.streams) > 0:
		t.put(line, "\n")
	}
	return nil
}

// addFields counts the fields, since pion reads a surplus one as a new line.
func (t *tidier) addFields(kind byte, fields []string) error {
	switch {
	case kind == 'o' && len(fields) >= 3:
		// The name and address of the origin are of no use, and often odd.
		if surplus := len(fields) - 6; surplus > 0 {
			fields = fields[surplus:] // a name with spaces
		}
		t.origin = "o=- " + fields[1] + " " + fields[2] + " IN IP4 0.0.0.0\n"
	case kind == 'c' && len(fields) == 3:
		line := "c=" + strings.ToUpper(fields[0]+" "+fields[1]) + " " + fields[2] + "\n"
		if len(t.streams) == 0 {
			t.connection = line
		} else {
			t.put(line)
		}
	case kind == 'm' && len(fields) >= 4:
		t.streams = append(t.streams, Stream{Media: fields[0], Proto: fields[2]})
		t.put("m=application ", fields[1], " UDP ", strings.Join(fields[3:], " "), "\n")
	default:
		return fmt.Errorf("%c= has the wrong number of fields", kind)
	}
	return nil
}

func (t *tidier) put(texts ...string) {
	for _, text := range texts {
		t.rest.WriteString(text)
	}
}

// is compares the media type and protocol of an m-line from unmarshal.
func is(name pion.MediaName, media, proto string) bool {
	return strings.EqualFold(name.Media, media) && strings.EqualFold(name.Protos[0], proto)
}
