package document

import (
	"slices"
	"strings"

	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

// servesMCPTT tells an MCPTT group from one for MCVideo or MCData alone, which a GMS keeps in the same place.
func (r *reader) servesMCPTT(group *xmltree.Element) bool {
	services := find(group, "supported-services", "service")
	if len(services) == 0 || slices.ContainsFunc(services, func(e *xmltree.Element) bool {
		return strings.EqualFold(e.Attr("enabler"), sipmsg.ICSI) || e.Child("group-media", "mcptt-speech") != nil
	}) {
		return true
	}
	r.warn(services[0].Errorf("no service has the enabler %s, so %.255q is not an MCPTT group", sipmsg.ICSI, group.Attr("uri")))
	return false
}
