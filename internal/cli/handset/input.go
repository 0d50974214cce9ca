package handset

import (
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/speech"
)

// liveBacklog is half a second of frames: room for a recorder that writes in bursts.
const liveBacklog = 25

type readFrame struct {
	frame client.Frame
	err   error
}

// openInput waits for the first frame, so that bad input calls nobody. It reads
// on a goroutine, since an interrupt must end the wait for a silent pipe.
// Of live input, what comes before the frames are asked for is dropped.
func openInput(ctx context.Context, name string, stdin io.Reader, live bool) (iter.Seq2[client.Frame, error], error) {
	source, err := inputFrames(name, stdin)
	if err != nil {
		return nil, fmt.Errorf("--input: %w", err)
	}
	read := make(chan readFrame)
	if live {
		read = make(chan readFrame, liveBacklog)
	}
	go func() {
		defer close(read)
		for frame, err := range source {
			if live && len(read) == liveBacklog {
				select {
				case <-read:
				default:
				}
			}
			read <- readFrame{frame, err}
		}
	}()
	next := func() (r readFrame, ok bool) {
		select {
		case r, ok = <-read:
		case <-ctx.Done():
		}
		return r, ok
	}
	first, ok := next()
	if !ok {
		first.err = errors.New("there is no speech in it")
	}
	if first.err != nil {
		return nil, fmt.Errorf("--input: %w", first.err)
	}
	return func(yield func(client.Frame, error) bool) {
		r := first
		for live && ok && r.err == nil && len(read) > 0 {
			r, ok = next()
		}
		for ok && yield(r.frame, r.err) {
			r, ok = next()
		}
	}, nil
}

// LiveSpeech is the speech from a microphone's pipe, from the moment at which it is asked for. It waits for the first frame.
func LiveSpeech(ctx context.Context, pipe io.Reader) (iter.Seq2[client.Frame, error], error) {
	return openInput(ctx, "-", pipe, true)
}

// Recording reads a whole file, or without a name the built-in clip, which can then be said any number of times.
func Recording(name string) (iter.Seq2[client.Frame, error], error) {
	if name == "-" {
		return nil, errors.New("--input must be a file here, since it is said in each call")
	}
	source, err := inputFrames(name, nil)
	if err != nil {
		return nil, fmt.Errorf("--input: %w", err)
	}
	var frames []client.Frame
	for frame, err := range source {
		if err != nil {
			return nil, fmt.Errorf("--input: %w", err)
		}
		frames = append(frames, frame)
	}
	return func(yield func(client.Frame, error) bool) {
		for _, frame := range frames {
			if !yield(frame, nil) {
				return
			}
		}
	}, nil
}

func inputFrames(name string, stdin io.Reader) (iter.Seq2[client.Frame, error], error) {
	switch name {
	case "":
		return func(yield func(client.Frame, error) bool) {
			for _, frame := range speech.Call() {
				if !yield(client.Frame(frame), nil) {
					return
				}
			}
		}, nil
	case "-":
		return client.ReadFrames(stdin), nil
	}
	file, err := os.Open(name) // it is read until the process ends
	return client.ReadFrames(file), err
}
