package amrwb

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strings"
)

// magic starts a single-channel .awb file (RFC 4867 5.1).
const magic = "#!AMR-WB\n"

// ErrNotAWB is wrapped by the error for input that does not start as an .awb file.
var ErrNotAWB = errors.New("not an AMR-WB (.awb) file")

// Reader reads the frames of an .awb file. It never waits for more than the
// next frame, so it can follow a pipe.
type Reader struct {
	r      *bufio.Reader
	frames int
	err    error
}

// NewReader returns a reader of r. Nothing is read before Next.
func NewReader(r io.Reader) *Reader { return &Reader{r: bufio.NewReader(r)} }

// Next returns the next frame, which the caller may keep, or io.EOF after the
// last. After an error it returns that error again.
func (r *Reader) Next() (Frame, error) {
	if r.err == nil && r.frames == 0 {
		r.err = r.readMagic()
	}
	if r.err != nil {
		return nil, r.err
	}
	r.frames++
	var f Frame
	f, r.err = r.readFrame()
	return f, r.err
}

func (r *Reader) readMagic() error {
	start := make([]byte, len(magic))
	n, err := io.ReadFull(r.r, start)
	if err != nil && !ended(err) {
		return fmt.Errorf("reading the AMR-WB file header: %w", err)
	}
	if got := string(start[:n]); got != magic {
		return fmt.Errorf("%w: %s", ErrNotAWB, identify(got))
	}
	return nil
}

// identify names what a user gave in place of an .awb file.
func identify(start string) string {
	switch {
	case start == "":
		return "it is empty"
	case strings.HasPrefix(start, "RIFF"):
		return "it is a WAV file, which must be encoded first"
	case strings.HasPrefix(start, "#!AMR\n"), strings.HasPrefix(start, "#!AMR_MC"):
		return "it is narrow-band AMR"
	case start == "#!AMR-WB_":
		return "it is multi-channel AMR-WB, and only one channel is supported"
	}
	return fmt.Sprintf("it starts with %q, not %q", start, magic)
}

func (r *Reader) readFrame() (Frame, error) {
	first, err := r.r.ReadByte()
	if errors.Is(err, io.EOF) {
		return nil, io.EOF
	}
	if err != nil {
		return nil, fmt.Errorf("reading AMR-WB frame %d: %w", r.frames, err)
	}
	h := header(first) & typeAndQuality
	if h.reserved() {
		return nil, fmt.Errorf("frame %d: %w %d", r.frames, ErrFrameType, h.frameType())
	}
	f := make(Frame, h.frameSize())
	f[0] = byte(h)
	switch n, err := io.ReadFull(r.r, f[1:]); {
	case ended(err):
		return nil, fmt.Errorf("AMR-WB frame %d has only %d of its %d bytes: %w", r.frames, 1+n, len(f), io.ErrUnexpectedEOF)
	case err != nil:
		return nil, fmt.Errorf("reading AMR-WB frame %d: %w", r.frames, err)
	}
	return f, nil
}

func ended(err error) bool { return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) }

// Writer writes an .awb file. It holds nothing back, so a player can follow it through a pipe.
type Writer struct {
	w       io.Writer
	started bool
}

// NewWriter returns a writer to w. The file header goes out with the first frame.
func NewWriter(w io.Writer) *Writer { return &Writer{w: w} }

// Write writes one frame, unless it fails Check.
func (w *Writer) Write(f Frame) error {
	if err := f.Check(); err != nil {
		return err
	}
	if err := w.start(); err != nil {
		return err
	}
	if _, err := w.w.Write(f); err != nil {
		return fmt.Errorf("writing an AMR-WB frame: %w", err)
	}
	return nil
}

// Close makes a file without frames a valid one. It leaves the underlying writer open.
func (w *Writer) Close() error { return w.start() }

func (w *Writer) start() error {
	if w.started {
		return nil
	}
	if _, err := io.WriteString(w.w, magic); err != nil {
		return fmt.Errorf("writing the AMR-WB file header: %w", err)
	}
	w.started = true
	return nil
}
