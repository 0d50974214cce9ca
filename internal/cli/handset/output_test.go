package handset

import (
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
)

func TestEarStaysWithATalkerUntilTheSpeechPauses(t *testing.T) {
	var e Ear
	north, south, start := new(client.Call), new(client.Call), time.Unix(1000, 0)
	for _, frame := range []struct {
		ms    int
		call  *client.Call
		ssrc  uint32
		heard bool
	}{
		{0, north, 1, true}, {10, south, 1, false}, {20, north, 2, false}, {160, north, 1, true},
		{400, south, 1, false}, {460, south, 1, true}, {470, north, 1, false}, {750, south, 2, false}, {760, south, 2, true},
	} {
		if got := e.Hears(frame.call, frame.ssrc, start.Add(time.Duration(frame.ms)*time.Millisecond)); got != frame.heard {
			t.Errorf("the frame at %d ms was heard: %v", frame.ms, got)
		}
	}
}
