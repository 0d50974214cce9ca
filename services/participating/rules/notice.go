package rules

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/pocsettings"
	"github.com/mcptt/mcptt/internal/wire/presence"
)

// maxSubscriptions bounds a user's record. Past it the oldest gives way.
const maxSubscriptions = 4 * MaxClients

// Notice is a NOTIFY that is owed.
type Notice struct {
	// Subscription is as it was before the NOTIFY took its sequence number.
	Subscription *statepb.Subscription
	// Terminated is set if this NOTIFY is the last.
	Terminated Termination
}

// Termination is why a subscription ends (RFC 6665 4.1.3).
type Termination string

// The reasons.
const (
	TimedOut    Termination = "timeout"
	NoResource  Termination = "noresource"
	Deactivated Termination = "deactivated"
)

// Apply removes what has expired, runs edit, and returns the notices that the
// replica then owes. They are marked as sent in the record, so that a replica
// that takes a subscription over goes on from the right sequence number.
func Apply(record *statepb.User, replica string, now time.Time, edit func() error) ([]Notice, error) {
	affiliations, settings, revision := affiliationDigest(record), settingsDigest(record), record.GetAffiliationRevision()
	aliases, aliasRevision := aliasDigest(record), record.GetAliasRevision()
	users.Expire(record, now)
	if err := edit(); err != nil {
		return nil, err
	}
	noteArrivals(record, now)
	if record.GetAliasRevision() == aliasRevision && aliasDigest(record) != aliases {
		AliasesPublished(record, "")
	}
	if record.GetAffiliationRevision() == revision && affiliationDigest(record) != affiliations {
		Published(record, "")
	}
	if settingsDigest(record) != settings {
		record.SettingsRevision++
	}
	var notices []Notice
	record.Subscriptions = slices.DeleteFunc(record.Subscriptions, func(s *statepb.Subscription) bool {
		if s.GetReplica() != replica {
			return s.GetUntil() <= now.Add(-time.Minute).UnixMilli() // its replica would have removed it by now
		}
		notice, owed := noticeFor(record, s, now)
		if owed {
			notices = append(notices, notice)
		}
		return notice.Terminated != ""
	})
	return notices, nil
}

func noticeFor(record *statepb.User, s *statepb.Subscription, now time.Time) (notice Notice, owed bool) {
	revision := record.GetAffiliationRevision()
	switch s.GetPackage() {
	case statepb.EventPackage_EVENT_PACKAGE_SETTINGS:
		revision = record.GetSettingsRevision()
	case statepb.EventPackage_EVENT_PACKAGE_ALIASES:
		revision = record.GetAliasRevision()
	default:
	}
	switch {
	case s.GetUntil() <= now.UnixMilli():
		notice.Terminated = TimedOut
	case s.GetSubscriber() == record.GetId() && users.Client(record, ident.Client(s.GetSubscriberClient())) == nil:
		notice.Terminated = NoResource
	case s.Notified != nil && s.GetNotified() == revision:
		return notice, false
	}
	notice.Subscription = proto.CloneOf(s)
	s.Notified = &revision
	s.Dialog.LocalCseq++
	return notice, true
}

// Published notes a PUBLISH of affiliations. Its sender waits for a NOTIFY with its p-id even if nothing changed.
func Published(record *statepb.User, pid string) {
	record.AffiliationRevision++
	record.PublicationId = pid
}

// Subscribe adds a subscription, in place of one that the same client made for the same thing.
func Subscribe(record *statepb.User, s *statepb.Subscription, now time.Time) {
	record.Subscriptions = slices.DeleteFunc(record.Subscriptions, func(old *statepb.Subscription) bool {
		fetch := s.GetUntil() <= now.UnixMilli()
		return !fetch && old.GetSubscriber() == s.GetSubscriber() && old.GetSubscriberClient() == s.GetSubscriberClient() &&
			old.GetPackage() == s.GetPackage() && old.GetOnlyClient() == s.GetOnlyClient()
	})
	record.Subscriptions = append(record.Subscriptions[max(0, len(record.Subscriptions)-maxSubscriptions+1):], s)
}

