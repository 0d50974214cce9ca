package capture

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/test/rig"
)

const inside = "CAPTURE_TEST_INSIDE"

// isolated reports whether the test runs in a network namespace of its own. If not, it has been run again in one.
func isolated(t *testing.T) bool {
	if os.Getenv(inside) != "" {
		socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0)
		rig.Must(t, err)
		defer unix.Close(socket)
		lo, err := unix.NewIfreq("lo")
		rig.Must(t, err)
		lo.SetUint16(unix.IFF_UP | unix.IFF_LOOPBACK | unix.IFF_RUNNING)
		rig.Must(t, unix.IoctlIfreq(socket, unix.SIOCSIFFLAGS, lo))
		return true
	}
	t.Parallel()
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.v", "-test.run=^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), inside+"=1")
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET, Pdeathsig: syscall.SIGKILL}
	if os.Geteuid() != 0 {
		cmd.SysProcAttr.Cloneflags |= syscall.CLONE_NEWUSER
		cmd.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		cmd.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	var out bytes.Buffer
	cmd.Stdout, cmd.Stderr = &out, &out
	if err := cmd.Start(); err != nil {
		testkit.Missing(t, "a network namespace cannot be made: "+err.Error())
	}
	if err := cmd.Wait(); err != nil || !bytes.Contains(out.Bytes(), []byte("--- PASS: "+t.Name())) {
		t.Fatalf("%v\n%s", err, &out)
	}
	return false
}

// tap captures every packet in the namespace. Its result stops that, and returns them end to end.
func tap(t *testing.T) func() []byte {
	const everyProtocol = unix.ETH_P_ALL << 8 // in network order
	socket, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, everyProtocol)
	if err != nil {
		testkit.Missing(t, "packets cannot be captured: "+err.Error())
	}
	rig.Must(t, unix.SetsockoptInt(socket, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1)) // loopback shows each twice
	if unix.SetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 64<<20) != nil {
		rig.Must(t, unix.SetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_RCVBUF, 64<<20))
	}
	stop, captured := make(chan struct{}), make(chan []byte)
	go func() {
		var all []byte
		for packet, stopped := make([]byte, 1<<17), false; ; {
			if n, err := unix.Read(socket, packet); err == nil {
				all = append(all, packet[:n]...)
				continue
			} else if stopped && !errors.Is(err, unix.EINTR) {
				captured <- all
				return
			}
			select {
			case <-stop:
				stopped = true
			default:
				_, _ = unix.Poll([]unix.PollFd{{Fd: int32(socket), Events: unix.POLLIN}}, 50)
			}
		}
	}()
	return func() []byte {
		close(stop)
		all := <-captured
		defer unix.Close(socket)
		stats, err := unix.GetsockoptTpacketStats(socket, unix.SOL_PACKET, unix.PACKET_STATISTICS)
		rig.Must(t, err)
		rig.Equal(t, "packets that the capture missed", stats.Drops, 0)
		return all
	}
}
