package radio

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/creack/pty"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/speech"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/test/rig"
)

// start runs a system in which ann and ben are in crew, in the chat group yard, and in quiet, to which signing on affiliates nobody.
func start(t *testing.T, args ...string) (system *rig.System, data string) {
	fleet := rig.Fleet("ann", "ben")
	members := fleet.Groups[0].Members
	fleet.Groups[0].DisplayName = "Crew \u009b2J\u202e<b>"
	fleet.Groups = append(fleet.Groups, fleetxml.Group{ID: rig.Group("quiet"), Members: members}, fleetxml.Group{ID: rig.Group("yard"), Members: members, Chat: true})
	for i := range fleet.Groups {
		fleet.Groups[i].Everyone = fleetxml.Member{Emergency: true, Alert: true}
	}
	for i := range fleet.Users {
		fleet.Users[i].Rights = fleetxml.Rights{
			EmergencyGroupCall: true, CancelGroupEmergency: true, ActivateEmergencyAlert: true, CancelEmergencyAlert: true,
			PrivateCall: true, PrivateCallToAnyUser: true, PrivateCallParticipation: true, PrivateCallFromAnyUser: true, ManualCommencement: true,
		}
	}
	data = testkit.MemoryDir(t)
	return rig.Start(t, fleet, append(args, "--data", data)...), data
}

func queueing(c *client.Config) { c.Queueing = true }

func TestTalkListenQueueAndEmergency(t *testing.T) {
	t.Parallel()
	system, data := start(t)
	ben := system.Access.SignOn(t, "ben", queueing)
	ann := open(t, radio(t, silent("ann", "--data", data, "--position", "51.5,-0.12")...))
	ann.shows("> 1 crew             Crew ?2J?<b>", "3 yard", "you say the built-in clip", "speech is not played")

	ann.press(" ")
	call := rig.Connected(t, ben)
	ann.shows("YOU ARE TALKING to crew")
	for _, frame := range speech.Call()[:10] {
		if heard := rig.Next[client.Voice](t, ben).Frame; !bytes.Equal(heard, frame) {
			t.Fatalf("heard %x, want %x", heard, frame)
		}
	}
	ann.press("\r")
	ann.shows("the floor is free")

	rig.Must(t, call.Press(rig.Context(t)))
	ann.shows("crew: ben is talking")
	ann.press(" ")
	ann.shows("you are number 1 in the queue")
	call.Release()
	ann.shows("YOU ARE TALKING")
	ann.press("\r!n" + "\x1b[200~!y\x1b[201~" + "!") // a slip and a paste raise nothing
	ann.shows("RAISE AN EMERGENCY in crew?")
	rig.Equal(t, "the priority before the yes", call.Priority(), client.Normal)

	ann.press("y")
	rig.Equal(t, "the priority", rig.Next[client.PriorityChanged](t, ben).Priority, client.Emergency)
	if alert := rig.Next[client.AlertRaised](t, ben); alert.User != rig.ID("ann") || alert.Position == nil || fmt.Sprintf("%.2f", *alert.Position) != "{51.50 -0.12}" {
		t.Errorf("the alert is %+v", alert)
	}
	ann.shows("!! EMERGENCY: crew", "!! ALERT from ann in crew at 51.5000,-0.1200", "YOU ARE TALKING")
	ann.press("\rxy")
	rig.Equal(t, "whose alert is cancelled", rig.Next[client.AlertCancelled](t, ben).User, rig.ID("ann"))
	rig.Equal(t, "the priority at the end", rig.Next[client.PriorityChanged](t, ben).Priority, client.Normal)
	ann.await("!!", false)

	rig.Must(t, pty.Setsize(ann.master, &pty.Winsize{Cols: 120, Rows: 30}))
	rig.Eventually(t, func() error {
		if rows := strings.Split(ann.screen(), "\n"); len(rows) != 30 || len(rows[0]) != 120 || !strings.Contains(rows[29], "q quit") {
			return fmt.Errorf("not 120 by 30:\n%s", ann.screen())
		}
		return nil
	})
	ann.press("q")
	ann.restored()
	rig.Equal(t, "signed-on clients", system.Metric(t, "mcptt_clients"), 1)
}

func TestGroupsRefusalsAndPrivateCalls(t *testing.T) {
	t.Parallel()
	system, data := start(t)
	ben := system.Access.SignOn(t, "ben")
	ann := open(t, radio(t, silent("ann", "--data", data, "--tls")...))
	ann.shows("2 quiet")
	ann.press("\x1b[B ")
	ann.shows("Could not talk to quiet: nobody else is listening (480).")
	ann.press("!y") // the alert needs no call
	ann.shows("!! ALERT from ann in quiet")
	ann.press("xy")
	ann.await("!!", false)

	ann.press("3")
	ann.shows("yard: you are in the call")
	chat, err := ben.Call(rig.Context(t), string(rig.Group("yard")), client.CallOptions{Chat: true})
	rig.Must(t, err)
	rig.Must(t, chat.Press(rig.Context(t)))
	ann.shows("yard: ben is talking")
	ann.press("1")
	ann.shows("yard: the call has ended")

	answered := make(chan error, 1)
	go func() {
		_, err := ben.CallUser(rig.Context(t), rig.ID("ann"), client.CallOptions{Commencement: client.Manual})
		answered <- err
	}()
	ann.shows("INCOMING CALL: ben")
	ann.press("a")
	rig.Must(t, <-answered)
	ann.shows("ben: in a private call")
	ann.press(" ")
	rig.Equal(t, "the kind of call with speech", rig.Next[client.Voice](t, ben).Call.Kind(), client.PrivateCall)
	ann.press("h")
	ann.shows("ben: the call has ended", "> 1 crew")
	ann.press("\x03")
	ann.restored()
}

