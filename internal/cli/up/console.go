package up

import (
	"time"

	"github.com/mcptt/mcptt/internal/console"
	"github.com/mcptt/mcptt/internal/runtime/token"
)

// linkHours is one shift. A link stays in scrollback and browser history, so it never holds the folder's own token.
const linkHours = 8

// consoleLink has its token in the fragment, which a browser sends to no server. It must not be logged.
func (s *System) consoleLink() string {
	link := "http://" + s.Addresses.HTTP + console.Root
	if s.options.tls.OnlyGRPC {
		link = "https://" + s.Addresses.HTTPS + console.Root
	}
	raw, err := s.Issuer.IssueAdmin("admin", "", linkHours*time.Hour, token.AdminRead, token.AdminWrite)
	if err != nil {
		s.Log.Warn("the console's link has no token", "error", err)
		return link
	}
	return link + "#token=" + raw
}
