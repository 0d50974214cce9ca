package handset

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/command"
)

// answerTime is how long the server has to answer a request outside a call.
const answerTime = 10 * time.Second

// PositionFlag is --position.
type PositionFlag struct{ Value *client.Position }

// AddTo gives a command the flag.
func (p *PositionFlag) AddTo(cmd *cobra.Command) {
	cmd.Flags().Var(p, "position", "where the user is, in degrees north and east")
}

// Type is for the usage text.
func (*PositionFlag) Type() string { return "LAT,LON" }

func (p *PositionFlag) String() string {
	if p.Value == nil {
		return ""
	}
	return fmt.Sprintf("%.5f,%.5f", p.Value.Latitude, p.Value.Longitude)
}

// Set reads LAT,LON.
func (p *PositionFlag) Set(text string) error {
	north, east, _ := strings.Cut(text, ",")
	latitude, errNorth := strconv.ParseFloat(strings.TrimSpace(north), 64)
	longitude, errEast := strconv.ParseFloat(strings.TrimSpace(east), 64)
	if inRange := math.Abs(latitude) <= 90 && math.Abs(longitude) <= 180; errNorth != nil || errEast != nil || !inRange {
		return errors.New("give a latitude from -90 to 90 and a longitude from -180 to 180, as in 51.5,-0.12")
	}
	p.Value = &client.Position{Latitude: latitude, Longitude: longitude}
	return nil
}

func alertCommand(o *options) *cobra.Command {
	var position PositionFlag
	var cancel bool
	var of string
	cmd := &cobra.Command{
		Use: "alert USER GROUP", Short: "Raise or cancel an emergency alert", Args: command.Args(2),
		Example: "  mcptt client alert ann north --position 51.5,-0.12\n  mcptt client alert ben north --cancel --of ann",
		RunE: func(cmd *cobra.Command, args []string) error {
			switch {
			case of != "" && !cancel:
				return errors.New("--of needs --cancel")
			case position.Value != nil && cancel:
				return errors.New("give --position or --cancel, not both")
			}
			h, err := o.signOn(cmd, args[0], nil)
			if err != nil {
				return err
			}
			acknowledged := make(latch, 1)
			defer h.follow(func(event client.Event) {
				if _, ok := event.(client.AlertAcknowledged); ok {
					acknowledged.set(true)
				}
			})()
			ctx, stop := context.WithTimeout(cmd.Context(), answerTime)
			defer stop()
			group := h.names.Expand(args[1])
			if !cancel {
				return h.alert(ctx, group, position.Value, acknowledged)
			}
			if of != "" {
				of = h.names.Expand(of)
			}
			return h.CancelAlert(ctx, group, of)
		},
	}
	position.AddTo(cmd)
	cmd.Flags().BoolVar(&cancel, "cancel", false, "cancel the alert")
	cmd.Flags().StringVar(&of, "of", "", "with --cancel, the `user` whose alert it is (default: USER)")
	return cmd
}

func (h *handset) alert(ctx context.Context, group string, position *client.Position, acknowledged latch) error {
	if err := h.Alert(ctx, group, position); err != nil {
		return fmt.Errorf("alert %s: %w", group, err)
	}
	select {
	case <-acknowledged:
		return nil
	case <-ctx.Done():
		return errors.New("the server accepted the alert, but has not acknowledged it")
	}
}

func cancelCommand(o *options) *cobra.Command {
	var private bool
	cmd := &cobra.Command{
		Use: "cancel USER GROUP", Short: "End a group's emergency or imminent peril, or the emergency of two users", Args: command.Args(2),
		Example: "  mcptt client cancel ann north\n  mcptt client cancel ann ben --private",
		RunE: func(cmd *cobra.Command, args []string) error {
			h, err := o.signOn(cmd, args[0], nil)
			if err != nil {
				return err
			}
			defer h.follow(func(client.Event) {})()
			if private {
				return h.cancelPrivate(cmd.Context(), h.names.Expand(args[1]))
			}
			ctx, stop := context.WithTimeout(cmd.Context(), answerTime)
			defer stop()
			return h.cancel(ctx, h.names.Expand(args[1]))
		},
	}
	cmd.Flags().BoolVar(&private, "private", false, "GROUP is a user: call that user, and end the emergency of the two")
	return cmd
}

// cancel asks to end both states, since a client that has just signed on cannot know which one the group is in.
func (h *handset) cancel(ctx context.Context, group string) error {
	var failures []error
	for _, priority := range [...]client.Priority{client.Emergency, client.ImminentPeril} {
		if err := h.CancelPriority(ctx, group, priority); err != nil {
			failures = append(failures, fmt.Errorf("cancel the %v of %s: %w", priority, group, err))
		} else {
			h.say("%s: no %v", group, priority)
		}
	}
	return errors.Join(failures...)
}
