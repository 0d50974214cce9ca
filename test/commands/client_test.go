package commands

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/test/rig"
)

func awb(frames []client.Frame) []byte {
	return append([]byte(client.FileHeader), slices.Concat(frames...)...)
}

func TestTokenSignsItsUserOn(t *testing.T) {
	t.Parallel()
	f := newFolder(t)
	s := f.up(t)
	printed := succeed(t, f.command("token", "cleo"))
	if user := s.SignOn(t, "ann", func(c *client.Config) { c.Token = printed }).User(); user != "sip:cleo@mc.example" {
		t.Errorf("signed on as %s", user)
	}
	fail(t, f.command("client", "listen", "ben", "--token", printed), "the token is for sip:cleo@mc.example")
	fail(t, f.command("token"), "usage: mcptt token USER")
}

func TestTalkAndListenMoveAFileUnchanged(t *testing.T) {
	t.Parallel()
	f, said := newFolder(t), awb(rig.Frames('a', 25))
	f.up(t)
	rig.Must(t, os.WriteFile(filepath.Join(f.dir, "said.awb"), said, 0o600))
	listen := rig.Run(t, f.command("client", "listen", "ben", "--once", "--output", "heard.awb"))
	listen.Logs.AwaitText(t, "signed on as")
	succeed(t, f.command("client", "talk", "ann", "north", "--input", "said.awb"))
	if code := listen.Wait(t); code != 0 {
		t.Errorf("exit code %d", code)
	}
	if heard, err := os.ReadFile(filepath.Join(f.dir, "heard.awb")); err != nil || !bytes.Equal(heard, said) {
		t.Errorf("heard %x, %v", heard, err)
	}
}

func TestTalkAndListenStreamThroughPipes(t *testing.T) {
	t.Parallel()
	f, frames := newFolder(t), rig.Frames('a', 20)
	f.up(t)
	listen, heard := f.command("client", "listen", "ben", "--tcp", "--once", "--output", "-"), rig.NewLog(t, "the speaker")
	listen.Stdout = heard
	listener := rig.Run(t, listen)
	listener.Logs.AwaitText(t, "signed on as")
	talk := f.command("client", "talk", "ann", "north", "--input", "-")
	microphone, err := talk.StdinPipe()
	rig.Must(t, err)
	talker := rig.Run(t, talk)
	for _, piece := range [][]byte{awb(frames[:10]), slices.Concat(frames[10:]...)} { // each is heard while the pipe is open
		_, err = microphone.Write(piece)
		rig.Must(t, err)
		heard.AwaitText(t, string(piece))
	}
	microphone.Close()
	if talked, listened := talker.Wait(t), listener.Wait(t); talked != 0 || listened != 0 || heard.String() != string(awb(frames)) {
		t.Errorf("exit codes %d and %d; heard %x", talked, listened, heard)
	}
}

func TestTalkNamesWhatIsWrong(t *testing.T) {
	t.Parallel()
	f := newFolder(t)
	f.up(t)
	talk := f.command("client", "talk", "ann", "north", "--input", "-")
	talk.Stdin = strings.NewReader("RIFF....WAVEfmt ")
	fail(t, talk, "--input", "AMR-WB")
	fail(t, f.command("client", "talk", "ann", "south"), "not affiliated to sip:south@mc.example")
	fail(t, f.command("client", "talk", "ann", "north"), "480", "no other member")
}

func TestTalkExampleIsHeard(t *testing.T) {
	t.Parallel()
	program, frames := filepath.Join(t.TempDir(), "talk"), rig.Frames('a', 10)
	if out, err := exec.Command("go", "build", "-o", program, module+"/examples/talk").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	s := rig.Start(t, rig.Fleet("ann", "ben"))
	ben := s.Access.SignOn(t, "ben")
	talk := exec.Command(program, s.Addresses.SIP, s.Access.Token(t, "ann"), rig.Crew)
	talk.Stdin = bytes.NewReader(awb(frames))
	succeed(t, talk)
	rig.Hear(t, frames, ben)
}
