package fleetxml

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

type element = xmltree.Element

// space makes the elements of one namespace.
type space string

const (
	listService   space = "urn:oma:xml:poc:list-service"
	resourceLists space = "urn:ietf:params:xml:ns:resource-lists"
	commonPolicy  space = "urn:ietf:params:xml:ns:common-policy"
	xdmExtensions space = "urn:oma:xml:xdm:extensions"
	groupInfo     space = "urn:3gpp:ns:mcpttGroupInfo:1.0"
	userProfile   space = "urn:3gpp:mcptt:user-profile:1.0"
	serviceConfig space = "urn:3gpp:ns:mcpttServiceConfig:1.0"
)

// parent leaves out the children that are nil.
func (s space) parent(name string, children ...*element) *element {
	return &element{Space: string(s), Name: name, Children: slices.DeleteFunc(children, func(e *element) bool { return e == nil })}
}

// optional is a parent that is nil without children.
func (s space) optional(name string, children ...*element) *element {
	e := s.parent(name, children...)
	return when(len(e.Children) > 0, e)
}

func (s space) text(name, text string) *element {
	return &element{Space: string(s), Name: name, Text: text}
}

func (s space) boolean(name string, value bool) *element {
	return s.text(name, strconv.FormatBool(value))
}

func (s space) number(name string, n int) *element {
	return s.text(name, strconv.Itoa(n))
}

func (s space) duration(name string, d time.Duration) *element {
	fraction := strings.TrimRight(fmt.Sprintf(".%09d", int64(d%time.Second)), ".0")
	return s.text(name, fmt.Sprintf("PT%d%sS", int64(d/time.Second), fraction))
}

// entries makes a list of identities.
func entries[T ~string](s space, name string, ids []T) *element {
	list := s.parent(name)
	for _, id := range ids {
		list.Children = append(list.Children, s.parent("entry", s.text("uri-entry", string(id))))
	}
	return list
}

func when(present bool, e *element) *element {
	if present {
		return e
	}
	return nil
}

func withAttr(name, value string, e *element) *element {
	e.Attrs = append(e.Attrs, xmltree.Attr{Name: name, Value: value})
	return e
}
