package radio

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/radio/panel"
)

const (
	// answerTime is how long the server has for a request, and callTime for a call, whose members may be slow.
	answerTime = 10 * time.Second
	callTime   = 30 * time.Second
	// These are warnings of TS 24.379 4.4.2.
	isChatGroup = 118
	grantedLess = 149
)

func (r *radio) carryOut(ctx context.Context, action panel.Action, quit func()) {
	call := r.calls[action.Line.ID]
	switch action.Verb {
	case panel.Tune:
		r.endTuning()
		var wanted context.Context
		wanted, r.endTuning = context.WithCancel(ctx)
		r.attempt(ctx, action, func(ctx context.Context) error { return r.tuner.tune(ctx, wanted, action.Line) })
	case panel.Talk, panel.Raise:
		r.beginTurn(ctx, action, call)
	case panel.Release:
		r.endTurn()
	case panel.Cancel:
		r.attempt(ctx, action, func(ctx context.Context) error { return r.cancel(ctx, action) })
	case panel.Answer:
		r.attempt(ctx, action, call.Answer)
	case panel.HangUp:
		r.attempt(ctx, action, call.Hangup)
	case panel.Bell:
		r.terminal.bell()
	case panel.Quit:
		quit()
	}
}

func (r *radio) attempt(ctx context.Context, action panel.Action, do func(context.Context) error) {
	r.spawn(func() {
		limited, cancel := context.WithTimeout(ctx, answerTime)
		defer cancel()
		if err := do(limited); err != nil {
			r.report(ctx, panel.Failed{Action: action, Err: err})
		}
	})
}

// cancel tries both, since the rights to them differ.
func (r *radio) cancel(ctx context.Context, action panel.Action) error {
	alertErr := r.CancelAlert(ctx, action.Line.ID, "")
	if alertErr == nil {
		r.report(ctx, panel.OwnAlert{Group: action.Line.ID})
	}
	if err := r.CancelPriority(ctx, action.Line.ID, action.Priority); err != nil {
		return err
	}
	if r.EmergencyState(action.Line.ID).Alert == client.StageNone {
		return nil
	}
	return alertErr
}

func (r *radio) beginTurn(ctx context.Context, action panel.Action, call *client.Call) {
	r.endTurn()
	turn, end := context.WithCancel(ctx)
	previous, over := r.turnOver, make(chan struct{})
	r.endTurn, r.turnOver = end, over
	r.spawn(func() {
		defer close(over)
		defer end()
		<-previous // or its release would take this turn's floor away
		var err error
		if action.Verb == panel.Raise { // letting go of the key does not call an emergency off
			if call, err = r.raise(ctx, action.Line); err != nil {
				r.report(ctx, panel.Failed{Action: action, Err: err})
			}
		}
		if action.Verb = panel.Talk; err == nil && turn.Err() == nil {
			// The loss of the floor has its own event, with the reason.
			if err := r.talk(turn, action, call); turn.Err() == nil && !errors.Is(err, client.ErrNoFloor) {
				r.report(ctx, panel.Failed{Action: action, Err: err})
			}
		}
		r.report(ctx, panel.TurnOver{Turn: action.Turn})
	})
}

// raise makes an emergency call with an alert. If there can be no call, the alert still goes to the control room.
func (r *radio) raise(ctx context.Context, line panel.Line) (*client.Call, error) {
	call, err := join(ctx, r.Client, line, client.CallOptions{Priority: client.Emergency, Alert: true, Position: r.position})
	alerted := err == nil && !slices.Contains(call.Warnings(), grantedLess)
	if err != nil {
		limited, cancel := context.WithTimeout(ctx, answerTime)
		defer cancel()
		alerted = r.Alert(limited, line.ID, r.position) == nil
	}
	if alerted {
		r.report(ctx, panel.OwnAlert{Group: line.ID, Raised: true, Position: r.position})
	}
	return call, err
}

// talk sends speech until the turn ends, and says why if that was not the user's doing. call is nil if there is none yet.
func (r *radio) talk(ctx context.Context, action panel.Action, call *client.Call) error {
	speech, stop, err := r.microphone.open(ctx) // first, so that no word is lost once the screen says to talk
	if err != nil {
		return fmt.Errorf("the microphone has failed (%w)", err)
	}
	defer stop()
	if call == nil {
		if err := r.tuner.affiliate(ctx, action.Line); err != nil {
			return err
		}
		if call, err = join(ctx, r.Client, action.Line, client.CallOptions{RequestFloor: true}); err != nil {
			return err
		}
	}
	defer call.Release()
	if err := call.Press(ctx); err != nil {
		return err
	}
	r.report(ctx, panel.Granted{Turn: action.Turn})
	if err := call.Play(ctx, speech); err != nil {
		return err
	}
	return errors.New("the microphone has stopped")
}

// join calls a group. Without the profile, only the server's refusal shows that it is a chat group.
func join(ctx context.Context, c *client.Client, line panel.Line, options client.CallOptions) (*client.Call, error) {
	ctx, cancel := context.WithTimeout(ctx, callTime)
	defer cancel()
	options.Chat = line.Kind == panel.Chat
	call, err := c.Call(ctx, line.ID, options)
	if refused, ok := errors.AsType[*client.RefusedError](err); ok && refused.Warning == isChatGroup {
		options.Chat = true
		return c.Call(ctx, line.ID, options)
	}
	return call, err
}

// tuner affiliates the client to the selected group, besides those that it has anyway.
type tuner struct {
	client *client.Client

	mu sync.Mutex
	// added is the group to which the client is affiliated only because it is selected.
	added string
	// chat is the call of the chat group that is tuned to, or nil.
	chat *client.Call
}

// tune does nothing if the user has moved on by the time that its turn comes.
func (t *tuner) tune(ctx, wanted context.Context, line panel.Line) (err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if wanted.Err() != nil {
		return nil
	}
	if t.chat != nil && t.chat.Group() != line.ID && t.chat.Group() == t.added {
		_ = t.chat.Hangup(ctx) // it is over for us in any case
	}
	t.chat = nil
	if err = t.publish(ctx, line); err == nil && line.Kind == panel.Chat {
		t.chat, err = join(ctx, t.client, line, client.CallOptions{})
	}
	return err
}

// affiliate is for a call, which may come before the tuning is done, or after an operator has undone that.
func (t *tuner) affiliate(ctx context.Context, line panel.Line) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if line.Kind == panel.Regroup || slices.Contains(t.client.Affiliations(), line.ID) {
		return nil
	}
	return t.publish(ctx, line)
}

func (t *tuner) publish(ctx context.Context, line panel.Line) error {
	had := t.client.Affiliations()
	groups := slices.DeleteFunc(slices.Clone(had), func(g string) bool { return g == t.added && g != line.ID })
	if !slices.Contains(groups, line.ID) {
		groups, t.added = append(groups, line.ID), line.ID
	} else if t.added != line.ID {
		t.added = ""
	}
	if slices.Equal(groups, had) {
		return nil
	}
	return t.client.Affiliate(ctx, groups...)
}
