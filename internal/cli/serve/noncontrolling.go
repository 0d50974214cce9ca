package serve

import (
	"errors"

	"github.com/mcptt/mcptt/internal/runtime/link"
	noncontrolling "github.com/mcptt/mcptt/services/non-controlling"
)

// StartNonControlling starts the non-controlling function, which takes its settings from the controlling one's.
func (h *Host) StartNonControlling(c Controlling, l *link.Link) error {
	if c.RingTime <= 0 {
		return errors.New("--ring-time must be above 0")
	}
	config := noncontrolling.Config{
		Identities: h.Identities, Link: l, Participating: c.Participating, RingTime: c.RingTime, AllowPlain: c.AllowPlain, Store: h.Store, Bus: h.Bus, Documents: h.Documents, Feed: h.Feed("non-controlling"),
	}
	config.Log, config.Metrics = h.scope("non-controlling")
	service, err := noncontrolling.Start(config)
	if err != nil {
		return err
	}
	h.Check(service.Ready)
	h.onStop(service.Stop)
	return nil
}
