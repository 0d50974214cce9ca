package participating

import (
	"maps"
	"slices"
)

// onFlow is the clients on one flow, by public user identity. Nearly every flow
// has one, for which a map would take a tenth of a signed-on user's memory.
type onFlow struct {
	identity string
	only     *device
	many     map[string]*device // in place of those two
}

func (f onFlow) size() int {
	if f.only != nil {
		return 1
	}
	return len(f.many)
}

func (f onFlow) all() []*device {
	if f.only != nil {
		return []*device{f.only}
	}
	return slices.Collect(maps.Values(f.many))
}

func (f onFlow) get(identity string) *device {
	if f.only != nil && f.identity == identity {
		return f.only
	}
	return f.many[identity]
}

func (f onFlow) with(identity string, d *device) onFlow {
	switch {
	case f.many != nil:
		f.many[identity] = d
		return f
	case f.only == nil || f.identity == identity:
		return onFlow{identity: identity, only: d}
	}
	return onFlow{many: map[string]*device{f.identity: f.only, identity: d}}
}

func (f onFlow) without(identity string, d *device) onFlow {
	if f.get(identity) == d {
		delete(f.many, identity)
		f.identity, f.only = "", nil
	}
	return f
}
