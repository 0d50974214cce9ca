package gmsadapter

import (
	"fmt"

	"github.com/mcptt/mcptt/internal/wire/ident"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
	"github.com/mcptt/mcptt/services/gms-adapter/document"
)

// Catalog holds the documents that are in force. Neither it nor the values that
// it returns may be changed.
type Catalog struct {
	groups        map[ident.Group]filed[document.Group]
	profiles      map[ident.User][]filed[*document.Profile]
	configuration filed[*document.ServiceConfiguration]
}

// filed is a value and the file that it came from.
type filed[T any] struct {
	value T
	file  string
}

func newCatalog() *Catalog {
	return &Catalog{
		groups:   map[ident.Group]filed[document.Group]{},
		profiles: map[ident.User][]filed[*document.Profile]{},
	}
}

// Group returns a group, or nil.
func (c *Catalog) Group(id ident.Group) *mcpttv1.Group {
	return c.groups[id].value.Group
}

// Profile returns a user's pre-selected profile, else the one with the lowest index, or nil.
func (c *Catalog) Profile(id ident.User) *mcpttv1.UserProfile {
	var lowest *mcpttv1.UserProfile
	for _, p := range c.profiles[id] {
		if p.value.PreSelected {
			return p.value.UserProfile
		}
		if lowest == nil || p.value.GetIndex() < lowest.GetIndex() {
			lowest = p.value.UserProfile
		}
	}
	return lowest
}

// ServiceConfiguration returns the service configuration, or the defaults without one.
func (c *Catalog) ServiceConfiguration() *mcpttv1.ServiceConfiguration {
	if c.configuration.value == nil {
		return document.DefaultServiceConfiguration()
	}
	return c.configuration.value.ServiceConfiguration
}

// add takes in a document, except for what an earlier one has defined.
func (c *Catalog) add(file string, doc *document.Document) []Problem {
	var problems []Problem
	note := func(line int, err error) {
		if err != nil {
			problems = append(problems, Problem{File: file, Line: line, Cause: err})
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
	return problems
}

func (c *Catalog) addGroup(file string, group document.Group) error {
	id := ident.Group(group.GetId())
	if first, ok := c.groups[id]; ok {
		return duplicate("group "+group.GetId(), first.file, first.value.Line)
	}
	c.groups[id] = filed[document.Group]{group, file}
	return nil
}

func (c *Catalog) addProfile(file string, profile *document.Profile) error {
	id := ident.User(profile.GetId())
	for _, first := range c.profiles[id] {
		if first.value.GetIndex() == profile.GetIndex() {
			return duplicate(fmt.Sprintf("profile %d of %s", profile.GetIndex(), id), first.file, first.value.Line)
		}
		if first.value.PreSelected && profile.PreSelected {
			return duplicate("the pre-selected profile of "+profile.GetId(), first.file, first.value.Line)
		}
	}
	c.profiles[id] = append(c.profiles[id], filed[*document.Profile]{profile, file})
	return nil
}

func (c *Catalog) addConfiguration(file string, configuration *document.ServiceConfiguration) error {
	if first := c.configuration; first.value != nil {
		return duplicate("the service configuration", first.file, first.value.Line)
	}
	c.configuration = filed[*document.ServiceConfiguration]{configuration, file}
	return nil
}

func duplicate(what, file string, line int) error {
	return fmt.Errorf("%s is already defined at %s:%d, which stays in force", what, file, line)
}

// protected counts the groups that want their media or floor control protected.
func (c *Catalog) protected() (n int) {
	for _, group := range c.groups {
		if group.value.GetProtectMedia() || group.value.GetProtectFloorControlSignalling() {
			n++
		}
	}
	return n
}
