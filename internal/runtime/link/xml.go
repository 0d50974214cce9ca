package link

import (
	"github.com/mcptt/mcptt/internal/keys/xmlprotect"
	"github.com/mcptt/mcptt/internal/sip/transport"
)

// xmlKey goes by the flow itself, so what a replica passes on for a partner travels under our own SPK.
func (l *Link) xmlKey(flow transport.Flow) xmlprotect.Key {
	return xmlprotect.Key{XPK: l.KeyFor(l.PartnerOf(flow).Domain())}
}
