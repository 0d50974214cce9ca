package trace

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcptt/mcptt/internal/testkit"
	pb "github.com/mcptt/mcptt/proto/mcptt/v1"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

func awaitText(t *testing.T, log *rig.Log, text string) {
	t.Helper()
	rig.Eventually(t, func() error {
		if !strings.Contains(log.String(), text) {
			return errors.New(text + " is not in:\n" + log.String())
		}
		return nil
	})
}

func TestTheCommandPrintsALadderAndWritesACapture(t *testing.T) {
	tshark := testkit.Program(t, "tshark")
	s, capture := start(t, fleet()), filepath.Join(t.TempDir(), "ann.pcap")
	cmd, out := exec.Command(rig.Binary(t, "mcptt"), "trace", "ann", "--full", "--pcap", capture, "--server", s.Addresses.GRPC, "--data", s.data), rig.NewLog(t, "standard output")
	cmd.Stdout, cmd.Env = out, []string{"GORACE=atexit_sleep_ms=0"}
	p := rig.Run(t, cmd)
	awaitText(t, p.Logs, "of "+ann)

	h := s.Access.Handset(t, "tcp", "ann").SignOn()
	h.Do(h.Invite(south, handset.NewMedia(t)).With("Subject", "\"\\\x1b[2J\u009b\u202e\""), 403)
	awaitText(t, out, "Decided by: The list of members")
	b, media := s.Access.SignOn(t, "ben"), handset.NewMedia(t)
	h.Establish(h.Send(h.Invite(rig.Crew, media)), media)
	rig.Connected(t, b)
	media.Press()
	rig.Must(t, cmd.Process.Signal(os.Interrupt))
	rig.Equal(t, "the exit code", p.Wait(t), 0)

	rig.Holds(t, out.String(), "ann             participating   controlling", "|-------------->|               |  INVITE", "|               |<--------------|  403 Forbidden (INVITE)",
		"Warning:    116 user is not part of the MCPTT group", "Clause:     TS 24.379 6.3.5.2", "Floor Granted", `\x1b[2J\u009b\u202e`)
	rig.Lacks(t, out.String(), h.Token, "\x1b", "\u009b", "\u202e", "\r")
	listed, err := s.ListTraces(s.ctx, &pb.ListTracesRequest{})
	rig.Must(t, err)
	rig.Equal(t, "the trace still runs", listed.GetTraces()[0].GetRunning(), false)

	file, err := os.ReadFile(capture)
	rig.Must(t, err)
	rig.Lacks(t, string(file), h.Token, "eyJ")
	dissected, err := exec.Command(tshark, "-n", "-r", capture, "-V").Output()
	rig.Must(t, err)
	rig.Holds(t, string(dissected), "Session Initiation Protocol (REGISTER)", "Status-Code: 403", "Session Description Protocol", "eXtensible Markup Language",
		"Mission Critical Push To Talk", "Floor Request", "Floor Granted", "IPv4 Src: 127.0.0.1")
	rig.Lacks(t, string(dissected), "Malformed")
}
