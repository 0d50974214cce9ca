package floor

import (
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

// view is what the user was last told about the floor. Only a change is worth a notice.
type view struct {
	holder holder
	taken  Taken
	t103   time.Time
}

type holder uint8

const (
	notKnown holder = iota
	nobody
	ourselves
	someoneElse
)

// show takes in a Floor Idle or Floor Taken.
func (c *Client) show(now time.Time, msg floormsg.Message) {
	if msg.Type == floormsg.Idle {
		c.showIdle()
		return
	}
	taken := Taken{Talker: msg.GrantedParty, Talkers: msg.GrantedUsers, MayRequest: msg.MayRequest.Value || !msg.MayRequest.Present, Alias: msg.Alias}
	if len(taken.Talkers) == 0 && taken.Talker != "" {
		taken.Talkers = []ident.User{taken.Talker}
	}
	old := c.view.taken
	if c.view.holder != someoneElse || old.Talker != taken.Talker || old.MayRequest != taken.MayRequest ||
		old.Alias != taken.Alias || !slices.Equal(old.Talkers, taken.Talkers) {
		c.emit(taken)
	}
	c.view = view{holder: someoneElse, taken: taken, t103: now.Add(c.timers.T103)}
}

// showReleased takes in a Floor Release Multi Talker. What follows the last talker, the server announces.
func (c *Client) showReleased(user ident.User) {
	taken := &c.view.taken
	rest := slices.DeleteFunc(slices.Clone(taken.Talkers), func(u ident.User) bool { return u == user })
	if len(rest) == 0 || len(rest) == len(taken.Talkers) {
		return
	}
	if taken.Talkers = rest; taken.Talker == user {
		taken.Talker, taken.Alias = rest[len(rest)-1], ""
	}
	c.emit(*taken)
}

func (c *Client) showIdle() {
	if c.state == hasPermission { // the others in a multi-talker call have gone quiet
		c.view = view{holder: ourselves}
		return
	}
	if c.view.holder != nobody {
		c.emit(Idle{})
	}
	c.view = view{holder: nobody}
}

// packetLifetime bounds how late a duplicate or overtaken message can come. After
// that any number is accepted: the server also counts what it sends to others,
// and in a large call may have gone half-way round.
const packetLifetime = 5 * time.Second

// order remembers the newest Floor Idle or Floor Taken.
type order struct {
	ssrc     uint32
	sequence uint16
	expires  time.Time
}

// accept reports false for a Floor Idle or Floor Taken that is no newer than one
// already seen. A new SSRC is a new server, which counts for itself.
func (o *order) accept(now time.Time, msg floormsg.Message) bool {
	if msg.Type != floormsg.Idle && msg.Type != floormsg.Taken || !msg.Sequence.Present {
		return true
	}
	if msg.SSRC == o.ssrc && now.Before(o.expires) && int16(msg.Sequence.Value-o.sequence) <= 0 {
		return false
	}
	*o = order{ssrc: msg.SSRC, sequence: msg.Sequence.Value, expires: now.Add(packetLifetime)}
	return true
}
