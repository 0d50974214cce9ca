package radio

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/handset"
	"github.com/mcptt/mcptt/internal/cli/radio/panel"
)

// tick moves the seconds on the screen, and lets a question lapse.
const tick = 250 * time.Millisecond

// radio brings events to the panel, and carries out its actions. Whatever waits for the network has a goroutine of its own.
type radio struct {
	handset.Held
	terminal   *terminal
	microphone *microphone
	speaker    *speaker
	position   *client.Position
	tuner      tuner
	results    chan panel.Event
	work       sync.WaitGroup

	// The rest belongs to run.
	panel *panel.Panel
	lines map[*client.Call]panel.Line
	calls map[string]*client.Call
	ear   handset.Ear
	// endTurn and endTuning end the latest of each, and turnOver is closed once the floor is released.
	endTurn, endTuning context.CancelFunc
	turnOver           chan struct{}
}

func newRadio(held handset.Held, t *terminal, m *microphone, s *speaker, position *client.Position) *radio {
	r := &radio{
		Held: held, terminal: t, microphone: m, speaker: s, position: position, tuner: tuner{client: held.Client},
		results: make(chan panel.Event), panel: panel.New(held.User(), held.Keyed),
		lines: map[*client.Call]panel.Line{}, calls: map[string]*client.Call{},
		endTurn: func() {}, endTuning: func() {}, turnOver: make(chan struct{}),
	}
	close(r.turnOver)
	return r
}

// run returns when the user quits, ctx ends or the terminal is gone. Of named groups, the first is selected.
func (r *radio) run(ctx context.Context, named []string) error {
	ctx, quit := context.WithCancel(ctx)
	defer quit()
	changed := make(chan os.Signal, 1)
	signal.Notify(changed, syscall.SIGWINCH, syscall.SIGCONT)
	defer signal.Stop(changed)
	go func() { // a read of the terminal cannot be interrupted, so nothing waits for this
		defer quit()
		r.terminal.readKeys(func(key panel.Event) { r.report(ctx, key) })
	}()
	apply := func(event panel.Event) {
		for _, action := range r.panel.Apply(time.Now(), event) {
			r.carryOut(ctx, action, quit)
		}
	}
	apply(panel.Sound{Microphone: r.microphone.label, Speaker: r.speaker.label})
	if len(named) > 0 {
		apply(panel.News{Event: client.Affiliated{Groups: []string{r.Names.Expand(named[0])}}})
	}
	apply(panel.News{Event: client.Affiliated{Groups: r.Affiliations()}})
	r.startSpeaker(ctx)
	clock := time.NewTicker(tick)
	defer clock.Stop()
	for {
		var event panel.Event = panel.Tick{}
		select {
		case event = <-r.results:
		case news := <-r.Events():
			event = r.translate(ctx, news)
		case <-changed:
			r.terminal.refresh()
		case <-clock.C:
		case <-ctx.Done():
			return nil
		}
		if event == nil {
			continue
		}
		apply(event)
		if err := r.terminal.draw(r.panel.View(r.terminal.size())); err != nil {
			return fmt.Errorf("terminal: %w", err)
		}
	}
}

// spawn runs f beside the main loop. A panic there would otherwise leave the terminal raw, and its message unseen.
func (r *radio) spawn(f func()) {
	r.work.Go(func() {
		returned := false
		defer func() {
			if !returned {
				r.terminal.leave()
			}
		}()
		f()
		returned = true
	})
}

// report brings an event from another goroutine.
func (r *radio) report(ctx context.Context, event panel.Event) {
	select {
	case r.results <- event:
	case <-ctx.Done():
	}
}

func (r *radio) startSpeaker(ctx context.Context) {
	if r.speaker.device != "" {
		r.spawn(func() { r.report(ctx, panel.Sound{Speaker: noSpeaker(r.speaker.run(ctx).Error())}) })
	}
}

// translate returns what the panel is to know of a client's event, or nil.
func (r *radio) translate(ctx context.Context, event client.Event) panel.Event {
	var call *client.Call
	switch e := event.(type) {
	case client.Voice:
		if line, known := r.lines[e.Call]; known && r.panel.Hears(line.ID) && r.ear.Hears(e.Call, e.SSRC, time.Now()) {
			r.speaker.play(e.Frame)
		}
		return nil
	case client.Ringing:
		return r.begun(ctx, e.Call, event)
	case client.Connected:
		return r.begun(ctx, e.Call, event)
	case client.Ended:
		call = e.Call
		defer r.forget(call)
	case client.FloorTaken:
		call = e.Call
	case client.FloorIdle:
		call = e.Call
	case client.FloorGranted:
		call = e.Call
	case client.FloorQueued:
		call = e.Call
	case client.FloorRevoked:
		call = e.Call
	case client.Merged:
		return r.merged(e)
	case client.Undecryptable:
		call = e.Call
	case client.Asked:
		if e.Service != client.CallBack && e.Service != client.CancelCallBack { // the client has replied to those
			r.spawn(func() { _ = r.Decline(ctx, e.Request) }) // unanswered, it fails for the asker too
		}
	}
	if call == nil {
		return panel.News{Event: event}
	} else if line, known := r.lines[call]; known {
		return panel.CallNews{Line: line, Event: event}
	}
	return nil
}

func (r *radio) begun(ctx context.Context, call *client.Call, event client.Event) panel.Event {
	line := panel.Line{ID: cmp.Or(call.Group(), call.Peer()), Kind: panel.Private}
	other := r.calls[line.ID]
	// Only the user opens the microphone, and a line has one call.
	if call.Kind() == client.ListenedTo || other != nil && other != call && call.Kind() != client.GroupCall {
		r.spawn(func() { _ = call.Hangup(ctx) }) // it is over for us in any case
		return nil
	}
	switch {
	case call.Kind() != client.GroupCall:
	case call.TemporaryGroup() == line.ID:
		line.Kind = panel.Regroup
	default:
		line.Kind = panel.Prearranged
	}
	delete(r.lines, other) // the server has lost that call, and its end is no news
	r.lines[call], r.calls[line.ID] = line, call
	return panel.CallNews{Line: line, Event: event, Caller: call.Caller(), Encrypted: call.Encrypted(), Priority: call.Priority()}
}

// merged moves a call to its temporary group's line, unless the user has a call there.
func (r *radio) merged(e client.Merged) panel.Event {
	from, known := r.lines[e.Call]
	if !known || r.calls[e.TemporaryGroup] != nil {
		return nil
	}
	r.forget(e.Call)
	r.lines[e.Call], r.calls[e.TemporaryGroup] = panel.Line{ID: e.TemporaryGroup, Kind: panel.Regroup}, e.Call
	return panel.CallNews{Line: from, Event: e}
}

func (r *radio) forget(call *client.Call) {
	delete(r.calls, r.lines[call].ID)
	delete(r.lines, call)
}
