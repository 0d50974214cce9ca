package rules

import (
	"slices"
	"strings"

	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/presence"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// AliasTerms is what the documents say of one user and one functional alias.
type AliasTerms struct {
	Allowed, MayTakeOver bool
	// Limit is how many users may hold it.
	Limit int
}

// TermsOf goes by the service configuration. An alias that only profiles list has one holder at a time.
func TermsOf(alias string, profile *mcpttv1.UserProfile, service *mcpttv1.ServiceConfiguration) AliasTerms {
	terms := AliasTerms{slices.Contains(profile.GetFunctionalAliases(), alias), profile.GetPermissions().GetTakeOverFunctionalAlias(), 1}
	for _, entry := range service.GetFunctionalAliases() {
		if entry.GetId() != alias {
			continue
		}
		if len(entry.GetUserIds()) > 0 {
			terms.Allowed = slices.Contains(entry.GetUserIds(), profile.GetId())
		}
		if terms.MayTakeOver = terms.MayTakeOver && entry.GetAllowTakeover(); entry.MaxSimultaneousActivations != nil {
			terms.Limit = int(entry.GetMaxSimultaneousActivations())
		}
	}
	return terms
}

// AliasesPublished is Published for functional aliases.
func AliasesPublished(record *statepb.User, pid string) {
	record.AliasRevision++
	record.AliasPublicationId = pid
}

// Displace takes an alias from all of a user's clients.
func Displace(record *statepb.User, alias string) {
	for _, c := range record.GetClients() {
		c.Aliases = slices.DeleteFunc(c.Aliases, func(held string) bool { return held == alias })
	}
}

func aliasDigest(record *statepb.User) string {
	return digest(record, func(c *statepb.Client) string {
		return strings.Join(c.GetAliases(), " ") + "|" + strings.Join(c.GetTakeovers(), " ")
	})
}

func aliasesOf(record *statepb.User, s *statepb.Subscription) presence.AliasDocument {
	document := presence.AliasDocument{Entity: s.GetEntity(), PID: record.GetAliasPublicationId()}
	for _, c := range record.GetClients() {
		if s.GetOnlyClient() != "" && s.GetOnlyClient() != c.GetId() {
			continue
		}
		tuple := presence.AliasTuple{ID: ident.Client(c.GetId())}
		for _, alias := range c.GetAliases() {
			tuple.Aliases = append(tuple.Aliases, presence.Alias{ID: alias, Status: presence.Activated, Expires: statepb.Time(c.GetAliasPublication().GetUntil())})
		}
		for _, alias := range c.GetTakeovers() {
			tuple.Aliases = append(tuple.Aliases, presence.Alias{ID: alias, Status: presence.TakeOverPossible})
		}
		document.Tuples = append(document.Tuples, tuple)
	}
	return document
}
