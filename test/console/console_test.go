// Package console tests the console's page in Chromium, against running systems with real calls.
package console

import (
	"fmt"
	"testing"
	"time"

	"github.com/go-rod/rod"
	"github.com/go-rod/rod/lib/input"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/test/rig"
)

const (
	markup       = `<img src=x onerror=alert(1)>`
	south, spare = "sip:south@mc.example", "sip:spare@mc.example"
)

// fleet has ann, ben and cleo in Day watch. Only ann may use South, and nobody is affiliated to that.
func fleet() fleetxml.Fleet {
	f := rig.Fleet("ann", "ben", "cleo")
	f.Floor = fleetxml.Floor{T1: time.Minute, T2: time.Minute, QueueDepth: 4}
	crew := &f.Groups[0]
	crew.DisplayName, crew.Members[0].Emergency, crew.Members[0].Alert = "Day watch", true, true
	f.Users[0].DisplayName, f.Users[1].DisplayName, f.Users[2].DisplayName = "Engine 1", "Ladder 2", markup
	f.Users[0].Rights = fleetxml.Rights{EmergencyGroupCall: true, ActivateEmergencyAlert: true}
	f.Groups = append(f.Groups, fleetxml.Group{ID: south, DisplayName: "South", Members: crew.Members[:1]},
		fleetxml.Group{ID: spare, DisplayName: "Spare", Members: crew.Members, PreconfiguredOnly: true})
	for i := range 30 {
		f.Groups = append(f.Groups, fleetxml.Group{ID: rig.Group(fmt.Sprintf("zone%02d", i)), Members: crew.Members[:1]})
	}
	return f
}

func issue(t testing.TB, s *rig.System, scopes ...token.Scope) string {
	raw, err := s.Issuer.IssueAdmin("olga", "", time.Hour, scopes...)
	rig.Must(t, err)
	return raw
}

// operate follows a sign-in link, as "mcptt up" prints one.
func operate(t testing.TB, browser *rod.Browser, s *rig.System) tab {
	b := open(t, browser, "http://"+s.Addresses.HTTP, "/console/#token="+issue(t, s, token.AdminRead, token.AdminWrite))
	b.shows(".top", "olga", "Operator")
	b.shows(".connection", "Live")
	rig.Lacks(t, b.eval(`() => location.href`), "token")
	return b
}

func signOn(t *testing.T, s *rig.System) (ann, ben, cleo *rig.Member) {
	return s.Access.SignOn(t, "ann"), s.Access.SignOn(t, "ben", rig.Queueing), s.Access.SignOn(t, "cleo", rig.Queueing)
}

func callForHelp(t *testing.T, m *rig.Member) {
	rig.Call(t, m, rig.Crew, client.CallOptions{Priority: client.Emergency, Alert: true, Position: &client.Position{Latitude: 45, Longitude: -90}})
}

// TestInChromium shares one browser, which takes longer to start than a system.
func TestInChromium(t *testing.T) {
	browser := launch(t)
	for name, test := range map[string]func(*testing.T, *rod.Browser, *rig.System){
		"a call and its emergency by keyboard": callByKeyboard,
		"regroups, affiliations and a trace":   changesAndTrace,
		"a reader whose connection breaks":     readerAndOutage,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, browser, rig.Start(t, fleet()))
		})
	}
}

