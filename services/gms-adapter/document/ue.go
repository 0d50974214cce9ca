package document

import (
	"cmp"

	"github.com/mcptt/mcptt/internal/wire/xcap"
	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

// UEConfiguration is a document that only handsets read.
type UEConfiguration struct {
	// Selector says whose it is: a user's, a device's, or everybody's.
	Selector xcap.Selector
	Line     int
}

func ueConfiguration(root *xmltree.Element) *UEConfiguration {
	s := xcap.Selector{Kind: xcap.UEConfiguration, ID: cmp.Or(string(xcap.UserIn(root.Attr("XUI-URI"))), root.Attr("Instance-ID-URN"))}
	if root.Name == "mcptt-UE-initial-configuration" {
		s.Kind = xcap.UEInitialConfiguration
	}
	return &UEConfiguration{s, root.Line}
}