func digest(record *statepb.User, of func(*statepb.Client) string) string {
	var lines []string
	for _, c := range record.GetClients() {
		lines = append(lines, c.GetId()+" "+of(c))
	}
	slices.Sort(lines)
	return strings.Join(lines, "\n")
}

func affiliationDigest(record *statepb.User) string {
	return digest(record, func(c *statepb.Client) string {
		return fmt.Sprint(c.GetGroups(), c.GetAffiliating(), c.GetUnconfirmed())
	})
}

func settingsDigest(record *statepb.User) string {
	return digest(record, func(c *statepb.Client) string { return fmt.Sprint(c.GetAnswerMode(), c.GetProfileIndex()) })
}

// Body returns the state that a subscription is to.
func Body(record *statepb.User, s *statepb.Subscription) body.Part {
	if s.GetPackage() == statepb.EventPackage_EVENT_PACKAGE_SETTINGS {
		return body.Part{Type: body.PocSettings, Data: settingsOf(record).Marshal()}
	}
	if s.GetPackage() == statepb.EventPackage_EVENT_PACKAGE_ALIASES {
		return body.Part{Type: body.PIDF, Data: aliasesOf(record, s).Marshal()}
	}
	document := presence.Document{Entity: s.GetEntity(), PID: record.GetPublicationId()}
	for _, c := range record.GetClients() {
		if s.GetOnlyClient() != "" && s.GetOnlyClient() != c.GetId() {
			continue
		}
		tuple := presence.Tuple{ID: ident.Client(c.GetId())}
		for _, group := range c.GetGroups() {
			status := presence.Affiliated
			if slices.Contains(c.GetAffiliating(), group) || slices.Contains(c.GetUnconfirmed(), group) {
				status = presence.Affiliating
			}
			tuple.Affiliations = append(tuple.Affiliations, presence.Affiliation{Group: ident.Group(group), Status: status, Expires: affiliationEnd(c)})
		}
		document.Tuples = append(document.Tuples, tuple)
	}
	return body.Part{Type: body.PIDF, Data: document.Marshal()}
}

// affiliationEnd gives implicit affiliations, which last as long as the binding, a date far away.
func affiliationEnd(c *statepb.Client) time.Time {
	if c.GetAffiliation() == nil {
		return time.Date(2099, 1, 1, 0, 0, 0, 0, time.UTC)
	}
	return time.UnixMilli(c.GetAffiliation().GetUntil())
}

func settingsOf(record *statepb.User) (settings pocsettings.Settings) {
	for _, c := range record.GetClients() {
		entity := pocsettings.Entity{ID: c.GetId(), AnswerMode: pocsettings.Manual, ProfileIndex: c.ProfileIndex}
		if c.GetAnswerMode() == statepb.AnswerMode_ANSWER_MODE_AUTOMATIC {
			entity.AnswerMode = pocsettings.Automatic
		}
		if c.GetAnswerMode() != statepb.AnswerMode_ANSWER_MODE_UNSPECIFIED {
			settings.Entities = append(settings.Entities, entity)
		}
	}
	return settings
}

// Configure stores what a client's poc-settings say. It goes by the first entity
// with an answer mode if none has the client's ID, since real clients make one up.
func Configure(c *statepb.Client, settings pocsettings.Settings) {
	i := slices.IndexFunc(settings.Entities, func(e pocsettings.Entity) bool { return e.ID == c.GetId() })
	if i < 0 {
		i = slices.IndexFunc(settings.Entities, func(e pocsettings.Entity) bool { return e.AnswerMode != pocsettings.Unset })
	}
	c.AnswerMode, c.ProfileIndex = statepb.AnswerMode_ANSWER_MODE_UNSPECIFIED, nil
	if i < 0 {
		return
	}
	switch c.ProfileIndex = settings.Entities[i].ProfileIndex; settings.Entities[i].AnswerMode {
	case pocsettings.Automatic:
		c.AnswerMode = statepb.AnswerMode_ANSWER_MODE_AUTOMATIC
	case pocsettings.Manual:
		c.AnswerMode = statepb.AnswerMode_ANSWER_MODE_MANUAL
	case pocsettings.Unset:
	}
}
