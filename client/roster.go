package client

import (
	"maps"
	"slices"

	"github.com/mcptt/mcptt/internal/wire/conference"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

// Participant is a user in a call.
type Participant struct {
	User string
	// Alias is the functional alias as which the user takes part, or empty.
	Alias string
}

// roster puts the documents of one subscription together (RFC 4575 4.6).
type roster struct {
	aliases map[ident.User]string // nil until the first full document
	version uint32
	count   int
}

type verdict uint8

const (
	applied verdict = iota
	outdated
	gap // full state is needed
)

func (r *roster) take(document conference.Document) verdict {
	known := r.aliases != nil
	switch {
	case known && (document.Version < r.version || document.Partial && document.Version == r.version):
		return outdated
	case !document.Partial:
		r.aliases, r.count = map[ident.User]string{}, 0
	case !known || document.Version != r.version+1:
		return gap
	}
	countOnly := r.count > len(r.aliases) // changes to a list that we never had would pass for the list
	for _, user := range document.Users {
		if user.Gone {
			delete(r.aliases, user.ID)
		} else if !countOnly {
			r.aliases[user.ID] = user.Alias
		}
	}
	if r.version, r.count = document.Version, max(document.Count, len(r.aliases)); r.count > len(r.aliases) && len(document.Users) == 0 {
		clear(r.aliases)
	}
	return applied
}

func (r *roster) list() (list []Participant) {
	for _, user := range slices.Sorted(maps.Keys(r.aliases)) {
		list = append(list, Participant{string(user), r.aliases[user]})
	}
	return list
}
