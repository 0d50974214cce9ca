package serve

import (
	"context"

	"github.com/mcptt/mcptt/internal/runtime/link"
	"github.com/mcptt/mcptt/internal/trace"
)

// recordTraces comes before the service starts, so that it closes after it and takes its last messages.
func (h *Host) recordTraces(ctx context.Context, service string, l *link.Link) error {
	log, metrics := h.scope(service)
	recorder, err := trace.Record(ctx, trace.Traces{Store: h.Store, Bus: h.Bus, Roster: l.Roster}, l.Tap, log, metrics)
	if err != nil {
		return err
	}
	h.OnClose(recorder.Close)
	return nil
}