func TestWithoutDocumentsOrAServer(t *testing.T) {
	t.Parallel()
	system, data := start(t)
	ann := open(t, radio(t, silent("ann", "--server", system.Addresses.SIP, "--tcp", "--token", system.Access.Token(t, "ann"), "--group", "yard,crew")...))
	ann.shows("> 1 yard", "2 crew")
	ann.press(" ")
	ann.shows("yard: you are in the call")
	system.Close()
	ann.shows("OFFLINE")
	rig.Start(t, fleetxml.Fleet{Users: []fleetxml.User{{ID: rig.User("ann")}}}, "--data", data, "--sip", system.Addresses.SIP)
	ann.shows("Signed on again", "online")
}

func TestSignalsRestoreTheTerminal(t *testing.T) {
	t.Parallel()
	system, data := start(t)
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGQUIT} {
		cmd := radio(t, "ann", "--data", data)
		cmd.Env = append(cmd.Env, "NO_COLOR=1", "PATH="+t.TempDir())
		ann := open(t, cmd)
		ann.shows("you say the built-in clip (ffmpeg is not installed)")
		ann.press("!")
		ann.shows("RAISE")
		rig.Must(t, cmd.Process.Signal(signal))
		ann.restored()
		rig.Equal(t, "colour", regexp.MustCompile(`[[;][34]\d[;\d]*m`).FindString(ann.raw()), "")
		rig.Equal(t, "signed-on clients", system.Metric(t, "mcptt_clients"), 0)
	}
}

func TestMistakesAreNamed(t *testing.T) {
	t.Parallel()
	_, data := start(t)
	piped := rig.Run(t, radio(t, silent("ann", "--data", data)...))
	rig.Equal(t, "the exit code", piped.Wait(t), 1)
	rig.Holds(t, piped.Logs.String(), "needs a terminal", "mcptt client talk")
	for want, args := range map[string][]string{
		"403/101":                     silent("nobody"),
		"not affiliated to sip:nope@": silent("ann", "--group", "nope"),
		"is FORMAT:DEVICE":            {"ann", "--speaker", "none", "--microphone", "loud"},
		"--input: open":               silent("ann", "--input", "absent.awb"),
	} {
		s := open(t, radio(t, append(args, "--data", data)...))
		rig.Equal(t, "the exit code", s.Wait(t), 1)
		rig.Holds(t, s.Logs.String(), want)
		rig.Equal(t, "what was drawn", s.raw(), "")
	}
}

// A tone stands in for the microphone, and a file for the speaker.
func TestSoundThroughFFmpeg(t *testing.T) {
	t.Parallel()
	if encoders, _ := exec.Command(testkit.Program(t, "ffmpeg"), "-hide_banner", "-encoders").Output(); !bytes.Contains(encoders, []byte("libvo_amrwbenc")) {
		testkit.Missing(t, "ffmpeg's encoder libvo_amrwbenc")
	}
	system, data := start(t)
	ben, played := system.Access.SignOn(t, "ben"), filepath.Join(t.TempDir(), "played")
	ann := open(t, radio(t, "ann", "--data", data, "--microphone", "lavfi:sine=r=16000:samples_per_frame=320,arealtime", "--speaker", "s16le:"+played))
	ann.shows("Microphone: lavfi:sine", "Speaker:    s16le:")
	ann.press(" ")
	call := rig.Connected(t, ben)
	var tone []client.Frame
	for range 25 {
		tone = append(tone, rig.Next[client.Voice](t, ben).Frame)
	}
	ann.press("\r")
	ann.shows("the floor is free")
	rig.Must(t, call.Press(rig.Context(t)))
	rig.Say(t, call, tone)
	rig.Eventually(t, func() error {
		octets, err := os.ReadFile(played)
		samples := make([]int16, 20*320)
		if _, short := binary.Decode(octets, binary.LittleEndian, samples); err != nil || short != nil {
			return errors.Join(err, short)
		}
		cycles, last := 0, samples[len(samples)-3200:]
		for i := range len(last) - 1 {
			if last[i] < 0 && last[i+1] >= 0 {
				cycles++
			}
		}
		if cycles < 86 || cycles > 90 || slices.Max(last) < 1000 {
			return fmt.Errorf("%d cycles in 0.2 s, up to %d: not 440 Hz", cycles, slices.Max(last))
		}
		return nil
	})
	ann.press("q")
	ann.restored()

	bad := open(t, radio(t, "ann", "--data", data, "--microphone", "wav:absent.wav", "--speaker", "none"))
	rig.Equal(t, "the exit code", bad.Wait(t), 1)
	rig.Holds(t, bad.Logs.String(), "--microphone wav:absent.wav: ffmpeg:", "No such file")
}
