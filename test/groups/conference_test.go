package groups

import (
	"fmt"
	"strings"
	"testing"

	"github.com/mcptt/mcptt/client"
	records "github.com/mcptt/mcptt/internal/state/calls"
	"github.com/mcptt/mcptt/internal/state/store/redisstore"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

func (f *fleet) watchable() *fleet {
	for i := range f.group.Members {
		f.group.Members[i].ConferenceState = true
	}
	return f
}

func watch(h *handset.Handset, call *handset.Dialog) *handset.Dialog {
	req := h.Watch(call.OK.Contact(), crew)
	return h.Dialog(req, h.Do(req, 200))
}

func resubscribe(subscription *handset.Dialog, expires string) {
	subscription.Do(subscription.Request("SUBSCRIBE").With("Event", "conference").With("Expires", expires), 200)
}

// told answers the next NOTIFY, and gives its subscription state, and its document's state, version, count and users.
func told(t *testing.T, subscription *handset.Dialog) string {
	t.Helper()
	notify := subscription.Serve("NOTIFY")
	state, _, _ := strings.Cut(notify.Header("Subscription-State"), ";expires")
	document := notify.Part(handset.ConferenceType)
	if document == "" {
		return state
	}
	testkit.ValidateXML(t, []byte(document))
	testkit.ValidateXML(t, []byte(notify.Part(handset.InfoType)))
	root := handset.Between(document, "<conference-info", ">")
	rig.Equal(t, "entity", handset.Between(root, `entity="`, `"`), crew)
	rig.Equal(t, "group", notify.Info("mcptt-calling-group-id"), crew)
	text := fmt.Sprint(state, " ", handset.Between(root, `state="`, `"`), " v", handset.Between(root, `version="`, `"`), " ", handset.Between(document, "<user-count>", "<"), ":")
	for _, user := range strings.Split(document, "<user ")[1:] {
		if text += " " + handset.Between(user, "sip:", "@"); strings.Contains(user, "deleted") {
			text += "(gone)"
		}
	}
	return text
}

func TestWatcherGetsFullStateAndThenChanges_10_1_1_4_2_Steps15o15p(t *testing.T) {
	s := chatOf("ann", "ben", "cleo").watchable().start(t)
	ann := s.handset("ann")
	call, second := s.chat(ann), s.chat(s.handset("ben"))
	subscription := watch(ann, call)
	rig.Equal(t, "first", told(t, subscription), "active full v1 2: ann ben")
	third := s.chat(s.handset("cleo"))
	rig.Equal(t, "after a join", told(t, subscription), "active partial v2 3: cleo")
	second.Hangup()
	rig.Equal(t, "after a BYE", told(t, subscription), "active partial v3 2: ben(gone)")
	resubscribe(subscription, handset.Forever)
	rig.Equal(t, "after a refresh", told(t, subscription), "active full v4 2: ann cleo")

	fetch := ann.Watch(call.OK.Contact(), crew).With("Expires", "0")
	rig.Equal(t, "fetched", told(t, ann.Dialog(fetch, ann.Do(fetch, 200))), "terminated;reason=timeout full v1 2: ann cleo")
	third.Hangup()
	rig.Equal(t, "after a fetch and a BYE", told(t, subscription), "active partial v5 1: cleo(gone)")
	call.Hangup()
	rig.Equal(t, "at the end", told(t, subscription), "terminated;reason=noresource")
	rig.Warns(t, ann.Do(ann.Watch(call.OK.Contact(), crew), 404), "137")
	s.chat(ann)
	rig.Warns(t, ann.Do(ann.Watch(call.OK.Contact(), crew), 404), "137")
}

func TestSubscriptionIsEndedExpiresOrIsReplaced_RFC6665_4_2(t *testing.T) {
	s := chatOf("ann").watchable().start(t)
	ann := s.handset("ann")
	call := s.chat(ann)
	subscription := watch(ann, call)
	told(t, subscription)
	resubscribe(subscription, "0")
	rig.Equal(t, "ended", told(t, subscription), "terminated;reason=timeout full v2 1: ann")
	ann.Do(subscription.Request("SUBSCRIBE").With("Event", "conference"), 481)

	older, newer := watch(ann, call), watch(ann, call)
	told(t, older)
	rig.Equal(t, "replaced", told(t, older), "terminated;reason=rejected")
	told(t, newer)
	resubscribe(newer, "1")
	told(t, newer)
	rig.Equal(t, "expired", told(t, newer), "terminated;reason=timeout")
}

func TestWatchingNeedsTheRightAndNoBroadcast_10_1_3_4_1(t *testing.T) {
	f := crewOf("ann", "ben")
	f.member("ann").ConferenceState = true
	s := f.start(t)
	ann, ben := s.client("ann"), s.client("ben")
	rig.Refused(t, s.call(ann, client.CallOptions{Broadcast: true}).WatchParticipants(rig.Context(t)), 480, 105)
	rig.Refused(t, rig.Connected(t, ben).WatchParticipants(rig.Context(t)), 403, 138)
}

func numbered(n int) (names []string) {
	for i := range n {
		names = append(names, fmt.Sprintf("u%03d", i))
	}
	return names
}

// crowd has members join the chat over one flow.
func (s system) crowd(names []string) (members []*handset.Handset, calls []*handset.Dialog) {
	agent, media := handset.Dial(s.t, "tcp", s.Addresses.SIP), handset.NewMedia(s.t)
	for _, name := range names {
		h := agent.Handset(rig.ID(name), s.Access.Token(s.t, name))
		h.Do(h.Register(), 200)
		members, calls = append(members, h), append(calls, h.Establish(h.Send(h.Chat(crew, media)), media))
	}
	return members, calls
}

func TestAChangeCostsEachWatcherTheSameInACallOfAnySize_10_1_3_4_2(t *testing.T) {
	names := numbered(42)
	s := chatOf(names...).watchable().start(t, "--request-rate", "10000")
	var subscriptions []*handset.Dialog
	tell := func(text string) (octets int) {
		for _, subscription := range subscriptions {
			for notify := handset.Message(""); !strings.Contains(notify.Body(), text); octets += len(notify) {
				notify = subscription.Serve("NOTIFY")
			}
		}
		return octets
	}
	departure := func(watchers []string, visitor string) (octets int) {
		members, calls := s.crowd(watchers)
		for i, h := range members {
			subscriptions = append(subscriptions, watch(h, calls[i]))
		}
		_, calls = s.crowd([]string{visitor})
		tell(`<user entity="` + rig.ID(visitor))
		calls[0].Hangup()
		return tell(rig.ID(visitor) + `" state="deleted"`)
	}
	small, large := departure(names[:10], names[40]), departure(names[10:40], names[41])
	t.Logf("one departure costs %d octets with 10 watchers and %d with 40", small, large)
	if large > small*42/10 {
		t.Error("four times the watchers cost more than four times as much")
	}
}

func TestCallOfOver400IsDescribedByItsCount_10_1_3_4_2(t *testing.T) {
	names := numbered(401)
	s := chatOf(names...).watchable().start(t, "--request-rate", "10000")
	_, calls := s.crowd(names[1:])
	m := s.client(names[0])
	rig.Must(t, s.call(m, client.CallOptions{Chat: true}).WatchParticipants(rig.Context(t)))
	shown := func() string {
		p := rig.Next[client.Participants](t, m)
		return fmt.Sprint(len(p.List), " of ", p.Count)
	}
	rig.Equal(t, "listed", shown(), "0 of 401")
	calls[0].Hangup()
	rig.Equal(t, "listed", shown(), "400 of 400")
}

func TestWatchingOutlastsTheLossOfEitherReplica_10_1_3_3(t *testing.T) {
	t.Parallel()
	redis := testkit.Redis(t)
	c := rig.StartCluster(t, crewOf("ann", "ben", "cleo", "dan").watchable().Fleet, redis, 2, 2, "--failover-time=2s")
	ann, ben, cleo := c.At(0).SignOn(t, "ann"), c.At(1).SignOn(t, "ben"), c.At(1).SignOn(t, "cleo")
	calls := rig.Connect(t, ann, ben, cleo)
	sees := func(want string, watchers ...*rig.Member) {
		t.Helper()
		for _, m := range watchers {
			for got := ""; got != want; {
				got = ""
				for _, p := range rig.Next[client.Participants](t, m).List {
					got += " " + handset.Between(p.User, "sip:", "@")
				}
			}
		}
	}
	rig.Must(t, calls[0].WatchParticipants(rig.Context(t)))
	rig.Must(t, calls[1].WatchParticipants(rig.Context(t)))
	sees(" ann ben cleo", ann, ben)
	store, err := redisstore.Open(redis)
	rig.Must(t, err)
	defer store.Close()
	rig.Eventually(t, func() error { // checkpoints lag, and what is in none is lost with its replica
		stored, err := records.Records{Store: store}.Checkpoint(t.Context(), rig.Crew)
		if err == nil && (len(stored.Legs) != 3 || len(stored.Watchers) != 2) {
			err = fmt.Errorf("the checkpoint has %d legs and %d watchers", len(stored.Legs), len(stored.Watchers))
		}
		return err
	})

	owner := c.Owner(t)
	c.Controlling[owner].Kill()
	c.Controlling[1-owner].Logs.Await(t, "msg", "call adopted")
	c.At(1).SignOn(t, "dan")
	sees(" ann ben cleo dan", ann, ben)

	c.Participating[0].Kill()
	rig.Must(t, calls[2].Hangup(rig.Context(t)))
	sees(" ann ben dan", ann, ben)
}
