// Package rules decides how requests and the passing of time change a user's
// record (TS 24.379 7.3 and 9.2.2.2). It has no socket, store or clock.
package rules

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// MaxClients bounds a user's record. Past it the client that signed on longest
// ago gives way, since that is most likely one that vanished without logging off.
const MaxClients = 16

// SignOn binds a client, or moves its binding to the flow in place. A new
// binding is affiliated to the implicit groups (9.2.2.2.15).
func SignOn(record *statepb.User, place *statepb.Client, profile *mcpttv1.UserProfile, implicit []ident.Group) *statepb.Client {
	c := users.Client(record, ident.Client(place.GetId()))
	known := c != nil
	if known {
		SignOff(record, ident.Client(c.GetId()))
	} else {
		c = &statepb.Client{Id: place.GetId()}
	}
	if c.GetFlow().Value() != place.GetFlow().Value() { // the registration was that of the old flow
		c.Contact, c.RegisteredUntil, c.Arrived = "", 0, nil
		// It may be a new run, which has to be told again what stands. Nobody would repeat a removal.
		c.Regroups = slices.DeleteFunc(c.Regroups, func(r *statepb.KnownRegroup) bool { return !r.GetRemoved() })
	}
	c.PublicIdentity, c.Flow, c.BehindNat, c.Replica = place.GetPublicIdentity(), place.GetFlow(), place.GetBehindNat(), place.GetReplica()
	c.Home, c.Identities, c.RegisteredUntil = place.GetReplica(), place.GetIdentities(), cmp.Or(place.GetRegisteredUntil(), c.GetRegisteredUntil())
	c.Csk, c.CskSent = place.GetCsk(), max(place.GetCskSent(), c.GetCskSent())
	record.Clients = append(record.Clients[max(0, len(record.Clients)-MaxClients+1):], c)
	if !known {
		Affiliate(record, c, implicit, profile)
	}
	return c
}

// SignOff removes a client's binding, settings and affiliations (7.3.5).
func SignOff(record *statepb.User, client ident.Client) {
	record.Clients = slices.DeleteFunc(record.Clients, func(c *statepb.Client) bool { return c.GetId() == string(client) })
}

// Affiliate makes wanted the client's groups, as far as the profile's N2 allows,
// and returns those that it does not. N2 counts groups over all the user's clients.
// Groups that the user has already keep their place; the rest go in the order asked.
func Affiliate(record *statepb.User, c *statepb.Client, wanted []ident.Group, profile *mcpttv1.UserProfile) (trimmed []ident.Group) {
	had := users.Groups(record)
	c.Groups = nil
	counted := users.Groups(record)
	for _, first := range [...]bool{true, false} {
		for _, group := range wanted {
			switch {
			case had[group] != first || slices.Contains(c.Groups, string(group)):
			case counted[group] || profile.MaxAffiliationsN2 == nil || len(counted) < int(profile.GetMaxAffiliationsN2()):
				counted[group], c.Groups = true, append(c.Groups, string(group))
			default:
				trimmed = append(trimmed, group)
			}
		}
	}
	slices.Sort(c.Groups)
	return trimmed
}

// CheckMatch refuses a PUBLISH whose SIP-If-Match is not the publication's entity tag.
func CheckMatch(publication *statepb.Publication, ifMatch string) error {
	if ifMatch != "" && ifMatch != publication.GetEntityTag() {
		return refusal.New(sipmsg.ConditionalRequestFailed, "RFC 3903 6", "SIP-If-Match names no publication")
	}
	return nil
}

// Until returns the stored form of the time at which an interval ends.
func Until(now time.Time, seconds uint32) int64 { return now.UnixMilli() + 1000*int64(seconds) }

// Remaining returns the seconds left until a stored time, rounded up.
func Remaining(until int64, now time.Time) uint32 {
	return uint32(min(max(until-now.UnixMilli()+999, 0)/1000, sipmsg.MaxSeconds))
}
