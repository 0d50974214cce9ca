package console

import (
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/go-rod/rod/lib/input"
	"github.com/go-rod/rod/lib/proto"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/up"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/test/rig"
)

const (
	users, teams, largest, busyTeams = 10_000, 1000, 3000, 150
	teamSize                         = users / teams
)

func unit(i int) string      { return fmt.Sprintf("u%04d", i) }
func team(i int) ident.Group { return rig.Group(fmt.Sprintf("t%03d", i)) }

// largeFleet has everybody in a team, and the last users in Crew too.
func largeFleet() fleetxml.Fleet {
	f := fleetxml.Fleet{Floor: fleetxml.Floor{T1: time.Minute, T2: time.Minute}}
	crew := fleetxml.Group{ID: rig.Crew, DisplayName: "Everybody", HangTimer: time.Hour}
	for i := range users {
		user := fleetxml.User{ID: rig.User(unit(i)), DisplayName: fmt.Sprintf("Unit %04d", i), Implicit: []ident.Group{team(i / teamSize)}}
		if i%teamSize == 0 {
			f.Groups = append(f.Groups, fleetxml.Group{ID: team(i / teamSize), DisplayName: fmt.Sprintf("Team %03d", i/teamSize), HangTimer: time.Hour})
		}
		if i >= users-largest {
			crew.Members, user.Implicit = append(crew.Members, fleetxml.Member{ID: user.ID}), append(user.Implicit, rig.Crew)
		}
		f.Groups[i/teamSize].Members = append(f.Groups[i/teamSize].Members, fleetxml.Member{ID: user.ID})
		f.Users = append(f.Users, user)
	}
	f.Groups = append(f.Groups, crew)
	return f
}

// untidy leaves clients to end with the process, since logging thousands off in turn takes minutes.
type untidy struct{ testing.TB }

func (untidy) Cleanup(func()) {}

// largeSystem has everybody signed on, a call in Crew, and one in each busy team. It returns the callers' ends of the teams' calls.
func largeSystem(b *testing.B) (*rig.System, []*client.Call) {
	system, err := up.StartWith(b.Context(), slog.New(slog.DiscardHandler), "--documents", rig.Documents(b, largeFleet()), "--data", testkit.MemoryDir(b))
	rig.Must(b, err)
	b.Cleanup(system.Close)
	s := &rig.System{System: system, Access: rig.Access{Servers: []string{system.Addresses.SIP}, Issuer: system.Issuer}}
	members, calls := make([]*rig.Member, users), make([]*client.Call, busyTeams)
	var signing sync.WaitGroup
	for first := range teamSize {
		signing.Go(func() {
			for i := first; i < users; i += teamSize {
				members[i] = s.Access.SignOn(untidy{b}, unit(i))
			}
		})
	}
	if signing.Wait(); b.Failed() {
		b.FailNow()
	}
	for i := range calls {
		calls[i] = rig.Call(b, members[i*teamSize], string(team(i)), client.CallOptions{})
	}
	rig.Call(b, members[users-1], rig.Crew, client.CallOptions{})
	return s, calls
}

// keepTalking has the calls' floors change hands, 50 times a second in all.
func keepTalking(b *testing.B, calls []*client.Call) {
	for n := 0; b.Context().Err() == nil; n++ {
		if call := calls[n%len(calls)]; n/len(calls)%2 == 1 {
			call.Release()
		} else if err := call.Press(b.Context()); err != nil && b.Context().Err() == nil {
			b.Log(err)
		}
		time.Sleep(20 * time.Millisecond)
	}
}

// cpuSeconds is what the page's main thread has used, for scripts, layout and the test's own questions.
func (b tab) cpuSeconds() float64 {
	result, err := proto.PerformanceGetMetrics{}.Call(b.page)
	rig.Must(b.t, err)
	return result.Metrics[slices.IndexFunc(result.Metrics, func(m *proto.PerformanceMetric) bool { return m.Name == "TaskDuration" })].Value
}

// BenchmarkLargeFleet times each step from the operator's action until the page shows its result.
func BenchmarkLargeFleet(b *testing.B) {
	s, calls := largeSystem(b)
	var talking sync.WaitGroup
	talking.Go(func() { keepTalking(b, calls[1:]) })
	b.Cleanup(talking.Wait)
	page := operate(b, launch(b), s)
	rig.Must(b, proto.PerformanceEnable{TimeDomain: proto.PerformanceEnableTimeDomainThreadTicks}.Call(page.page))
	measure := func(name string, step func(p tab, n int)) {
		b.Run(name, func(b *testing.B) {
			p, began, used := tab{b, page.page}, time.Now(), page.cpuSeconds()
			for n := 0; b.Loop(); n++ {
				b.StopTimer()
				time.Sleep(time.Second) // an operator's pause, in which the page's polls rest
				b.StartTimer()
				step(p, n)
			}
			if name != "load" { // which starts the count again
				b.ReportMetric(100*(p.cpuSeconds()-used)/time.Since(began).Seconds(), "page-cpu-%")
			}
			b.Log("elements:", p.eval(`() => document.querySelectorAll('*').length`), "heap MB:", p.eval(`() => performance.memory.usedJSHeapSize >> 20`))
		})
	}
	search := func(format, where string, first int) func(tab, int) {
		return func(p tab, n int) {
			p.eval(`() => document.querySelector('main [type=search]').select()`)
			p.write(fmt.Sprintf(format, first+n))
			p.shows(where, fmt.Sprintf(format, first+n))
		}
	}
	measure("load", func(p tab, _ int) {
		p.eval(`() => document.querySelector('.cards')?.remove()`)
		rig.Must(p.t, p.page.Reload())
		p.shows(".cards", "Team 000")
	})
	measure("floor", func(p tab, n int) {
		if n%2 == 0 {
			rig.Must(p.t, calls[0].Press(rig.Context(p.t)))
		} else {
			calls[0].Release()
		}
		p.await(".card:nth-child(2)", n%2 == 0, []string{"Talking"})
	})
	measure("open-largest-call", func(p tab, _ int) {
		p.press(input.Digit1)
		p.click(".card", "Everybody")
		p.shows("tbody", "Unit 70")
	})
	b.Log("the largest call:", page.text(".pager span"))
	measure("search-participants", search("Unit %04d", "tbody", 9900))
	page.click("nav a", "Live")
	page.shows("h1", "Live calls")
	measure("search-calls", search("Team %03d", ".cards", 100))
	page.eval(`() => { location.hash = '#/groups'; }`)
	page.shows("tbody", "Team 000")
	measure("search-groups", search("Team %03d", "tbody", 900))
	page.eval(`() => { location.hash = '#/users'; }`)
	page.shows("tbody", "Unit 0000")
	measure("next-users", func(p tab, n int) {
		p.click("main button", "Next")
		p.shows("tbody", fmt.Sprintf("Unit %04d", 25*(n+1)))
	})
	measure("search-users", search("Unit %04d", "tbody", 9900))
}
