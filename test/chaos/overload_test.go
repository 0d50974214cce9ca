package chaos

import (
	"fmt"
	"math/rand/v2"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

// confirmedOnly keeps a call from counting as completed before its callee has answered.
const confirmedOnly = "--media-buffer=0"

func TestCallsPastTheBoundAreToldToRetry(t *testing.T) {
	const pairs = 200
	var fleet fleetxml.Fleet
	addPairs(&fleet, pairs)
	cores := runtime.GOMAXPROCS(1) // the bound is fixed at the start, by the number of cores
	system := rig.Start(t, fleet, confirmedOnly)
	runtime.GOMAXPROCS(cores)
	l := newLoad(t, system.Access, pairs)
	for range pairs {
		l.place()
	}
	until(t, "a call is refused while nobody answers", func() bool { return l.refused.Load() > 0 })
	close(l.answering)
	l.settle(t)
	if reason := system.Logs.Await(t, "msg", "refused", "status", "500")["reason"]; !strings.Contains(reason, "overloaded") {
		t.Errorf("the reason was %q", reason)
	}
	admitted := l.completed.Load()
	l.place()
	l.settle(t)
	if after := l.completed.Load() - admitted; admitted == 0 || after != 1 {
		t.Errorf("%d calls were completed within the bound, and %d of 1 afterwards", admitted, after)
	}
}

// stage is what came of a steady load, in calls a second.
type stage struct{ offered, completed, refused float64 }

// offerFor places calls at a rate, whatever becomes of them. It falls short only if every caller is busy.
func (l *load) offerFor(rate float64, length time.Duration) {
	began, tick := time.Now(), time.NewTicker(5*time.Millisecond)
	defer tick.Stop()
	for placed := 0; time.Since(began) < length; <-tick.C {
		for due := int(rate * time.Since(began).Seconds()); placed < due; placed++ {
			l.place()
		}
	}
}

// measure prints a row of the table.
func (l *load) measure(t *testing.T, s *system, rate float64, length time.Duration) stage {
	placed, completed, refused, setup, began := l.placed.Load(), l.completed.Load(), l.refused.Load(), l.setup.Load(), time.Now()
	l.offerFor(rate, length)
	seconds, calls := time.Since(began).Seconds(), l.completed.Load()-completed
	got := stage{float64(l.placed.Load()-placed) / seconds, float64(calls) / seconds, float64(l.refused.Load()-refused) / seconds}
	fmt.Printf("%9.0f  %11.0f  %6.0f%%  %6d  %6d ms  %9d MiB  %9d MiB  %s\n", got.offered, got.completed, 100*got.refused/got.offered, l.failed.Load(),
		time.Duration((l.setup.Load()-setup)/max(1, calls)).Milliseconds(), peakRSS(t, s.participating), peakRSS(t, s.controlling), loadAverage(t))
	return got
}

func processStatus(t *testing.T, process, field string) (number int) {
	text, err := os.ReadFile("/proc/" + process + "/status")
	rig.Must(t, err)
	_, err = fmt.Sscanf(strings.TrimSpace(handset.Between(string(text), field+":", "\n")), "%d", &number)
	rig.Must(t, err)
	return number
}

// peakRSS returns the most MiB that any of the replicas has held.
func peakRSS(t *testing.T, replicas []*server) (most int) {
	for _, replica := range replicas {
		most = max(most, processStatus(t, fmt.Sprint(replica.Cmd.Process.Pid), "VmHWM")>>10)
	}
	return most
}

// findPeak raises the load until the system refuses some of it, and returns the most calls a second that it completed.
func (l *load) findPeak(t *testing.T, s *system) (peak float64) {
	for rate, behind := 100.0, 0; behind < 2; rate *= 1.25 {
		got := l.measure(t, s, rate, 4*time.Second)
		if peak = max(peak, got.completed); got.refused > 0 || got.offered < 0.95*rate {
			behind++
		}
	}
	return peak
}

func TestOverload(t *testing.T) {
	needSandbox(t, "overload")
	// The overload outlasts the 32 s for which transactions are kept, so that memory can level off.
	const pairs, stages, stageLength = 4000, 7, 10 * time.Second
	var fleet fleetxml.Fleet
	addPairs(&fleet, pairs)
	addGroup(&fleet, "crew", groupSize)
	// The servers share one core, which leaves the load another.
	s := startSystem(t, layout{controllingFlags: []string{confirmedOnly}, replicas: 2, wrapper: []string{"taskset", "-c", fmt.Sprint(processStatus(t, "self", "Cpus_allowed_list"))}}, fleet)
	l := newLoad(t, s.access, pairs)
	close(l.answering)
	crew := converse(t, s, "crew", groupSize, client.Normal, rand.New(rand.NewPCG(*seed, 0)))

	fmt.Println("                                                   peak RSS of one replica\n" +
		"offered/s  completed/s  refused  failed  each took  participating    controlling  load average")
	peak := l.findPeak(t, s)
	fmt.Println("three times the peak:")
	began, mean := time.Now(), stage{}
	for range stages {
		got := l.measure(t, s, 3*peak, stageLength)
		mean = stage{mean.offered + got.offered/stages, mean.completed + got.completed/stages, mean.refused + got.refused/stages}
	}
	var d damage
	ended := time.Now()
	l.settle(t)
	fmt.Println("afterwards:")
	after := l.measure(t, s, peak/2, 4*time.Second)
	crew.addDamage(&d, began, ended)
	fmt.Printf("\npeak %.0f calls/s; offered %.0f/s, it completed %.0f/s (%.0f%% of the peak) and refused %.0f%% with 500 and Retry-After\n",
		peak, mean.offered, mean.completed, 100*mean.completed/peak, 100*mean.refused/mean.offered)
	fmt.Printf("the call in progress lost %d of %d frames, and its longest silence was %.2f s\n", d.lost, d.due, d.silence.Seconds())
	for what, holds := range map[string]bool{
		"three times the peak was offered":                mean.offered > 2.9*peak,
		"three quarters of the peak were still completed": mean.completed > 0.75*peak,
		"no call was refused afterwards":                  after.refused == 0,
		"the call in progress kept its voice":             d.lost <= d.due/100 && d.silence < controllingTarget,
	} {
		if !holds {
			t.Errorf("it is not so that %s", what)
		}
	}
	for _, replica := range s.services {
		for _, r := range replica.Logs.Records("msg", "a replica is gone") {
			t.Errorf("%s took %s for dead at %s", replica.host.name, r["replica"], r["time"])
		}
	}
	awaitEveryone(t, crew)
	crew.finish(t)
	l.settle(t)
	s.awaitNoRecord(t)
}
