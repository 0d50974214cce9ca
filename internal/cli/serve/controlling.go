package serve

import (
	"errors"
	"time"

	"github.com/spf13/pflag"

	"github.com/mcptt/mcptt/internal/runtime/link"
	"github.com/mcptt/mcptt/services/controlling"
)

// Controlling is the settings of the controlling function.
type Controlling struct {
	RingTime time.Duration

	// This is not a flag of "mcptt up".
	Participating string
}

// Flags adds the settings, and gives them their defaults.
func (c *Controlling) Flags(flags *pflag.FlagSet) {
	flags.DurationVar(&c.RingTime, "ring-time", 30*time.Second, "how long an invited member has to answer")
}

// StartControlling starts the controlling function.
func (h *Host) StartControlling(c Controlling, l *link.Link) error {
	if c.RingTime <= 0 {
		return errors.New("--ring-time must be above 0")
	}
	config := controlling.Config{Identities: h.Identities, Link: l, Participating: c.Participating, RingTime: c.RingTime, Store: h.Store, Documents: h.Documents}
	config.Log, config.Metrics = h.scope("controlling")
	service := controlling.Start(config)
	h.Check(service.Ready)
	h.onStop(service.Stop)
	return nil
}
