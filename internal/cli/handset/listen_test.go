package handset

import (
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
)

func TestEarStaysWithACallUntilItsSpeechPauses(t *testing.T) {
	var e ear
	north, south, start := new(client.Call), new(client.Call), time.Unix(1000, 0)
	for _, frame := range []struct {
		ms    int
		call  *client.Call
		heard bool
	}{{0, north, true}, {10, south, false}, {160, north, true}, {400, south, false}, {460, south, true}, {470, north, false}} {
		if got := e.hears(frame.call, start.Add(time.Duration(frame.ms)*time.Millisecond)); got != frame.heard {
			t.Errorf("the frame at %d ms was heard: %v", frame.ms, got)
		}
	}
}
