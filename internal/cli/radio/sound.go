package radio

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/handset"
)

const (
	noDevice = "none"
	// deviceTime is how long ffmpeg has to open a device.
	deviceTime = 5 * time.Second
	// speakerBacklog is a second of frames. A speaker that is further behind loses speech.
	speakerBacklog = 50
)

type frames = iter.Seq2[client.Frame, error]

// device is ffmpeg's FORMAT:DEVICE.
type device string

func (d device) split() (format, name string) {
	format, name, _ = strings.Cut(string(d), ":")
	return format, name
}

// pick returns the device that a flag names, or the first of the system's that works. Without one it says why.
// Only a device that was asked for by name gives an error.
func pick(flag, named string, system []device, try func(device) error) (d device, why string, err error) {
	switch format, name := device(named).split(); {
	case named == noDevice:
		return "", flag + " " + noDevice, nil
	case named != "" && (format == "" || name == ""):
		return "", "", fmt.Errorf("%s is FORMAT:DEVICE as ffmpeg names them, such as alsa:default, or %s", flag, noDevice)
	case named != "":
		if err := try(device(named)); err != nil {
			return "", "", fmt.Errorf("%s %s: %w", flag, named, err)
		}
		return device(named), "", nil
	}
	for _, d := range system {
		switch err := try(d); {
		case err == nil:
			return d, "", nil
		case errors.Is(err, errNoFFmpeg) || errors.Is(err, errNoEncoder):
			return "", err.Error(), nil
		}
	}
	return "", "ffmpeg finds no device", nil
}

var (
	errNoFFmpeg  = errors.New("ffmpeg is not installed")
	errNoEncoder = errors.New("ffmpeg lacks libvo_amrwbenc")
)

// complaints keeps the start of ffmpeg's standard error.
type complaints struct{ text bytes.Buffer }

func (c *complaints) Write(p []byte) (int, error) {
	c.text.Write(p[:min(len(p), max(0, 4096-c.text.Len()))])
	return len(p), nil
}

// ffmpeg returns a command that ends with ctx, and a function that says why it has failed once it is over.
func ffmpeg(ctx context.Context, args ...string) (cmd *exec.Cmd, failure func() error) {
	var said complaints
	cmd = exec.CommandContext(ctx, "ffmpeg", append([]string{"-nostdin", "-v", "error"}, args...)...)
	cmd.Stderr, cmd.WaitDelay = &said, time.Second
	return cmd, func() error {
		first, _, _ := strings.Cut(strings.TrimSpace(said.text.String()), "\n")
		switch {
		case cmd.Err != nil:
			return errNoFFmpeg
		case strings.Contains(first, "Unknown encoder"):
			return errNoEncoder
		}
		return errors.New("ffmpeg: " + cmp.Or(first, "the device does not respond"))
	}
}

// microphone is a device, or else a clip. A device that fails later is tried again in each turn: a clip would pass for the user's words.
type microphone struct {
	device device
	clip   frames
	// label is for the screen.
	label string
}

func findMicrophone(ctx context.Context, named, input string) (m *microphone, err error) {
	m = &microphone{label: "none; you say " + input}
	if m.clip, err = handset.Recording(input); err != nil {
		return nil, err
	}
	if input != "" {
		for _, err := range m.clip {
			return m, err
		}
		return nil, errors.New("--input: there is no speech in it")
	}
	system := []device{"pulse:default", "alsa:default"}
	if runtime.GOOS == "darwin" {
		system = []device{"avfoundation::default"}
	}
	d, why, err := pick("--microphone", named, system, func(d device) error {
		_, stop, err := record(ctx, d)
		if err == nil {
			stop()
		}
		return err
	})
	if m.device, m.label = d, string(d)+", through ffmpeg"; d == "" {
		m.label = "none; you say the built-in clip (" + why + ")"
	}
	return m, err
}

// open returns speech that goes on until stop. A device is open only that long.
func (m *microphone) open(ctx context.Context) (speech frames, stop func(), err error) {
	if m.device != "" {
		return record(ctx, m.device)
	}
	return func(yield func(client.Frame, error) bool) {
		for {
			for frame, err := range m.clip {
				if !yield(frame, err) || err != nil {
					return
				}
			}
		}
	}, func() {}, nil
}

// record returns once the device has given a frame.
func record(ctx context.Context, d device) (speech frames, stop func(), err error) {
	ctx, cancel := context.WithCancel(ctx)
	format, name := d.split()
	cmd, failure := ffmpeg(ctx, "-probesize", "32", "-analyzeduration", "0", "-f", format, "-i", name,
		"-ar", "16000", "-ac", "1", "-c:a", "libvo_amrwbenc", "-b:a", "12650", "-flush_packets", "1", "-f", "amr", "-")
	stop = func() {
		cancel()
		_ = cmd.Wait() // it was killed
	}
	pipe, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err == nil {
		defer time.AfterFunc(deviceTime, cancel).Stop()
		speech, err = handset.LiveSpeech(ctx, pipe)
	}
	if err != nil {
		stop()
		return nil, nil, failure()
	}
	return speech, stop, nil
}

// speaker plays frames on a device, or drops them.
type speaker struct {
	device device
	label  string
	frames chan client.Frame
}

func findSpeaker(ctx context.Context, named string) (*speaker, error) {
	system := []device{"pulse:default", "alsa:default"}
	if runtime.GOOS == "darwin" {
		system = []device{"audiotoolbox:-"}
	}
	d, why, err := pick("--speaker", named, system, func(d device) error {
		ctx, cancel := context.WithTimeout(ctx, deviceTime)
		defer cancel()
		if cmd, failure := ffmpeg(ctx, playing(d, "-f", "lavfi", "-t", "0.02", "-i", "anullsrc=r=16000:cl=mono")...); cmd.Run() != nil {
			return failure()
		}
		return nil
	})
	if d == "" {
		return &speaker{label: noSpeaker(why)}, err
	}
	return &speaker{d, string(d) + ", through ffmpeg", make(chan client.Frame, speakerBacklog)}, nil
}

func noSpeaker(why string) string { return "none; speech is not played (" + why + ")" }

// playing returns ffmpeg's arguments for playing an input on a device.
func playing(d device, input ...string) []string {
	format, name := d.split()
	output := []string{"-flush_packets", "1", "-y", "-f", format, name}
	if format == "pulse" { // its name is the stream's, and it would wait for two seconds of sound
		output = []string{"-buffer_duration", "100", "-f", format, "mcptt radio"}
		if name != "default" {
			output = slices.Insert(output, 0, "-device", name)
		}
	}
	return append(input, output...)
}

// play never waits.
func (s *speaker) play(frame client.Frame) {
	select {
	case s.frames <- frame:
	default:
	}
}

// run feeds the device until ctx ends, or returns why that has stopped.
func (s *speaker) run(ctx context.Context) error {
	cmd, failure := ffmpeg(ctx, playing(s.device, "-probesize", "32", "-analyzeduration", "0", "-f", "amr", "-i", "-")...)
	pipe, err := cmd.StdinPipe()
	if err != nil || cmd.Start() != nil {
		return failure()
	}
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		_ = cmd.Wait() // what ffmpeg has printed says more than its status
	}()
	for data := []byte(client.FileHeader); ; {
		_, _ = pipe.Write(data) // it fails only when ffmpeg ends
		select {
		case data = <-s.frames:
		case <-ended:
			return failure()
		}
	}
}
