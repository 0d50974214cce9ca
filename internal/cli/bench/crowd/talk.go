package crowd

import (
	"context"
	"encoding/binary"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/wire/amrwb"
)

// pace calls send for each frame of each talker when it is due. The talkers are spread evenly over a frame's time, as people are.
func pace(ctx context.Context, talkers, frames int, send func(talker int, due time.Time) error) error {
	start := time.Now()
	for n := range talkers * frames {
		due := start.Add(time.Duration(n) * client.FrameDuration / time.Duration(talkers))
		if !Until(ctx, due) {
			return ctx.Err()
		}
		if err := send(n%talkers, due); err != nil {
			return err
		}
	}
	return nil
}

// Talk sends so many frames in each of the calls, whose floors it must have.
func Talk(ctx context.Context, frames int, calls ...*client.Call) error {
	v := newVoice()
	return pace(ctx, len(calls), frames, func(talker int, due time.Time) error { return calls[talker].Send(v.at(due)) })
}

// Loop is a bare UDP send loop: the packets and the pace of Talk, with one system call for each packet.
type Loop struct {
	To              []netip.AddrPort
	Talkers, Frames int
	// First is the sequence number to begin with.
	First int
}

// PayloadType is the one that clients offer for AMR-WB.
const PayloadType = 97

// openLoop returns a socket that Go's poller does not watch. Each packet sent from a net.UDPConn
// wakes the poller to say that there is room again, which can cost as much as the sending.
func openLoop() (socket int, err error) {
	if socket, err = syscall.Socket(syscall.AF_INET, syscall.SOCK_DGRAM, 0); err == nil {
		err = syscall.Bind(socket, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}})
	}
	return socket, err
}

// run returns the seconds of CPU that this process has used for it.
func (l Loop) run(ctx context.Context, socket int) (float64, error) {
	v, sent := newVoice(), 0
	addresses := make([]*syscall.SockaddrInet4, len(l.To))
	for n, to := range l.To {
		addresses[n] = &syscall.SockaddrInet4{Addr: to.Addr().As4(), Port: int(to.Port())}
	}
	shares := slices.Collect(slices.Chunk(addresses, max(1, len(l.To)/l.Talkers)))
	packet := []byte{0x80, PayloadType, 11: 1}
	before := ownCPU()
	err := pace(ctx, len(shares), l.Frames, func(talker int, due time.Time) error {
		sequence := l.First + sent/len(shares)
		sent++
		binary.BigEndian.PutUint16(packet[2:], uint16(sequence))
		binary.BigEndian.PutUint32(packet[4:], uint32(sequence*amrwb.TicksPerFrame))
		packet = amrwb.AppendPayload(packet[:12], amrwb.OctetAligned, amrwb.Frame(v.at(due)))
		for _, to := range shares[talker] {
			if err := syscall.Sendto(socket, packet, 0, to); err != nil {
				return err
			}
		}
		return nil
	})
	return ownCPU() - before, err
}

func ownCPU() float64 {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // it fails only for bad arguments
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano()).Seconds()
}
