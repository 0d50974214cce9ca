package handset

import (
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcptt/mcptt/client"
)

// output is --output: where the speech that the user hears goes. It is dropped until open is called.
type output struct {
	name string
	w    io.Writer
	file *os.File
	ear  Ear
	// only, if set, is the one call that is heard.
	only *client.Call
	// err is the first failure to open or write.
	err error
}

func (o *output) addTo(cmd *cobra.Command) {
	cmd.Flags().StringVar(&o.name, "output", "", ".awb `file` to write the speech to, or - for standard output")
}

// open is for when the server has agreed, so that a refusal leaves an old recording alone.
func (o *output) open(stdout io.Writer) {
	switch o.name {
	case "":
	case "-":
		signal.Ignore(syscall.SIGPIPE) // so that we log off when the player quits
		o.w = stdout
	default:
		o.file, o.err = os.Create(o.name)
		o.w, o.err = o.file, failureTo("--output", o.err)
	}
	o.write([]byte(client.FileHeader))
}

func (o *output) close() {
	if o.file != nil {
		o.file.Close()
	}
}

func (o *output) write(data []byte) {
	if o.w == nil || o.err != nil {
		return
	}
	if _, err := o.w.Write(data); err != nil {
		o.err = fmt.Errorf("--output: %w", err)
	}
}

func (o *output) hear(event client.Event) {
	if e, ok := event.(client.Voice); ok && (o.only == nil || e.Call == o.only) && o.ear.Hears(e.Call, e.SSRC, time.Now()) {
		o.write(e.Frame)
	}
}

// pause is longer than the 160 ms between the frames of a silent talker.
const pause = 300 * time.Millisecond

// Ear stays with one talker of one call until the speech pauses: frames of two speakers cannot be mixed in one
// stream. Floor Idle would not do as the end, since a turn's last frames may come after it.
type Ear struct {
	call *client.Call
	ssrc uint32
	last time.Time
}

// Hears reports whether to play a frame that comes now.
func (e *Ear) Hears(call *client.Call, ssrc uint32, now time.Time) bool {
	if (call != e.call || ssrc != e.ssrc) && now.Sub(e.last) < pause {
		return false
	}
	e.call, e.ssrc, e.last = call, ssrc, now
	return true
}
