// Package demo runs an encrypted group call through a whole system, tells what happens, and checks it.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/command"
	"github.com/mcptt/mcptt/internal/runtime/ops"
	"github.com/mcptt/mcptt/internal/speech"
	"github.com/mcptt/mcptt/internal/wire/amrwb"
)

const (
	group     = "sip:north@mc.example"
	timeLimit = 30 * time.Second
)

// Command is "mcptt demo".
func Command() *cobra.Command {
	return &cobra.Command{
		Use: "demo", Short: "Start everything, run an encrypted three-member call, and check what each member heard", Args: command.Args(0),
		RunE: func(cmd *cobra.Command, _ []string) error { return Run(cmd.Context(), cmd.OutOrStdout()) },
	}
}

type demo struct {
	start          time.Time
	ann, ben, cleo *member

	mu  sync.Mutex
	out io.Writer
}

// Run returns nil only if every listener got every frame.
func Run(ctx context.Context, out io.Writer) error {
	ctx, cancel := context.WithTimeout(ctx, timeLimit)
	defer cancel()
	data, err := os.MkdirTemp("", "mcptt-demo-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(data) }() // it is in the temporary folder
	log, flush := ops.NewLogger(os.Stderr, ops.Level(slog.LevelWarn), ops.Text)
	defer flush()
	d := &demo{start: time.Now(), out: out}
	system, access, err := startSystem(ctx, log, data)
	if err != nil {
		return err
	}
	defer system.Close()
	d.say("system", "the services and a trial KMS are up; SIP over TLS is on "+system.Addresses.SIPS)

	for _, m := range []struct {
		name string
		into **member
	}{{"ann", &d.ann}, {"ben", &d.ben}, {"cleo", &d.cleo}} {
		if *m.into, err = d.signOn(ctx, system, access, m.name); err != nil {
			return err
		}
		defer (*m.into).Close(ctx)
	}
	for _, scene := range [...]func(context.Context) error{d.call, d.annSpeaks, d.benSpeaks, d.hangUp} {
		if err := scene(ctx); err != nil {
			return err
		}
	}
	fmt.Fprintln(out, "\nEvery listener got every frame. These delays are on loopback: the servers' share only.")
	return nil
}

func (d *demo) say(who, what string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	fmt.Fprintf(d.out, "%7.3f s  %-6s  %s\n", time.Since(d.start).Seconds(), who, what)
}

func ms(d time.Duration) string { return fmt.Sprintf("%.1f ms", d.Seconds()*1000) }

func (d *demo) call(ctx context.Context) (err error) {
	d.say("ann", "calls "+group+" and asks for the floor")
	pressed := time.Now()
	if d.ann.call, err = d.ann.Call(ctx, group, client.CallOptions{RequestFloor: true}); err != nil {
		return err
	}
	_, at, err := await[client.FloorGranted](ctx, d.ann)
	if err != nil {
		return err
	}
	d.say("ann", "is in the call and has the floor, after "+ms(at.Sub(pressed)))
	for _, m := range []*member{d.ben, d.cleo} {
		connected, at, err := await[client.Connected](ctx, m)
		if err != nil {
			return err
		}
		m.call = connected.Call
		d.say(m.name, "has answered automatically, after "+ms(at.Sub(pressed)))
	}
	for _, m := range []*member{d.ann, d.ben, d.cleo} {
		if !m.call.Encrypted() {
			return fmt.Errorf("%s's call is not encrypted", m.name)
		}
	}
	d.say("all", "are encrypted from end to end, under the group's key")
	return nil
}

func (d *demo) annSpeaks(ctx context.Context) error {
	return d.turn(ctx, d.ann, speech.Call(), []*member{d.ben, d.cleo}, func() error {
		pressed := time.Now()
		denied, ok := errors.AsType[*client.DeniedError](d.cleo.call.Press(ctx))
		if !ok {
			return errors.New("cleo was not denied the floor while ann had it")
		}
		d.say("cleo", fmt.Sprintf("presses too, and is denied after %s: %s", ms(time.Since(pressed)), denied.Text))
		return nil
	})
}

func (d *demo) benSpeaks(ctx context.Context) error {
	pressed := time.Now()
	if err := d.ben.call.Press(ctx); err != nil {
		return fmt.Errorf("ben: %w", err)
	}
	d.say("ben", "presses, and has the floor after "+ms(time.Since(pressed)))
	return d.turn(ctx, d.ben, speech.Reply(), []*member{d.ann, d.cleo}, func() error { return nil })
}

// turn has the talker say a clip and release. midway runs half way through.
func (d *demo) turn(ctx context.Context, talker *member, clip []amrwb.Frame, listeners []*member, midway func() error) error {
	for _, m := range listeners {
		taken, _, err := await[client.FloorTaken](ctx, m)
		if err != nil {
			return err
		} else if taken.Talker != talker.User() {
			return fmt.Errorf("%s was told that %s has the floor", m.name, taken.Talker)
		}
	}
	d.say(talker.name, fmt.Sprintf("speaks for %.1f s: %d AMR-WB frames", (time.Duration(len(clip))*client.FrameDuration).Seconds(), len(clip)))
	sent, err := talker.speak(clip, midway)
	if err != nil {
		return err
	}
	talker.call.Release()
	d.say(talker.name, "releases the floor")
	for _, m := range listeners {
		delays, err := m.check(ctx, clip, sent)
		if err != nil {
			return err
		}
		slices.Sort(delays)
		d.say(m.name, fmt.Sprintf("heard all %d frames unchanged; mouth to ear %s, at worst %s", len(delays), ms(delays[len(delays)/2]), ms(delays[len(delays)-1])))
		if _, _, err := await[client.FloorIdle](ctx, m); err != nil {
			return err
		}
	}
	return nil
}

func (d *demo) hangUp(ctx context.Context) error {
	for _, m := range []*member{d.ann, d.ben} {
		if err := m.call.Hangup(ctx); err != nil {
			return err
		}
		d.say(m.name, "hangs up")
	}
	ended, _, err := await[client.Ended](ctx, d.cleo)
	if err == nil {
		d.say("cleo", "is "+ended.Reason)
	}
	return err
}
