package chaos

import (
	"testing"
	"time"

	"github.com/mcptt/mcptt/test/rig"
)

func moment(ms int) time.Time { return time.UnixMilli(int64(ms)) }

// spoken is a frame of a group of four, and when a listener heard it. Times are in milliseconds.
type spoken struct {
	talker   int
	turn     uint32
	said     int
	listener int
	heard    int
}

// ledgerOf takes frames in the order that they were said, and order in which they arrived.
func ledgerOf(t *testing.T, frames []spoken, order ...int) *ledger {
	l := newLedger(4)
	for _, f := range frames {
		rig.Must(t, l.say(f.talker, f.turn, moment(f.said), func(stamp) error { return nil }))
	}
	for _, i := range order {
		l.hear(frames[i].listener, l.said[i].stamp, moment(frames[i].heard))
	}
	return l
}

func TestTwoTalkersAreFound(t *testing.T) {
	for name, c := range map[string]struct {
		frames []spoken
		order  []int
		found  bool
	}{
		"one after the other":           {[]spoken{{0, 1, 0, 2, 1}, {0, 1, 20, 2, 21}, {1, 2, 30, 2, 31}}, []int{0, 1, 2}, false},
		"the tail of a released turn":   {[]spoken{{0, 1, 0, 2, 1}, {0, 1, 20, 2, 331}, {1, 2, 30, 2, 31}}, []int{0, 2, 1}, false},
		"a longer tail":                 {[]spoken{{0, 1, 0, 2, 1}, {0, 1, 20, 2, 332}, {1, 2, 30, 2, 31}}, []int{0, 2, 1}, true},
		"a turn that was not released":  {[]spoken{{0, 1, 0, 2, 1}, {1, 2, 10, 2, 11}, {0, 1, 20, 2, 21}}, []int{0, 1, 2}, true},
		"each with its own listeners":   {[]spoken{{0, 1, 0, 2, 1}, {1, 2, 10, 3, 11}, {0, 1, 20, 2, 21}}, []int{0, 1, 2}, true},
		"a talker whom nobody hears":    {[]spoken{{0, 1, 0, 2, 1}, {1, 2, 10, 2, 11}, {0, 1, 20, 2, 21}}, []int{0, 1}, false},
		"a whole turn that comes later": {[]spoken{{0, 1, 0, 2, 900}, {1, 2, 30, 2, 31}, {1, 2, 50, 2, 1300}}, []int{1, 0, 2}, true},
		"a talker who hears itself":     {[]spoken{{0, 1, 0, 0, 1}}, []int{0}, true},
	} {
		if err := ledgerOf(t, c.frames, c.order...).verify(); (err != nil) != c.found {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestDamageIsCounted(t *testing.T) {
	l := ledgerOf(t, []spoken{{0, 1, 100, 1, 110}, {0, 1, 200, 2, 210}, {0, 1, 300, 3, 310}, {0, 1, 1000, 3, 1010}}, 0, 1, 1, 2, 3)
	var got damage
	l.addDamage(&got, moment(0), moment(1000))
	if want := (damage{silence: 890 * time.Millisecond, due: 9, lost: 6, duplicated: 1}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	if l.everyoneHeard(moment(0)) == nil {
		t.Error("only one member has talked, and everyone counts as heard")
	}
}
