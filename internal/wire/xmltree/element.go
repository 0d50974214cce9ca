// Package xmltree reads and writes all of the project's XML. Lookups go by
// local name, because real clients and servers omit or misplace namespaces.
package xmltree

import "strings"

// Element is an XML element. Its methods accept a nil receiver, which stands
// for an absent element, so lookups can be chained.
type Element struct {
	// Space is the namespace URI, and Name the local name.
	Space, Name string
	// Line is where the start tag begins, counted from 1.
	Line int
	// Attrs leaves out namespace declarations.
	Attrs []Attr
	// Text is the character data directly inside the element, joined. It is
	// empty where that is only the indentation of Children.
	Text     string
	Children []*Element
}

// Attr is an attribute. Space is empty unless its name has a prefix.
type Attr struct {
	Space, Name, Value string
}

// Child follows a path of local names, taking the first match at each step.
// It returns nil if a step has none.
func (e *Element) Child(path ...string) *Element {
	for _, name := range path {
		e = e.first(name)
	}
	return e
}

func (e *Element) first(name string) *Element {
	if e == nil {
		return nil
	}
	for _, child := range e.Children {
		if child.Name == name {
			return child
		}
	}
	return nil
}

// All returns the children that have a local name.
func (e *Element) All(name string) []*Element {
	if e == nil {
		return nil
	}
	var all []*Element
	for _, child := range e.Children {
		if child.Name == name {
			all = append(all, child)
		}
	}
	return all
}

// Attr returns the trimmed value of the attribute with a local name, or "".
func (e *Element) Attr(name string) string {
	if e == nil {
		return ""
	}
	for _, attr := range e.Attrs {
		if attr.Name == name {
			return strings.TrimSpace(attr.Value)
		}
	}
	return ""
}

// Value returns the trimmed text, or "" for an absent element.
func (e *Element) Value() string {
	if e == nil {
		return ""
	}
	return strings.TrimSpace(e.Text)
}

// Bool reads true, false, 1 or 0, in any case. An absent element is false.
// Other text, or none, gives an *Error.
func (e *Element) Bool() (bool, error) {
	switch value := e.Value(); {
	case value == "1" || strings.EqualFold(value, "true"):
		return true, nil
	case e == nil || value == "0" || strings.EqualFold(value, "false"):
		return false, nil
	default:
		return false, e.Errorf("%.40q is neither true nor false", value)
	}
}
