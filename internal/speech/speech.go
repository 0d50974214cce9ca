// Package speech holds two short clips of synthetic speech, in AMR-WB at
// 12.65 kbit/s, for the demo, the benchmark and tests.
package speech

import (
	_ "embed"
	"errors"
	"io"
	"strings"

	"github.com/mcptt/mcptt/internal/wire/amrwb"
)

//go:generate sh generate.sh

var (
	//go:embed call.awb
	call string
	//go:embed reply.awb
	reply string
)

// Call returns a new copy of the words "Engine one, radio check".
func Call() []amrwb.Frame { return frames(call) }

// Reply returns a new copy of the words "Reading you loud and clear", in another voice.
func Reply() []amrwb.Frame { return frames(reply) }

func frames(file string) []amrwb.Frame {
	var all []amrwb.Frame
	for r := amrwb.NewReader(strings.NewReader(file)); ; {
		f, err := r.Next()
		if errors.Is(err, io.EOF) {
			return all
		}
		if err != nil {
			panic("speech: an embedded clip is damaged: " + err.Error())
		}
		all = append(all, f)
	}
}
