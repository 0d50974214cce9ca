package focus

import (
	"slices"
	"sync"
	"time"

	"github.com/mcptt/mcptt/internal/media"
	"github.com/mcptt/mcptt/internal/runtime/serial"
	"github.com/mcptt/mcptt/internal/wire/amrwb"
)

const pumpInterval = amrwb.FrameDuration / 2

// buffer keeps speech that begins before anybody can hear it, and
// plays it at its own pace, since a handset drops what comes in a rush. The rest of
// that turn follows with the same delay. Only in that turn does the packet path take a lock.
type buffer struct {
	limit time.Duration
	timer serial.Timer

	mu sync.Mutex
	// delay is negative until playing begins. Only the call's queue changes it.
	delay   time.Duration
	packets []buffered
	closed  bool
}

type buffered struct {
	at    time.Duration
	from  *mouth
	voice media.Recording
}

// put reports false once the buffer is no longer in the way. When it is full the oldest packet is lost.
func (f *buffer) put(m *mouth, v *media.Voice, now time.Duration) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.closed {
		room := max(int(f.limit/amrwb.FrameDuration), 1)
		if f.delay >= 0 { // a full buffer stays full while it plays, and must not lose each packet just before it is due
			room *= 2
		}
		f.packets = append(f.packets[max(0, len(f.packets)-room+1):], buffered{now, m, v.Record()})
	}
	return !f.closed
}

// Buffer keeps up to so much speech until Play.
func (c *Call) Buffer(limit time.Duration) {
	f := &buffer{limit: limit, delay: -1}
	c.bridge.buffer.Store(f)
	c.pump(f)
}

// Play begins to send what Buffer has kept. The Role is told when it has all been sent.
func (c *Call) Play() {
	if f := c.bridge.buffer.Load(); f != nil && f.delay < 0 {
		f.mu.Lock()
		if f.delay = 0; len(f.packets) > 0 {
			f.delay = time.Since(c.bridge.born) - f.packets[0].at
		}
		f.mu.Unlock()
		c.pump(f)
	}
}

// Buffered reports whether speech is waiting to be sent.
func (c *Call) Buffered() bool {
	f := c.bridge.buffer.Load()
	if f == nil {
		return false
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	return len(f.packets) > 0
}

func (c *Call) pump(f *buffer) {
	b := c.bridge
	f.mu.Lock()
	now, had := time.Since(b.born), len(f.packets) > 0
	if had && now-f.packets[len(f.packets)-1].at > f.limit && f.delay < 0 {
		f.packets = nil // nobody has come to hear it
	}
	f.packets = slices.DeleteFunc(f.packets, func(p buffered) bool { return p.from.cutOff(b) })
	b.link.Plain.Send(func(out *media.Batch) {
		for ; f.delay >= 0 && len(f.packets) > 0 && f.packets[0].at+f.delay <= now; f.packets = f.packets[1:] {
			b.voiceToOthers(out, out.Replay(f.packets[0].voice), f.packets[0].from.leg.ID)
		}
	})
	empty := len(f.packets) == 0
	f.closed = empty && f.delay >= 0
	f.mu.Unlock()
	if f.closed {
		b.buffer.Store(nil)
		f.timer.Stop()
	} else {
		f.timer.Set(&c.Queue, pumpInterval, func() { c.pump(f) })
	}
	if had && empty {
		c.role.Drained()
	}
}

func (c *Call) stopBuffer() {
	if f := c.bridge.buffer.Swap(nil); f != nil {
		f.timer.Stop()
	}
}
