package document

import (
	"math"
	"strconv"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

// maxReports keeps one mistake, repeated for every member, from flooding the log.
const maxReports = 20

// reader reads typed values and gathers the faults, so that one pass finds them
// all. Its methods take nil for an absent element.
type reader struct {
	faults, warnings []error
}

func (r *reader) fail(err error) {
	if len(r.faults) < maxReports {
		r.faults = append(r.faults, err)
	}
}

func (r *reader) warn(err error) {
	if len(r.warnings) < maxReports {
		r.warnings = append(r.warnings, err)
	}
}

// find returns every element at the end of a path. The schemas let containers
// repeat, and each release adds its elements one level down, in an <anyExt>.
func find(e *xmltree.Element, path ...string) []*xmltree.Element {
	if e == nil {
		return nil
	}
	if len(path) == 0 {
		return []*xmltree.Element{e}
	}
	var found []*xmltree.Element
	for _, child := range e.Children {
		switch child.Name {
		case path[0]:
			found = append(found, find(child, path[1:]...)...)
		case "anyExt":
			found = append(found, find(child, path...)...)
		}
	}
	return found
}

// one returns the element at the end of a path, which may repeat only with the same text.
func (r *reader) one(e *xmltree.Element, path ...string) *xmltree.Element {
	found := find(e, path...)
	if len(found) == 0 {
		return nil
	}
	for _, other := range found[1:] {
		if other.Value() != found[0].Value() {
			r.fail(other.Errorf("%.40q contradicts %.40q on line %d", other.Value(), found[0].Value(), found[0].Line))
		}
	}
	return found[0]
}

func (r *reader) boolean(e *xmltree.Element, absent bool) bool {
	if e == nil {
		return absent
	}
	value, err := e.Bool()
	if err != nil {
		r.fail(err)
	}
	return value
}

// marker reads an element that is true by being present. Whoever writes "false"
// into one does not mean true.
func (r *reader) marker(e *xmltree.Element) bool {
	return e != nil && (e.Value() == "" || r.boolean(e, false))
}

func (r *reader) number(e *xmltree.Element, lowest, highest, absent uint32) uint32 {
	if e == nil {
		return absent
	}
	return r.numberIn(e, "", e.Value(), lowest, highest)
}

// limit reads a number for which zero and absent are different things.
func (r *reader) limit(e *xmltree.Element, lowest uint32) *uint32 {
	if e == nil {
		return nil
	}
	return new(r.number(e, lowest, math.MaxUint32, 0))
}

// numberIn reads text from e; where is "" or names the attribute that held it.
func (r *reader) numberIn(e *xmltree.Element, where, text string, lowest, highest uint32) uint32 {
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil || n < int64(lowest) || n > int64(highest) {
		r.fail(e.Errorf("%s%.40q is not a whole number from %d to %d", where, text, lowest, highest))
		return lowest
	}
	return uint32(n)
}

func (r *reader) duration(e *xmltree.Element, absent time.Duration) *durationpb.Duration {
	if e == nil {
		return durationpb.New(absent)
	}
	d, err := parseDuration(e.Value())
	if err != nil {
		r.fail(e.Errorf("%w", err))
		return nil
	}
	return durationpb.New(d)
}

// timer refuses zero, which one author means as "at once" and another as "never".
func (r *reader) timer(e *xmltree.Element, absent time.Duration) *durationpb.Duration {
	d := r.duration(e, absent)
	if e != nil && d != nil && d.AsDuration() == 0 {
		r.fail(e.Errorf("the duration must be longer than zero"))
	}
	return d
}

func (r *reader) optionalTimer(e *xmltree.Element) *durationpb.Duration {
	if e == nil {
		return nil
	}
	return r.timer(e, 0)
}

func (r *reader) userID(e *xmltree.Element, where, text string) string {
	id, err := ident.ParseUser(text)
	if err != nil {
		r.fail(e.Errorf("%s%w", where, err))
	}
	return string(id)
}

func (r *reader) groupID(e *xmltree.Element, where, text string) string {
	id, err := ident.ParseGroup(text)
	if err != nil {
		r.fail(e.Errorf("%s%w", where, err))
	}
	return string(id)
}
