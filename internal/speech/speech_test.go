package speech

import (
	"bytes"
	"reflect"
	"testing"
	"time"

	"github.com/mcptt/mcptt/internal/wire/amrwb"
)

func TestClips(t *testing.T) {
	for file, clip := range map[string][]amrwb.Frame{call: Call(), reply: Reply()} {
		if length := time.Duration(len(clip)) * amrwb.FrameDuration; length < time.Second || length > 2*time.Second {
			t.Errorf("a clip lasts %v", length)
		}
		var written bytes.Buffer
		w := amrwb.NewWriter(&written)
		for i, f := range clip {
			if err := w.Write(f); err != nil || f[0] != 0x14 {
				t.Fatalf("frame %d is not undamaged speech at 12.65 kbit/s: %x, %v", i, f, err)
			}
		}
		if written.String() != file {
			t.Error("the frames do not make the file that ffmpeg wrote")
		}
	}
	if reflect.DeepEqual(Call(), Reply()) {
		t.Error("the clips are the same")
	}
}
