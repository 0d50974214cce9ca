package hop

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"syscall"
	"testing"

	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/test/rig"
)

// capture has the packets to and from one loopback address, which is the test's alone.
type capture struct {
	ip      string
	mu      sync.Mutex
	packets [][]byte
}

func startCapture(t *testing.T) *capture {
	t.Helper()
	c := &capture{ip: rig.Loopback(t)}
	fd, err := syscall.Socket(syscall.AF_PACKET, syscall.SOCK_DGRAM|syscall.SOCK_NONBLOCK|syscall.SOCK_CLOEXEC, 0)
	if err != nil {
		testkit.Missing(t, "the right to capture packets: "+err.Error())
	}
	socket := os.NewFile(uintptr(fd), "capture")
	t.Cleanup(func() { socket.Close() })
	const load, equals, keep = syscall.BPF_LD | syscall.BPF_ABS, syscall.BPF_JMP | syscall.BPF_JEQ, syscall.BPF_RET
	address := binary.BigEndian.Uint32(netip.MustParseAddr(c.ip).AsSlice())
	rig.Must(t, syscall.AttachLsf(fd, []syscall.SockFilter{ //nolint:staticcheck // its successor has no packet sockets
		{Code: load, K: 12}, {Code: equals, K: address, Jt: 2}, {Code: load, K: 16}, {Code: equals, K: address, Jf: 1}, {Code: keep, K: 1 << 16}, {Code: keep},
	}))
	loopback, err := net.InterfaceByName("lo")
	rig.Must(t, err)
	rig.Must(t, syscall.SetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_RCVBUF, 16<<20))
	rig.Must(t, syscall.Bind(fd, &syscall.SockaddrLinklayer{Protocol: binary.NativeEndian.Uint16([]byte{0x08, 0x00}), Ifindex: loopback.Index}))
	go func() {
		buffer := make([]byte, 1<<16)
		for n, err := socket.Read(buffer); err == nil; n, err = socket.Read(buffer) {
			c.mu.Lock()
			c.packets = append(c.packets, bytes.Clone(buffer[:n]))
			c.mu.Unlock()
		}
	}()
	return c
}

// traffic is the payloads of a capture, by what they look like.
type traffic struct {
	signalling, control, trunk, rest [][]byte
}

// sorted returns all that has been sent so far.
func (c *capture) sorted(t *testing.T) (seen traffic) {
	t.Helper()
	marker, socket := []byte(rand.Text()), rig.Socket(t, c.ip)
	var packets [][]byte
	rig.Eventually(t, func() error {
		_, err := socket.WriteToUDPAddrPort(marker, rig.AddrOf(socket))
		c.mu.Lock()
		defer c.mu.Unlock()
		if packets = c.packets; !slices.ContainsFunc(packets, func(p []byte) bool { return bytes.HasSuffix(p, marker) }) {
			return errors.Join(errors.New("the capture is behind"), err)
		}
		return nil
	})
	for _, packet := range packets {
		switch payload := packet[20+8:]; {
		case packet[9] == syscall.IPPROTO_TCP || bytes.Contains(payload, []byte("SIP/2.0")):
			seen.signalling = append(seen.signalling, payload)
		case bytes.HasPrefix(payload, []byte("MS\x01")):
			prefix := payload[:3+16] // loopback shows a bundle whole. Each of its packets begins with the sender's salt
			for _, rest := range bytes.Split(payload, prefix)[1:] {
				seen.trunk = append(seen.trunk, slices.Concat(prefix, rest))
			}
		case len(payload) > len("8 octetsPING") && payload[1] == 204:
			seen.control = append(seen.control, payload)
		default:
			seen.rest = append(seen.rest, payload)
		}
	}
	return seen
}

func holding(packets [][]byte, text string) (count int) {
	for _, packet := range packets {
		if bytes.Contains(packet, []byte(text)) {
			count++
		}
	}
	return count
}

// readable returns what shows of floor control and of the XML's values.
func (seen traffic) readable() (shown []string) {
	for _, name := range []string{"MCPT", "MCPC"} {
		if holding(slices.Concat(seen.control, seen.trunk, seen.rest), name) > 0 {
			shown = append(shown, name)
		}
	}
	for _, text := range []string{"mcpttURI", "mcpttString", "threebytes", `="sip:ann@`, `="sip:crew@`} {
		if holding(seen.signalling, text) > 0 {
			shown = append(shown, text)
		}
	}
	return shown
}

// nonces fails the test if two packets differ under one key and nonce, and counts the SRTCP packets under each kind of key.
// A copy of a packet, as after a NAT has opened, gives nothing away.
func (seen traffic) nonces(t *testing.T) map[keys.Purpose]int {
	t.Helper()
	used, count := map[string][]byte{}, map[keys.Purpose]int{}
	use := func(nonce, packet []byte) {
		if earlier := used[string(nonce)]; earlier != nil && !bytes.Equal(earlier, packet) {
			t.Errorf("one nonce is in %x and %x", earlier, packet)
		}
		used[string(nonce)] = packet
	}
	for _, packet := range seen.control {
		indexAndKey := packet[len(packet)-8:]
		use(slices.Concat(packet[4:8], indexAndKey), packet)
		count[keys.ID(binary.BigEndian.Uint32(indexAndKey[4:])).Purpose()]++
	}
	for _, packet := range seen.trunk {
		use(packet[:3+16+8], packet)
	}
	return count
}
