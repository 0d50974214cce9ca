package token

import (
	"errors"
	"slices"

	"github.com/mcptt/mcptt/internal/wire/ident"
)

// DocumentsRead allows reading every document over XCAP, as another gms-adapter does.
const DocumentsRead Scope = "mcptt:documents:read"

// DocumentReader returns the user whose documents the bearer may read, or "" if it may read all.
func (b Bearer) DocumentReader() (ident.User, error) {
	switch {
	case b.May(DocumentsRead):
		return "", nil
	case b.User == "":
		return "", errors.New("the access token has neither an mcptt_id nor the scope " + string(DocumentsRead))
	case !slices.ContainsFunc([]Scope{serviceScope, serviceScopeRel13, "3gpp:mc:ptt_group_management_service", "3gpp:mc:ptt_config_management_service"}, b.May):
		return "", errors.New("the access token lacks the scope " + serviceScope)
	}
	return b.User, nil
}
