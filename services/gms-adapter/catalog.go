package gmsadapter

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/xcap"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
	"github.com/mcptt/mcptt/services/gms-adapter/document"
)

// Catalog holds the documents that are in force. Neither it nor the values that
// it returns may be changed.
type Catalog struct {
	groups        map[ident.Group]filed[document.Group]
	profiles      map[ident.User][]filed[*document.Profile]
	configuration filed[*document.ServiceConfiguration]
	ue            map[xcap.Selector]filed[*document.UEConfiguration]
}

// filed is a value and the file that it came from.
type filed[T any] struct {
	value T
	file  origin
}

// origin is a file's name, and the content that is in force.
type origin struct {
	name    string
	version *document.Version
}

func newCatalog() *Catalog {
	return &Catalog{
		groups:   map[ident.Group]filed[document.Group]{},
		profiles: map[ident.User][]filed[*document.Profile]{},
		ue:       map[xcap.Selector]filed[*document.UEConfiguration]{},
	}
}

// Group returns a group, or nil.
func (c *Catalog) Group(id ident.Group) *mcpttv1.Group {
	return c.groups[id].value.Group
}

// Profile returns a user's pre-selected profile, else the one with the lowest index, or nil.
func (c *Catalog) Profile(id ident.User) *mcpttv1.UserProfile {
	if p := c.inForce(id).value; p != nil {
		return p.UserProfile
	}
	return nil
}

func (c *Catalog) inForce(id ident.User) (lowest filed[*document.Profile]) {
	for _, p := range c.profiles[id] {
		if p.value.PreSelected {
			return p
		}
		if lowest.value == nil || p.value.GetIndex() < lowest.value.GetIndex() {
			lowest = p
		}
	}
	return lowest
}

// version returns the document at an XCAP path, or nil.
func (c *Catalog) version(s xcap.Selector) *document.Version {
	switch s.Kind {
	case xcap.Group:
		return c.groups[s.Group()].file.version
	case xcap.Profile:
		if s.Index == "" {
			return c.inForce(s.User()).file.version
		}
		for _, p := range c.profiles[s.User()] {
			if fmt.Sprint(p.value.GetIndex()) == s.Index {
				return p.file.version
			}
		}
		return nil
	case xcap.ServiceConfiguration:
		return c.configuration.file.version
	default:
		return cmp.Or(c.ue[s].file.version, c.ue[xcap.Selector{Kind: s.Kind}].file.version)
	}
}

// differences names the documents that are not the same in the other.
func (c *Catalog) differences(other *Catalog) []xcap.Selector {
	changed := differing(nil, c.groups, other.groups, sameFile, xcap.GroupSelector)
	changed = differing(changed, c.profiles, other.profiles, func(a, b []filed[*document.Profile]) bool { return slices.EqualFunc(a, b, sameFile) }, xcap.ProfileSelector)
	changed = differing(changed, c.ue, other.ue, sameFile, func(s xcap.Selector) xcap.Selector { return s })
	if !sameFile(c.configuration, other.configuration) {
		changed = append(changed, xcap.Selector{Kind: xcap.ServiceConfiguration})
	}
	return changed
}

func sameFile[T any](a, b filed[T]) bool { return a.file.version.Same(b.file.version) }

func differing[K comparable, V any](changed []xcap.Selector, a, b map[K]V, same func(V, V) bool, selector func(K) xcap.Selector) []xcap.Selector {
	for key, value := range a {
		if !same(value, b[key]) {
			changed = append(changed, selector(key))
		}
	}
	for key := range b {
		if _, kept := a[key]; !kept {
			changed = append(changed, selector(key))
		}
	}
	return changed
}

// ServiceConfiguration returns the service configuration, or the defaults without one.
func (c *Catalog) ServiceConfiguration() *mcpttv1.ServiceConfiguration {
	if c.configuration.value == nil {
		return document.DefaultServiceConfiguration()
	}
	return c.configuration.value.ServiceConfiguration
}

// add takes in a document, except for what an earlier one has defined.
func (c *Catalog) add(file origin) []Problem {
	doc := file.version.Document
	var problems []Problem
	note := func(line int, err error) {
		if err != nil {
			problems = append(problems, Problem{File: file.name, Line: line, Cause: err})
		}
	}
	for _, group := range doc.Groups {
		note(group.Line, c.addGroup(file, group))
	}
	if doc.Profile != nil {
		note(doc.Profile.Line, c.addProfile(file, doc.Profile))
	}
	if doc.ServiceConfiguration != nil {
		note(doc.ServiceConfiguration.Line, c.addConfiguration(file, doc.ServiceConfiguration))
	}
	if doc.UEConfiguration != nil {
		note(doc.UEConfiguration.Line, c.addUE(file, doc.UEConfiguration))
	}
	return problems
}

func (c *Catalog) addGroup(file origin, group document.Group) error {
	id := ident.Group(group.GetId())
	if first, ok := c.groups[id]; ok {
		return duplicate("group "+group.GetId(), first.file.name, first.value.Line)
	}
	c.groups[id] = filed[document.Group]{group, file}
	return nil
}

func (c *Catalog) addProfile(file origin, profile *document.Profile) error {
	id := ident.User(profile.GetId())
	for _, first := range c.profiles[id] {
		if first.value.GetIndex() == profile.GetIndex() {
			return duplicate(fmt.Sprintf("profile %d of %s", profile.GetIndex(), id), first.file.name, first.value.Line)
		}
		if first.value.PreSelected && profile.PreSelected {
			return duplicate("the pre-selected profile of "+profile.GetId(), first.file.name, first.value.Line)
		}
	}
	c.profiles[id] = append(c.profiles[id], filed[*document.Profile]{profile, file})
	return nil
}

func (c *Catalog) addConfiguration(file origin, configuration *document.ServiceConfiguration) error {
	if first := c.configuration; first.value != nil {
		return duplicate("the service configuration", first.file.name, first.value.Line)
	}
	c.configuration = filed[*document.ServiceConfiguration]{configuration, file}
	return nil
}

func (c *Catalog) addUE(file origin, ue *document.UEConfiguration) error {
	if first, ok := c.ue[ue.Selector]; ok {
		return duplicate("this configuration of "+cmp.Or(ue.Selector.ID, "every UE"), first.file.name, first.value.Line)
	}
	c.ue[ue.Selector] = filed[*document.UEConfiguration]{ue, file}
	return nil
}

func duplicate(what, file string, line int) error {
	return fmt.Errorf("%s is already defined at %s:%d, which stays in force", what, file, line)
}

// protected counts the groups that want their media protected.
func (c *Catalog) protected() (n int) {
	for _, group := range c.groups {
		if group.value.GetProtectMedia() {
			n++
		}
	}
	return n
}
