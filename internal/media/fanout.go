package media

import "sync/atomic"

// Fanout is the legs of a call that listen on this replica. Sending may happen
// at any time; Add and Remove must not run at once, and cost the same at any size.
type Fanout struct {
	slots atomic.Pointer[[]atomic.Pointer[listener]]
	free  []int
	byID  Table[uint32, listener]
}

type listener struct {
	id   uint32
	leg  *Leg
	slot int
}

func (f *Fanout) all() []atomic.Pointer[listener] {
	if slots := f.slots.Load(); slots != nil {
		return *slots
	}
	return nil
}

// Add makes a leg listen under its number within the call.
func (f *Fanout) Add(id uint32, leg *Leg) {
	if old := f.byID.Get(id); old != nil {
		f.Remove(id, old.leg)
	}
	l, slots := &listener{id: id, leg: leg}, f.all()
	if n := len(f.free); n > 0 {
		l.slot, f.free = f.free[n-1], f.free[:n-1]
	} else {
		if l.slot = len(slots); l.slot == cap(slots) {
			larger := make([]atomic.Pointer[listener], l.slot, 2*l.slot+4)
			for i := range slots {
				larger[i].Store(slots[i].Load())
			}
			slots = larger
		}
		slots = slots[:l.slot+1]
		f.slots.Store(&slots)
	}
	slots[l.slot].Store(l)
	f.byID.Put(id, l)
}

// Remove ends a leg's listening.
func (f *Fanout) Remove(id uint32, leg *Leg) {
	if l := f.byID.Get(id); l != nil && l.leg == leg {
		f.byID.Remove(id, l)
		f.all()[l.slot].Store(nil)
		f.free = append(f.free, l.slot)
	}
}

// Leg returns the leg with this number, or nil.
func (f *Fanout) Leg(id uint32) *Leg {
	if l := f.byID.Get(id); l != nil {
		return l.leg
	}
	return nil
}

// Voice sends speech to every leg but one.
func (f *Fanout) Voice(out *Batch, v *Voice, except uint32) {
	slots := f.all()
	for i := range slots {
		if l := slots[i].Load(); l != nil && l.id != except {
			out.SendVoice(l.leg, v)
		}
	}
}

// Floor sends floor control messages to every leg but one.
func (f *Fanout) Floor(out *Batch, datagram []byte, except uint32) {
	slots := f.all()
	for i := range slots {
		if l := slots[i].Load(); l != nil && l.id != except {
			out.SendFloor(l.leg, datagram)
		}
	}
}