func callByKeyboard(t *testing.T, browser *rod.Browser, s *rig.System) {
	b := operate(t, browser, s)
	b.shows("main", "No calls are under way")
	ann, ben, cleo := signOn(t, s)
	calls := rig.Connect(t, ann, ben, cleo)
	rig.Must(t, calls[0].Press(rig.Context(t)))
	b.shows(".card", "Day watch", "3 participants")
	b.shows(".talker", "Talking", "Engine 1")
	b.tabTo("Day watch")

	granted, ctx := make(chan error, 1), rig.Context(t)
	go func() { granted <- calls[2].Press(ctx) }()
	b.shows(".queue li", markup)
	rig.Equal(t, "the images in the view", b.eval(`() => document.querySelectorAll('main img').length`), "0")
	calls[0].Release()
	rig.Must(t, <-granted)
	b.shows(".talker", markup)
	b.shows(".queue", "Nobody waits")
	b.shows(".burst:not(.open)", "Engine 1")
	b.shows(".burst.open", markup)

	b.press(input.Enter) // the card has kept the focus through all that
	b.shows("main table", "Engine 1", "Ladder 2", markup, "Talking")
	b.tabTo("Release call")
	b.press(input.Enter)
	b.shows("dialog", "Release the call of Day watch?")
	b.tabTo("Release call")
	b.press(input.Enter)
	rig.Ends(t, "", ann, ben, cleo)
	b.shows("main", "No calls are under way")

	b.press(input.Digit5)
	b.shows("main table", "Participating", "Controlling", "Serving")
	callForHelp(t, ann)
	b.shows(".alarm", "EMERGENCY", "Engine 1", "Day watch", "45.0000", "° N", "° W", "with an alert")
	rig.Equal(t, "the priority", rig.Next[client.PriorityChanged](t, ben).Priority, client.Emergency)
	b.tabTo("Cancel emergency")
	b.press(input.Enter)
	b.shows("dialog", "Cancel the emergency in Day watch?")
	b.press(input.Enter) // the focus begins on the way back
	b.shows(".alarm :focus", "Cancel emergency")
	rig.Equal(t, "the cancellations after going back", len(s.Logs.Records("method", "CancelEmergency")), 0)
	b.press(input.Enter, input.Tab, input.Enter)
	rig.Equal(t, "the priority", rig.Next[client.PriorityChanged](t, ben).Priority, client.Normal)
	s.Logs.Await(t, "method", "CancelEmergency")
	b.loses(".alarm", "EMERGENCY")
	b.shows(".alarm", "ALERT", "Engine 1")
	b.tabTo("Cancel alert")
	b.press(input.Enter, input.Tab, input.Enter)
	rig.Equal(t, "whose alert", rig.Next[client.AlertCancelled](t, ben).User, rig.ID("ann"))
	b.loses(".alarms", "Engine 1")
	b.shows(`[aria-label="Access time"]`, "1 sample ")
}

func changesAndTrace(t *testing.T, browser *rod.Browser, s *rig.System) {
	ann, ben, _ := signOn(t, s)
	b := operate(t, browser, s)
	b.click("nav a", "Users")
	b.click("button", "Affiliate: Ladder 2")
	b.click("dialog label", "South")
	b.click("dialog button", "Affiliate")
	b.shows("dialog [role=alert]", "403", "116")
	b.click("dialog button", "Go back")
	b.click("button", "Affiliate: Engine 1")
	b.click("dialog label", "South")
	b.click("dialog button", "Affiliate")
	b.shows("main tbody tr:first-child", "Engine 1", "South")

	b.click("nav a", "Groups")
	b.click("input", "Pick Day watch")
	b.click("button", "Next")
	b.shows("main table", "zone29")
	b.press(input.Slash)
	b.write("SOUTH")
	b.loses("main table", "zone")
	b.click("input", "Pick South")
	b.click("button", "Create regroup")
	b.shows("dialog label:has(:checked)", "Spare")
	b.write("flood")
	b.press(input.Enter)
	rig.Next[client.RegroupCreated](t, ben)
	b.shows(`[aria-label="Regroups"]`, "flood", "Day watch, South")
	b.click("button", "Remove regroup: flood")
	b.click("dialog button", "Remove regroup")
	rig.Next[client.RegroupRemoved](t, ben)
	b.shows(`[aria-label="Regroups"]`, "No regroup stands")

	b.click("nav a", "Trace")
	b.click("button", "Trace a user")
	b.click("dialog label", "Ladder 2")
	b.click("dialog button", "Start trace")
	b.shows("main h1", "User Ladder 2", "Recording")
	rig.Refused(t, rig.TryCall(t, ben, south), 403, 116)
	b.shows(".lanes", "Ladder 2", "participating", "controlling")
	b.shows(".rung.refused", "403", "Refused: ")
	b.shows(".message .problem", "Decided by", "Warning 116", "Clause TS 24.379 ")
	b.click(".rung", "INVITE, from Ladder 2")
	b.shows(".message pre", "INVITE sip:", south)
	b.press(input.ArrowDown, input.Enter)
	b.shows(".rung:nth-of-type(2)[aria-pressed=true]", ", from ")
	rig.Connect(t, ann, ben)
	b.shows(".rung.control", "Floor Idle, from participating to Ladder 2")
	b.click("button", "Stop trace")
	b.click("dialog button", "Stop trace")
	b.loses("main h1", "Recording")
	b.click("nav a", "Live")
	b.shows(".activity", "Refused: Ladder 2 in South", "warning 116", "Regroup flood removed")
	b.click(".card", "Day watch")
	b.click("button", "Trace: the call of Day watch")
	b.click("dialog button", "Start trace")
	b.shows("main h1", "Call", "Recording")

	b.eval(`() => fetch('session', {method: 'DELETE', headers: {'X-Mcptt-Console': '1'}})`) // as another tab would
	b.shows(".signin", "The session has ended")
}

