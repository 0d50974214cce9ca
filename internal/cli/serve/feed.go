package serve

import (
	"github.com/mcptt/mcptt/internal/runtime/feed"
	"github.com/mcptt/mcptt/internal/sip/stack"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// Feed returns where a service publishes its events. It is nil, which publishes nothing, until OpenLink has opened that service's link.
func (h *Host) Feed(service string) *feed.Feed { return h.feeds[service] }

// openFeed comes before the service starts, so that the feed closes after it and takes its last events.
func (h *Host) openFeed(service string) *feed.Feed {
	log, metrics := h.scope(service)
	events := feed.New(feed.Config{Bus: h.Bus, Service: service, Log: log, Metrics: metrics})
	h.feeds[service] = events
	h.OnClose(events.Close)
	return events
}

func refusalEvent(r stack.Refusal) *mcpttv1.Event {
	return &mcpttv1.Event{Kind: &mcpttv1.Event_Refusal{Refusal: &mcpttv1.RefusalEvent{
		Method: feed.Text(string(r.Method)), Refusal: feed.Refusal(r.Error), UserId: feed.Text(r.User), GroupId: feed.Text(r.Group), Source: r.From.String(),
	}}}
}
