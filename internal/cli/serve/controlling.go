package serve

import (
	"cmp"
	"errors"
	"time"

	"github.com/spf13/pflag"

	"github.com/mcptt/mcptt/internal/runtime/link"
	"github.com/mcptt/mcptt/services/controlling"
)

// Controlling is the settings of the controlling function.
type Controlling struct {
	controlling.Policy
	// ConsoleClient is the console's client ID at the identity server.
	ConsoleClient string

	// These are not flags of "mcptt up".
	Participating string
	Admin         Admin
}

// Flags adds the settings, and gives them their defaults.
func (c *Controlling) Flags(flags *pflag.FlagSet) {
	c.sharedFlags(flags)
	flags.DurationVar(&c.MediaBuffer, "media-buffer", 5*time.Second, "most speech to keep for members who have yet to answer; with 0 a caller waits for the first")
	flags.BoolVar(&c.Displace, "displace", true, "let a member join a full call in place of one of lower priority")
	flags.Uint8Var(&c.PreemptFrom, "preempt-from", 1, "lowest floor `priority` that takes the floor from a lower one; an emergency always does")
	flags.BoolVar(&c.FloorDetails, "floor-details", false, "put the talker's alias and location into Floor Taken, which some clients then drop")
	flags.StringVar(&c.ConsoleClient, "console-client-id", "", "the console's client `ID` at --oidc-issuer, through which operators then sign in (default: only by admin token)")
}

// sharedFlags are the non-controlling function's too.
func (c *Controlling) sharedFlags(flags *pflag.FlagSet) {
	flags.BoolVar(&c.AllowPlain, "allow-plain", false, "for labs: serve groups whose documents ask for protection without it")
	flags.DurationVar(&c.RingTime, "ring-time", 30*time.Second, "how long an invited member has to answer")
}

func (c *Controlling) participatingFlag(flags *pflag.FlagSet) {
	flags.StringVar(&c.Participating, "participating", "", "`host:port` of another vendor's participating function, for all members (default: our replicas, found through Redis)")
}

// StartControlling starts the controlling function.
func (h *Host) StartControlling(c Controlling, l *link.Link) error {
	if c.RingTime <= 0 || c.MediaBuffer < 0 || c.MediaBuffer > time.Minute {
		return errors.New("--ring-time must be above 0, and --media-buffer from 0 to 1m")
	}
	config := controlling.Config{Identities: h.Identities, Link: l, Participating: c.Participating, Policy: c.Policy, Store: h.Store, Bus: h.Bus, Documents: h.Documents, Feed: h.Feed("controlling")}
	config.Log, config.Metrics = h.scope("controlling")
	service, err := controlling.Start(config)
	if err != nil {
		return err
	}
	h.Check(service.Ready)
	h.onStop(service.Stop)
	return cmp.Or(h.startAdmin(c.Admin, service, l), h.ServeConsole(c))
}