func readerAndOutage(t *testing.T, browser *rod.Browser, s *rig.System) {
	cable := rig.NewCable(t, "http://"+s.Addresses.HTTP)
	b := open(t, browser, cable.URL, "/")
	b.click("label", "Admin token")
	b.write("no token")
	b.press(input.Enter)
	b.shows("[role=alert]", "token")
	b.click("label", "Admin token")
	b.write(issue(t, s, token.AdminRead))
	b.press(input.Enter)
	b.shows(".top", "Read only")
	b.shows(".connection", "Live")

	cable.Cut()
	b.shows(".advice", "Stale", "This is the state at")
	ann, _, _ := signOn(t, s)
	callForHelp(t, ann)
	cable.Mend()
	b.shows(".connection", "Live")
	b.shows(".alarm", "Engine 1")
	b.shows(".activity", "Emergency", "Day watch call began") // these events were sent while it was away

	b.click(".card", "Day watch")
	for i, awaited := range []string{"Participants", "Spare", "Ladder 2", "There are no traces"} {
		b.shows("main", awaited)
		rig.Equal(t, "the actions beside "+awaited, b.text("[aria-haspopup], [type=checkbox]"), "")
		b.press(input.Digit2 + input.Key(i))
	}
	checkArithmetic(b)
	checkPlot(b)
	checkChangedClass(b)
	checkPicker(b)
	checkSeveralTalkers(b)
	checkRenewal(b)

	b.click("button", "Sign out")
	b.shows("h1", "Sign in")
	rig.Equal(t, "the status after signing out", b.eval(`async () => (await fetch('api/AdminService/ListCalls',
		{method: 'POST', body: '{}', headers: {'Content-Type': 'application/json', 'X-Mcptt-Console': '1'}})).status`), "401")
}

// checkArithmetic gives the page's modules figures that a running system cannot be made to produce.
func checkArithmetic(b tab) {
	rig.Equal(b.t, "CPU, new delays and their quantiles, then delays across a restart", b.eval(`async () => {
		const {Delays, quantile, total} = await import('/console/delays.js'), d = new Delays({}, AbortSignal.abort());
		const take = (start, second, cpuSeconds, counts) => d.take([{service: 's', name: 'n', load: {startTime: start,
			time: new Date(second * 1000).toISOString(), cpuSeconds, delays: [{kind: 'k', bounds: [1, 3], counts}]}}], second * 1000);
		take('a', 0, 1, ['50', '0', '0']);
		take('a', 4, 2, ['52', '4', '2']);
		const added = d.samples.at(-1).kinds.get('k'), told = [d.replicas[0].cpu, total(added), quantile(added, 0.5), quantile(added, 0.95)];
		take('b', 8, 0, ['90', '0', '0']);
		return [...told, total(d.samples.at(-1).kinds.get('k'))].join(' ');
	}`), "0.25 8 2 3 0")
	rig.Equal(b.t, "the lanes and bursts that are kept, and the end of a burst whose call has vanished", b.eval(`async () => {
		const {Bursts} = await import('/console/bursts.js'), b = new Bursts(), action = 'FLOOR_ACTION_GRANTED';
		for (let i = 1; i <= 6000; i++) b.add({action, callId: 'c' + Math.min(i, 5000), userId: 'u'}, i);
		const kept = b.of({id: 'c5000'}).bursts;
		b.reconcile([], 7000, 8000);
		return [b.lanes.size, kept.length, kept.at(-1).end].join(' ');
	}`), "2000 300 8000")
}
