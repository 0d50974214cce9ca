package content

import (
	"errors"

	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/recipients"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// Callees returns the users in a request's resource-lists. It refuses none, and more than one unless several is set.
func Callees(parts body.Parts, several bool, clause refusal.Clause) ([]ident.User, error) {
	var entries []string
	if data := parts.Find(body.ResourceLists); len(data) > 0 {
		var err error
		if entries, err = recipients.Parse(data); err != nil {
			return nil, refusal.Malformed(err)
		}
	}
	return Users(entries, several, clause)
}

// Users is Callees for entries that have been read.
func Users(entries []string, several bool, clause refusal.Clause) ([]ident.User, error) {
	users, err := recipients.Users(entries)
	switch {
	case len(entries) > recipients.MaxUsers:
		return nil, refusal.New(sipmsg.Forbidden, clause, err.Error())
	case err != nil:
		return nil, refusal.Warn(sipmsg.Forbidden, refusal.NoCalledParty, clause, err.Error())
	case len(entries) == 0:
		return nil, refusal.Warn(sipmsg.Forbidden, refusal.NoCalledParty, clause, "there is no resource-lists body with an entry")
	case len(entries) > 1 && !several:
		return nil, refusal.Warn(sipmsg.Forbidden, refusal.NoCalledParty, clause, "resource-lists has more than one entry")
	}
	return users, nil
}

// Ambient refuses a request for ambient listening that does not say who is heard, or has no floor to give that user.
func Ambient(info mcinfo.Info, offer sdp.Description) error {
	switch {
	case info.SessionType != mcinfo.AmbientListeningSession:
	case info.AmbientListening != mcinfo.RemoteInit && info.AmbientListening != mcinfo.LocalInit:
		return refusal.Malformed(errors.New("ambient-listening-type must be remote-init or local-init"))
	case offer.Floor == nil:
		return refusal.New(sipmsg.NotAcceptableHere, "11.1.6.3.1.1", "ambient listening needs floor control: m=application ... udp MCPTT")
	}
	return nil
}

// ReleasedFor returns the body for a BYE with a release-reason, or without one if that is empty.
func ReleasedFor(reason mcinfo.ReleaseReason) *sipmsg.Message {
	if reason == "" {
		return new(sipmsg.Message)
	}
	return Attach(new(sipmsg.Message), Info(mcinfo.Info{ReleaseReason: reason}))
}
