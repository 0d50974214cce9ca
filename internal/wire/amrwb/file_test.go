package amrwb

import (
	"bytes"
	"errors"
	"io"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"

	"pgregory.net/rapid"
)

func readAll(r io.Reader) ([]Frame, error) {
	var frames []Frame
	for reader := NewReader(r); ; {
		f, err := reader.Next()
		if errors.Is(err, io.EOF) {
			return frames, nil
		}
		if err != nil {
			return frames, err
		}
		frames = append(frames, f)
	}
}

func writeAll(to io.Writer, frames []Frame) error {
	w := NewWriter(to)
	for _, f := range frames {
		if err := w.Write(f); err != nil {
			return err
		}
	}
	return w.Close()
}

func TestBadFilesAreNamed(t *testing.T) {
	good := magic + string(frameOf(2, 1))
	for _, tc := range []struct {
		file string
		is   error
		says string
	}{
		{"", ErrNotAWB, "it is empty"},
		{"RIFF\x24\x00\x00\x00WAVEfmt ", ErrNotAWB, "WAV file"},
		{"#!AMR\n", ErrNotAWB, "narrow-band"},
		{"#!AMR-WB_MC1.0\n", ErrNotAWB, "multi-channel"},
		{"OggS\x00", ErrNotAWB, `starts with "OggS\x00"`},
		{good + "\x14", io.ErrUnexpectedEOF, "frame 2 has only 1 of its 33 bytes"},
		{good[:len(good)-1], io.ErrUnexpectedEOF, "frame 1 has only 32 of its 33 bytes"},
		{good + "\x5c", ErrFrameType, "frame 2: reserved AMR-WB frame type 11"},
	} {
		if _, err := readAll(strings.NewReader(tc.file)); !errors.Is(err, tc.is) || !strings.Contains(err.Error(), tc.says) {
			t.Errorf("%q: got %v, want %q", tc.file, err, tc.says)
		}
	}
}

func TestErrorsOfTheStreamArePassedOn(t *testing.T) {
	broken := errors.New("broken")
	for _, before := range []string{"", magic, magic + "\x14"} {
		r := NewReader(io.MultiReader(strings.NewReader(before), iotest.ErrReader(broken)))
		for range 2 {
			if _, err := r.Next(); !errors.Is(err, broken) {
				t.Errorf("after %q: got %v", before, err)
			}
		}
	}
	r, w := io.Pipe()
	r.CloseWithError(broken)
	if err := NewWriter(w).Write(frameOf(2, 1)); !errors.Is(err, broken) {
		t.Errorf("writing: got %v", err)
	}
}

func TestWriterRefusesABadFrame(t *testing.T) {
	var file bytes.Buffer
	err := NewWriter(&file).Write(Frame{0x14, 1})
	if err == nil || !strings.Contains(err.Error(), "type 2 has 33 bytes, not 2") || file.Len() > 0 {
		t.Errorf("got %v, and %d bytes written", err, file.Len())
	}
}

// If either end held a frame back, synctest would report a deadlock.
func TestEachFramePassesAPipeAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		in, out := io.Pipe()
		r, w := NewReader(in), NewWriter(out)
		for _, kind := range frameTypes() {
			want, written := frameOf(kind, 0xA5), make(chan error)
			go func() { written <- w.Write(want) }()
			got, err := r.Next()
			if err = errors.Join(err, <-written); err != nil || !bytes.Equal(got, want) {
				t.Fatalf("got %x, %v; want %x", got, err, want)
			}
		}
	})
}

func TestFileRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		frames := anyFrames().Draw(t, "frames")
		var file bytes.Buffer
		if err := writeAll(&file, frames); err != nil {
			t.Fatal(err)
		}
		if got, err := readAll(iotest.OneByteReader(&file)); err != nil || !reflect.DeepEqual(got, frames) {
			t.Fatalf("got %x, %v", got, err)
		}
	})
}

func FuzzReader(f *testing.F) {
	f.Add([]byte(magic))
	f.Add([]byte(magic + string(frameOf(2, 1)) + "\x7c"))
	f.Fuzz(func(t *testing.T, data []byte) {
		frames, _ := readAll(bytes.NewReader(data))
		var file bytes.Buffer
		if err := writeAll(&file, frames); err != nil {
			t.Fatal(err)
		}
		if got, err := readAll(&file); err != nil || !reflect.DeepEqual(got, frames) {
			t.Fatalf("got %x, %v; want %x", got, err, frames)
		}
	})
}
