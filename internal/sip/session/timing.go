package session

import (
	"strings"
	"time"

	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// The session intervals of RFC 4028, in seconds.
const (
	DefaultInterval = 1800
	MinInterval     = 90
)

// Refresher is the end that keeps a session alive.
type Refresher string

// The ends of a request.
const (
	UAC Refresher = "uac"
	UAS Refresher = "uas"
)

// timing negotiates the session timer (RFC 4028).
type timing struct {
	interval  uint32
	minimum   uint32 // the peer's Min-SE
	weRefresh bool
}

func refresherOf(m *sipmsg.Message) Refresher {
	_, params := sipmsg.CutParams(m.Get(sipmsg.SessionExpires))
	value, _ := params.Get("refresher")
	return Refresher(strings.ToLower(value))
}

func (t *timing) value(refresher Refresher) string {
	return sipmsg.FormatSeconds(t.interval) + ";refresher=" + string(refresher)
}

// request adds our wish to a request. The first INVITE leaves the refresher to the peer.
func (t *timing) request(req *sipmsg.Message, agreed bool) {
	switch {
	case !agreed:
		req.Add(sipmsg.SessionExpires, sipmsg.FormatSeconds(t.interval))
	case t.weRefresh:
		req.Add(sipmsg.SessionExpires, t.value(UAC))
	default:
		req.Add(sipmsg.SessionExpires, t.value(UAS))
	}
	if t.minimum > 0 {
		req.Add(sipmsg.MinSE, sipmsg.FormatSeconds(t.minimum))
	}
}

// lengthen follows a 422 (RFC 4028 7.3), and reports whether to try again.
func (t *timing) lengthen(res *sipmsg.Message) bool {
	minimum, _ := res.Seconds(sipmsg.MinSE, 0)
	if res.Status != sipmsg.SessionIntervalTooSmall || minimum <= t.interval || t.minimum > 0 {
		return false
	}
	t.interval, t.minimum = minimum, minimum
	return true
}

// accepted follows a 2xx (RFC 4028 7.2). If the peer has no timer, we refresh, to notice when it is gone.
func (t *timing) accepted(res *sipmsg.Message) {
	if interval, _ := res.Seconds(sipmsg.SessionExpires, 0); interval > 0 {
		t.interval = max(interval, MinInterval)
	}
	t.weRefresh = refresherOf(res) != UAS
}

// offered follows a request (RFC 4028 9).
func (t *timing) offered(req *sipmsg.Message) error {
	minimum, _ := req.Seconds(sipmsg.MinSE, 0)
	interval, err := req.Seconds(sipmsg.SessionExpires, max(t.interval, minimum))
	supported := supportsTimer(req)
	switch {
	case err != nil:
		return refusal.Malformed(err)
	case interval < MinInterval && supported:
		return refusal.New(sipmsg.SessionIntervalTooSmall, "RFC 4028 9", "Session-Expires is too short").
			With(sipmsg.MinSE, sipmsg.FormatSeconds(MinInterval))
	}
	t.interval = max(min(interval, DefaultInterval), minimum, MinInterval)
	if refresher := refresherOf(req); refresher != "" || !supported {
		t.weRefresh = refresher == UAS || !supported
	}
	return nil
}

func supportsTimer(req *sipmsg.Message) bool {
	return req.Lists(sipmsg.Supported, "timer") || req.Lists(sipmsg.Require, "timer")
}

func (t *timing) respond(req, res *sipmsg.Message) {
	refresher := UAC
	if t.weRefresh {
		refresher = UAS
	}
	res.Add(sipmsg.SessionExpires, t.value(refresher))
	if supportsTimer(req) {
		res.Add(sipmsg.Require, "timer")
	}
}

// restartTimer waits to refresh the session, or for the peer to (RFC 4028 10).
func (s *Session) restartTimer() {
	interval := time.Duration(s.timing.interval) * time.Second
	if s.timing.weRefresh {
		s.timer.Set(s.queue, interval/2, s.Refresh)
	} else {
		s.timer.Set(s.queue, interval-min(32*time.Second, interval/3), func() { s.abandon(Lost, nil) })
	}
}
