package floor

import (
	"time"

	"github.com/mcptt/mcptt/internal/wire/floormsg"
)

// A participant has stopped sending when it has not been heard for quietPeriods
// times T8, or times the interval of Voice reports if that is longer.
const (
	quietPeriods   = 3
	reportInterval = time.Second
)

// revocation is the repeating of Floor Revoke to one participant. It is zero when there is none.
type revocation struct {
	cause floormsg.RevokeCause
	t8    time.Time
	c8    int
	sent  time.Time // the latest Floor Revoke
	heard time.Time // the latest voice without permission
}

// expiry is an entry in the list of T8 timers. They all run equally long, so
// appending keeps the list sorted. A stopped timer's entry stays until it is first.
type expiry struct {
	id  ParticipantID
	due time.Time
}

func (s *Server) startRevoking(m *member, cause floormsg.RevokeCause) {
	m.revocation = revocation{cause: cause}
	s.sendRevoke(m)
}

func (s *Server) sendRevoke(m *member) {
	s.send(m, revokeMessage(m.revocation.cause))
	m.revocation.c8++
	m.revocation.sent = s.now
	s.startT8(m)
}

// expireT8 repeats Floor Revoke (6.3.5.6, 6.3.5.7). Only a participant that is
// heard after the last copy is dropped: a stray packet or a lost Floor Release
// must not cost anyone the call.
func (s *Server) expireT8(m *member) {
	r := m.revocation
	quiet := s.now.Sub(r.heard) >= quietPeriods*max(s.timers.T8, reportInterval)
	switch {
	case quiet && s.stateOf(m) == uSendsMedia:
		m.revocation = revocation{}
	case r.c8 < s.timers.C8:
		s.sendRevoke(m)
	case r.heard.After(r.sent):
		s.do(Drop{ID: m.ID})
		s.remove(m)
	default: // wait for voice, for quiet, or for T3 to end the turn
		s.startT8(m)
	}
}

func (s *Server) startT8(m *member) {
	m.revocation.t8 = s.now.Add(s.timers.T8)
	s.t8s = append(s.t8s, expiry{id: m.ID, due: m.revocation.t8})
}

func (s *Server) nextT8() time.Time {
	if len(s.t8s) == 0 {
		return time.Time{}
	}
	return s.t8s[0].due
}

// pruneT8s makes the list start with a timer that is running.
func (s *Server) pruneT8s() {
	for ; len(s.t8s) > 0; s.t8s = s.t8s[1:] {
		if m := s.members[s.t8s[0].id]; m != nil && m.revocation.t8.Equal(s.t8s[0].due) {
			return
		}
	}
}
