package chaos

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"text/tabwriter"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/state/emergencies"
	"github.com/mcptt/mcptt/internal/state/store"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/services/controlling/emergency"
	"github.com/mcptt/mcptt/test/rig"
)

const (
	groups, groupSize = 3, 4
	// emergencyCall is the number of the conversation that is an emergency call with a queue.
	emergencyCall = 0
	// temporaryCall is the number of the temporary group's, which follows those of the groups.
	temporaryCall = groups
	// spare is the group in which new calls are tried.
	spare = "spare"
)

// scene is a system with calls in progress.
type scene struct {
	*system
	dice           *rand.Rand
	conversations  []*conversation
	caller, callee *rig.Member
	// called is when a new call first worked after the present fault.
	called time.Time
}

// outcome is one fault's row in the table.
type outcome struct {
	fault
	damage
	struck, healed, called, over time.Time
}

func TestChaos(t *testing.T) {
	needSandbox(t, "chaos")
	chosen := cmp.Or(*seed, 1+rand.Uint64N(1_000_000))
	fmt.Printf("SEED=%d\n", chosen)
	dice, plan := rand.New(rand.NewPCG(chosen, 0)), faults()
	dice.Shuffle(len(plan), func(i, j int) { plan[i], plan[j] = plan[j], plan[i] })
	var outcomes []outcome
	for _, redis := range []string{"single", "sentinel"} {
		l, own := layout{replicas: 3, nonControlling: 2, sentinel: redis == "sentinel"}, rand.New(rand.NewPCG(dice.Uint64(), 0))
		t.Run(redis, func(t *testing.T) {
			newScene(t, l, own).play(t, slices.DeleteFunc(slices.Clone(plan), func(f fault) bool { return f.sentinel != l.sentinel }), &outcomes)
		})
	}
	fmt.Printf("\nSEED=%d, load average %s\n", chosen, loadAverage(t))
	report(t, outcomes)
}

func newScene(t *testing.T, l layout, dice *rand.Rand) *scene {
	var fleet fleetxml.Fleet
	for i := range groups {
		addGroup(&fleet, fmt.Sprint("crew", i), groupSize)
	}
	constituents := addTemporaryGroup(&fleet, "joint", groupSize)
	addGroup(&fleet, spare, 2)
	allowEmergency(&fleet)
	s := &scene{system: startSystem(t, l, fleet), dice: dice}
	for i, priority := range [groups]client.Priority{emergencyCall: client.Emergency} {
		s.conversations = append(s.conversations, converse(t, s.system, fmt.Sprint("crew", i), groupSize, priority, dice))
	}
	s.conversations = append(s.conversations, converse(t, s.system, "joint", groupSize, client.Normal, dice))
	s.conversations[temporaryCall].constituents = constituents
	s.caller, s.callee = s.at(0).SignOn(t, memberName(spare, 0)), s.at(1).SignOn(t, memberName(spare, 1))
	awaitEveryone(t, s.conversations...)
	s.awaitCheckpoints(t)
	return s
}

// play adds the outcomes of the faults that were survived, even if a later one ends the test.
func (s *scene) play(t *testing.T, plan []fault, outcomes *[]outcome) {
	var survived []outcome
	defer func() {
		for _, o := range survived {
			for _, c := range s.conversations {
				c.addDamage(&o.damage, o.struck, o.over)
			}
			*outcomes = append(*outcomes, o)
		}
	}()
	for _, f := range plan {
		survived = append(survived, s.suffer(t, f))
	}
	awaitEveryone(t, s.conversations...) // the last fault's frames have then arrived
	for _, c := range s.conversations {
		c.finish(t)
	}
	s.awaitNoRecord(t)
}

