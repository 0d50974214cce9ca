// Package amrwb moves AMR-WB speech frames between the two RTP payload formats
// and the file format of RFC 4867. It does not encode or decode sound.
package amrwb

import (
	"errors"
	"fmt"
	"time"
)

const (
	// FrameDuration is the sound in one frame.
	FrameDuration = 20 * time.Millisecond
	// TicksPerFrame is what one frame adds to the 16 kHz RTP timestamp.
	TicksPerFrame = 320
)

// ErrFrameType reports one of the frame types 10 to 13, which are reserved.
var ErrFrameType = errors.New("reserved AMR-WB frame type")

// Frame is one frame as a file stores it (RFC 4867 5.3): a header octet, then
// the speech bits padded to whole octets.
type Frame []byte

// Check returns an error unless the frame is as long as its header says.
func (f Frame) Check() error {
	if len(f) == 0 {
		return errors.New("empty AMR-WB frame")
	}
	h := header(f[0])
	if h.reserved() {
		return fmt.Errorf("%w %d", ErrFrameType, h.frameType())
	}
	if len(f) != h.frameSize() {
		return fmt.Errorf("an AMR-WB frame of type %d has %d bytes, not %d", h.frameType(), h.frameSize(), len(f))
	}
	return nil
}

// header is a frame's first octet, and also its entry in a payload's table of contents:
//
//	bit 7    another frame follows (payloads only)
//	bit 6-3  frame type
//	bit 2    the frame is undamaged
type header uint8

const (
	follows        header = 0x80
	typeAndQuality header = 0x7C
	undamaged      header = 0x04

	typeComfortNoise = 9
	typeSpeechLost   = 14
	typeNoData       = 15
)

func (h header) frameType() uint8 { return uint8(h) >> 3 & 0x0F }

func (h header) reserved() bool {
	return h.frameType() > typeComfortNoise && h.frameType() < typeSpeechLost
}

// speechBits is 20 ms at the type's bit rate, from 6.60 to 23.85 kbit/s.
func (h header) speechBits() int {
	return int([16]uint16{132, 177, 253, 285, 317, 365, 397, 461, 477, 40}[h.frameType()])
}

func (h header) frameSize() int { return 1 + octets(h.speechBits()) }

func octets(bits int) int { return (bits + 7) / 8 }
