// Package pocsettings reads and writes application/poc-settings+xml, the
// service settings of a client (RFC 4354, TS 24.379 7.4).
package pocsettings

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

const (
	pocSpace = "urn:oma:params:xml:ns:poc:poc-settings"
	mcsSpace = "urn:3gpp:mcsSettings:1.0"
)

// Settings are those of one user, with an entity for each client.
type Settings struct {
	Entities []Entity
}

// Entity is the settings of one client.
type Entity struct {
	// ID should be the client ID, but the MCOP client makes one up.
	ID         string
	AnswerMode AnswerMode
	// ProfileIndex selects a user profile. It is nil when none is selected.
	ProfileIndex *uint32
}

// AnswerMode says whether a client answers calls without its user.
type AnswerMode uint8

// The values of an AnswerMode.
const (
	Unset AnswerMode = iota
	Automatic
	Manual
)

func (m AnswerMode) String() string {
	switch m {
	case Automatic:
		return "automatic"
	case Manual:
		return "manual"
	default:
		return "unset"
	}
}

// Parse reads a body by local names.
func Parse(data []byte) (Settings, error) {
	s, err := parse(data)
	if err != nil {
		return Settings{}, fmt.Errorf("poc-settings: %w", err)
	}
	return s, nil
}

func parse(data []byte) (Settings, error) {
	var s Settings
	root, err := xmltree.Parse(data)
	if err != nil {
		return s, err
	}
	if root.Name != "poc-settings" {
		return s, root.Errorf("the root element is not poc-settings")
	}
	for _, e := range root.All("entity") {
		mode, err := answerMode(e.Child("am-settings", "answer-mode"))
		if err != nil {
			return s, err
		}
		index := profileIndex(e.Child("selected-user-profile-index"))
		s.Entities = append(s.Entities, Entity{ID: e.Attr("id"), AnswerMode: mode, ProfileIndex: index})
	}
	return s, nil
}

// answerMode also takes the names that the procedures and RFC 5373 use.
func answerMode(e *xmltree.Element) (AnswerMode, error) {
	switch strings.ToLower(e.Value()) {
	case "":
		return Unset, nil
	case "automatic", "auto", "auto-answer":
		return Automatic, nil
	case "manual", "manual-answer":
		return Manual, nil
	}
	return Unset, e.Errorf("%.40q is neither automatic nor manual", e.Value())
}

// profileIndex ignores what is not an index: the MCOP client does not put its
// choice there, and must still be able to sign on.
func profileIndex(e *xmltree.Element) *uint32 {
	index, err := strconv.ParseUint(cmp.Or(e.Child("user-profile-index"), e).Value(), 10, 32)
	if err != nil {
		return nil
	}
	return new(uint32(index))
}

// Marshal writes the body.
func (s Settings) Marshal() []byte {
	root := &xmltree.Element{Space: pocSpace, Name: "poc-settings"}
	for _, entity := range s.Entities {
		e := &xmltree.Element{Space: pocSpace, Name: "entity", Attrs: []xmltree.Attr{{Name: "id", Value: entity.ID}}}
		if entity.AnswerMode != Unset {
			e.Children = append(e.Children, setting(pocSpace, "am-settings", "answer-mode", entity.AnswerMode.String()))
		}
		if entity.ProfileIndex != nil {
			index := strconv.FormatUint(uint64(*entity.ProfileIndex), 10)
			e.Children = append(e.Children, setting(mcsSpace, "selected-user-profile-index", "user-profile-index", index))
		}
		root.Children = append(root.Children, e)
	}
	return xmltree.Marshal(root, xmltree.Prefix{Name: "mcs10Set", Space: mcsSpace})
}

func setting(space, outer, inner, text string) *xmltree.Element {
	return &xmltree.Element{Space: space, Name: outer, Children: []*xmltree.Element{{Space: space, Name: inner, Text: text}}}
}