// suffer sleeps only to place the fault in time.
func (s *scene) suffer(t *testing.T, f fault) outcome {
	between := func(least, most time.Duration) time.Duration {
		return least + time.Duration(s.dice.Int64N(int64(most-least)))
	}
	victim, into, lasts := s.conversations[s.dice.IntN(groups)], between(0, 250*time.Millisecond), between(3*time.Second, 8*time.Second)
	if testing.Short() {
		lasts /= 4
	}
	if f.emergency {
		victim = s.conversations[emergencyCall]
	} else if f.temporary {
		victim = s.conversations[temporaryCall]
	}
	victim.awaitBurst(t)
	time.Sleep(into)
	o := outcome{fault: f, struck: time.Now()}
	fmt.Printf("%s  %s\n", o.struck.Format(time.StampMilli), f.name)
	heal := f.inject(t, s, victim)
	time.Sleep(lasts)
	awaitEveryone(t, s.conversations...)
	o.healed, s.called = time.Now(), time.Time{}
	heal()
	s.awaitNewCall(t)
	awaitEveryone(t, s.conversations...)
	s.awaitCheckpoints(t)
	s.awaitEmergency(t)
	o.called, o.over = s.called, time.Now()
	return o
}

// awaitNewCall places a call and ends it, unless one has worked since the fault.
func (s *scene) awaitNewCall(t *testing.T) {
	t.Helper()
	if !s.called.IsZero() {
		return
	}
	rig.Eventually(t, func() error {
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
		defer cancel()
		call, err := s.caller.Call(ctx, string(rig.Group(spare)), client.CallOptions{})
		if err != nil {
			time.Sleep(50 * time.Millisecond) // to stay within a client's request rate
			return fmt.Errorf("a new call: %w", err)
		}
		s.called = time.Now()
		return call.Hangup(ctx)
	})
	rig.Next[client.Ended](t, s.callee)
}

// awaitCheckpoints waits until every call could be adopted, so that the next fault stands alone.
func (s *scene) awaitCheckpoints(t *testing.T) {
	t.Helper()
	for _, c := range s.conversations {
		until(t, "the store has every leg of "+string(c.group), func() bool {
			legs := 0
			for _, group := range append(slices.Clone(c.constituents), c.group) {
				fields, _ := s.store.List(t.Context(), store.Key("call/"+group)) // an error leaves none
				for field := range fields {
					if strings.HasPrefix(string(field), "leg/") {
						legs++
					}
				}
			}
			return legs == len(c.members)+2*len(c.constituents) // both functions have the leg between them
		})
	}
}

// awaitEmergency waits until the emergency call's queue is in use, and the store has the group's state.
func (s *scene) awaitEmergency(t *testing.T) {
	t.Helper()
	c := s.conversations[emergencyCall]
	before := c.queued.Load()
	until(t, "two members wait for the floor of "+string(c.group), func() bool { return c.queued.Load() > before })
	until(t, "the store has the emergency of "+string(c.group), func() bool {
		states, err := emergencies.Records{Store: s.store}.Get(t.Context(), c.group)
		return err == nil && states[0].GetClass() == emergency.Emergency
	})
}

func until(t *testing.T, what string, holds func() bool) {
	t.Helper()
	rig.Eventually(t, func() error {
		if !holds() {
			return fmt.Errorf("waited in vain until %s", what)
		}
		return nil
	})
}

func loadAverage(t *testing.T) string {
	text, err := os.ReadFile("/proc/loadavg")
	rig.Must(t, err)
	return strings.Fields(string(text))[0]
}

// report fails a missed time only in the long form.
func report(t *testing.T, outcomes []outcome) {
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "fault\trecovery\ttarget\tframes\tlost\tduplicated\tnew call")
	for _, o := range outcomes {
		verdict := ""
		if o.silence > o.target {
			if verdict = " MISSED"; !testing.Short() {
				t.Errorf("%s: recovery took %v", o.name, o.silence)
			}
		}
		fmt.Fprintf(table, "%s\t%.2f s\t%.0f s%s\t%d\t%d\t%d\t%.2f s\n",
			o.name, o.silence.Seconds(), o.target.Seconds(), verdict, o.due, o.lost, o.duplicated, o.called.Sub(o.healed).Seconds())
	}
	rig.Must(t, table.Flush())
	fmt.Println(`
recovery: the longest that any member neither heard nor was heard
frames:   those said, once for each listener
new call: from the start of the repair until a call had been placed`)
}
