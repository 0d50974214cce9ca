package participating

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/pocsettings"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	"github.com/mcptt/mcptt/services/participating/rules"
)

func eventPackage(req *sipmsg.Message) (statepb.EventPackage, error) {
	switch name, _ := sipmsg.CutParams(req.Get(sipmsg.Event)); strings.ToLower(name) {
	case sipmsg.PresenceEvent:
		return statepb.EventPackage_EVENT_PACKAGE_AFFILIATION, nil
	case sipmsg.SettingsEvent:
		return statepb.EventPackage_EVENT_PACKAGE_SETTINGS, nil
	}
	return 0, refusal.New(sipmsg.BadEvent, "RFC 6665 8.3.2", "Event is missing, or names a package that is not served").
		With(sipmsg.AllowEvents, sipmsg.PresenceEvent+", "+sipmsg.SettingsEvent+", "+sipmsg.ConferenceEvent)
}

// publication is what every PUBLISH says (RFC 3903), with the entity tag that it will get.
type publication struct {
	ifMatch string
	seconds uint32
	tag     string
}

func (p publication) record(now time.Time) *statepb.Publication {
	return &statepb.Publication{EntityTag: p.tag, Until: rules.Until(now, p.seconds)}
}

func (p publication) response() *sipmsg.Message {
	return sipmsg.NewResponse(sipmsg.OK).Add(sipmsg.SIPETag, p.tag).Add(sipmsg.Expires, sipmsg.FormatSeconds(p.seconds))
}

func (s *Service) publish(ctx context.Context, r *request) error {
	req := r.tx.Request
	event, err := eventPackage(req)
	if err != nil {
		return err
	}
	if err := r.read(); err != nil {
		return err
	}
	seconds, err := req.Seconds(sipmsg.Expires, sipmsg.MaxSeconds)
	if err != nil {
		return refusal.Malformed(err)
	}
	p := publication{strings.Trim(req.Get(sipmsg.SIPIfMatch), `"`), min(seconds, s.config.Policy.MaxExpires), stack.NewToken()}
	if event == statepb.EventPackage_EVENT_PACKAGE_SETTINGS {
		return s.publishSettings(ctx, r, p)
	}
	if aboutAliases(r, p) {
		return s.publishAliases(ctx, r, p)
	}
	return s.publishAffiliation(ctx, r, p)
}

// publishSettings serves service authorisation and settings (7.3.3, 7.3.4), and log-off (7.3.5).
func (s *Service) publishSettings(ctx context.Context, r *request, p publication) error {
	b, err := s.bindingOf(ctx, r, p.seconds, "7.3.3")
	if err != nil {
		return err
	}
	if p.seconds == 0 {
		return s.signOff(ctx, b.user, b.client, p.ifMatch, func(*statepb.User) { r.tx.Respond(p.response()) })
	}
	var settings pocsettings.Settings
	data := r.parts.Find(body.PocSettings)
	if len(data) > 0 {
		settings, err = pocsettings.Parse(data)
	} else if p.ifMatch == "" && b.place == nil {
		err = errors.New("the poc-settings body is missing")
	}
	if err != nil {
		return refusal.Malformed(err)
	}
	return s.editClient(ctx, r, b, func(c *statepb.Client, now time.Time) error {
		if err := rules.CheckMatch(c.GetSettings(), p.ifMatch); err != nil {
			return err
		}
		if c.Settings = p.record(now); len(data) > 0 {
			rules.Configure(c, settings)
		}
		return nil
	}, func(record *statepb.User) *sipmsg.Message {
		if len(record.GetClients()) > 1 {
			return content.Attach(p.response(), content.Info(mcinfo.Info{MultipleDevices: mcinfo.True}))
		}
		return p.response()
	})
}
