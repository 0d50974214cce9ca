package client

import (
	"context"
	"errors"
	"io"
	"iter"
	"time"

	"github.com/mcptt/mcptt/internal/wire/amrwb"
)

// Frame is 20 ms of AMR-WB as an .awb file holds it (RFC 4867 5.3): a header octet, then the speech bits.
type Frame []byte

const (
	// FrameDuration is the sound in one Frame.
	FrameDuration = amrwb.FrameDuration
	// FileHeader begins an .awb file. The frames follow it as they are.
	FileHeader = "#!AMR-WB\n"
)

// ReadFrames yields the frames of an .awb file or pipe as they come, and ends after the first error.
func ReadFrames(r io.Reader) iter.Seq2[Frame, error] {
	reader := amrwb.NewReader(r)
	return func(yield func(Frame, error) bool) {
		for {
			frame, err := reader.Next()
			if errors.Is(err, io.EOF) || !yield(Frame(frame), err) || err != nil {
				return
			}
		}
	}
}

// Send sends one frame at once. It fails with ErrNoFloor unless the user has the floor.
func (c *Call) Send(frame Frame) error {
	if err := amrwb.Frame(frame).Check(); err != nil {
		return err
	}
	select {
	case <-c.done:
		return ErrCallEnded
	default:
	}
	return c.media.sendVoice(c, amrwb.Frame(frame))
}

// maxCatchUp is how far Play hurries after its source has stalled. Listeners' jitter buffers hold about that much.
const maxCatchUp = 10 * FrameDuration

// Play sends frames at the pace of speech, until they end, ctx ends or Send fails. It keeps the floor.
func (c *Call) Play(ctx context.Context, frames iter.Seq2[Frame, error]) error {
	var due time.Time
	pace := time.NewTimer(0)
	defer pace.Stop()
	for frame, err := range frames {
		if err != nil {
			return err
		}
		if due = due.Add(FrameDuration); time.Since(due) > maxCatchUp {
			due = time.Now()
		}
		pace.Reset(time.Until(due))
		select {
		case <-pace.C:
		case <-ctx.Done():
			return ctx.Err()
		}
		if err := c.Send(frame); err != nil {
			return err
		}
	}
	return nil
}
