package rules

import (
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

// Move gives a client and its subscriptions to a replica. Each is owed a NOTIFY, whose Contact tells the client.
func Move(record *statepb.User, c *statepb.Client, replica, contact string) {
	c.Replica = replica
	for _, s := range record.GetSubscriptions() {
		if s.GetSubscriber() == record.GetId() && s.GetSubscriberClient() == c.GetId() {
			s.Replica, s.Dialog.Contact, s.Notified = replica, contact, nil
		}
	}
}

// Lacks reports whether a record is without a client that the replica had in its last copy.
func Lacks(record, last *statepb.User, replica string) bool {
	return slices.ContainsFunc(last.GetClients(), func(c *statepb.Client) bool {
		return c.GetReplica() == replica && users.Client(record, ident.Client(c.GetId())) == nil
	})
}

// Moved reports whether another replica has a client that this one had in its last copy.
func Moved(record, last *statepb.User, replica string) bool {
	return slices.ContainsFunc(last.GetClients(), func(c *statepb.Client) bool {
		now := users.Client(record, ident.Client(c.GetId()))
		return c.GetReplica() == replica && now != nil && now.GetReplica() != replica
	})
}

// Restore puts back the replica's clients and subscriptions from its last copy, after the store has lost data.
func Restore(record, last *statepb.User, replica string) {
	for _, c := range last.GetClients() {
		if stored := users.Client(record, ident.Client(c.GetId())); c.GetReplica() == replica && (stored == nil || stored.GetReplica() == replica) {
			SignOff(record, ident.Client(c.GetId()))
			record.Clients = append(record.Clients, proto.CloneOf(c))
		}
	}
	for _, s := range last.GetSubscriptions() {
		i := slices.IndexFunc(record.Subscriptions, func(stored *statepb.Subscription) bool { return stored.GetDialog().ID() == s.GetDialog().ID() })
		switch {
		case s.GetReplica() != replica:
		case i < 0:
			record.Subscriptions = append(record.Subscriptions, proto.CloneOf(s))
		case record.Subscriptions[i].GetReplica() == replica:
			record.Subscriptions[i] = proto.CloneOf(s)
		}
	}
	if record.GetAffiliationRevision() < last.GetAffiliationRevision() {
		record.AffiliationRevision, record.PublicationId = last.GetAffiliationRevision(), last.GetPublicationId()
	}
	record.AliasRevision = max(record.GetAliasRevision(), last.GetAliasRevision())
	record.SettingsRevision = max(record.GetSettingsRevision(), last.GetSettingsRevision())
}
