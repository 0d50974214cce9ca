package bench

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/command"
	"github.com/mcptt/mcptt/internal/speech"
	"github.com/mcptt/mcptt/internal/wire/amrwb"
)

// loopJob is what the bare loop is told. It runs as a process of its own, so that its CPU can be told from the listeners'.
type loopJob struct {
	Listeners []netip.AddrPort
	Frames    int
}

func runLoop(ctx context.Context, listeners []netip.AddrPort, frames int) (cpu time.Duration, err error) {
	job, err := json.Marshal(loopJob{listeners, frames})
	if err != nil {
		return 0, err
	}
	cmd, err := command.Self(ctx, "bench", "loop")
	if err != nil {
		return 0, err
	}
	cmd.Stdin = bytes.NewReader(job)
	out, err := cmd.Output()
	if err != nil {
		return 0, fmt.Errorf("the bare loop: %w", err)
	}
	return cpu, json.Unmarshal(out, &cpu)
}

func loopCommand() *cobra.Command {
	return &cobra.Command{Use: "loop", Hidden: true, RunE: func(cmd *cobra.Command, _ []string) error {
		var job loopJob
		if err := json.NewDecoder(cmd.InOrStdin()).Decode(&job); err != nil {
			return err
		}
		cpu, err := job.run()
		if err != nil {
			return err
		}
		return json.NewEncoder(cmd.OutOrStdout()).Encode(cpu)
	}}
}

// run sends the same packets at the same pace as the services, with one system call each.
func (j loopJob) run() (time.Duration, error) {
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	packet := amrwb.AppendPayload([]byte{0x80, 97, 11: 0}, amrwb.OctetAligned, speech.Call()[0])
	pace, before := time.NewTicker(client.FrameDuration), ownCPU()
	defer pace.Stop()
	for range j.Frames {
		<-pace.C
		for _, listener := range j.Listeners {
			if _, err := conn.WriteToUDPAddrPort(packet, listener); err != nil {
				return 0, err
			}
		}
	}
	return ownCPU() - before, nil
}

func ownCPU() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // it fails only for bad arguments
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
