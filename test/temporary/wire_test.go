package temporary

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

// Here the raw handset is a function of another vendor's system.
const (
	theirIncident = "sip:flood@other.example"
	theirGroup    = "sip:west@other.example"
	theirUser     = "sip:wes@other.example"

	floorRequestType    = "application/vnd.3gpp.mcptt-floor-request+xml"
	floorRequestPackage = "g.3gpp.mcptt-floor-request"
)

// vendor is a system with a partner, whose functions all listen at one agent.
type vendor struct {
	system
	ip        string
	functions *handset.Agent
}

func (f *fleet) withVendor(t *testing.T) vendor {
	t.Helper()
	ip, functions := rig.Loopback(t), handset.Listen(t)
	at := functions.Addr()
	partner := rig.Partner{Domain: "other.example", Aid: "ordinary", IP: ip, Participating: at, Controlling: at, NonControlling: at}
	return vendor{f.start(t, "--partners", rig.Partners(t, partner)), ip, functions}
}

// controlling returns its controlling function's flow to our non-controlling one.
func (v vendor) controlling() *handset.Agent {
	return handset.DialFrom(v.t, "tcp", v.ip, v.NonControlling.Addr().String())
}

func invitation(a *handset.Agent, group string, media *handset.Media) handset.Message {
	return a.Terminate(group, theirUser, theirIncident, media).To("sip:non-controlling@mc.example").With("Recv-Info", floorRequestPackage).
		With("P-Asserted-Identity", "<sip:controlling@other.example>").Replace("mc_priority=1", "mc_queueing;mc_priority=9")
}

func field(id byte, value ...byte) []byte {
	return append(append([]byte{id, byte(len(value))}, value...), make([]byte, (6-len(value)%4)%4)...)
}

func trackInfo(references ...uint32) []byte {
	value := []byte("\x01\x07unknown\x00")
	for _, reference := range references {
		value = binary.BigEndian.AppendUint32(value, reference)
	}
	return field(11, value...)
}

// dissect returns what tshark reads in floor control messages: subtype, user, queueing capability, participant type and references.
func dissect(t *testing.T, datagrams ...[]byte) []string {
	t.Helper()
	var dump strings.Builder
	for _, datagram := range datagrams {
		fmt.Fprintf(&dump, "000000 % x\n", datagram)
	}
	file := filepath.Join(t.TempDir(), "floor.pcap")
	write := exec.Command(testkit.Program(t, "text2pcap"), "-q", "-u", "5001,5001", "-", file)
	write.Stdin = strings.NewReader(dump.String())
	rig.Must(t, write.Run())
	out, err := exec.Command(testkit.Program(t, "tshark"), "-n", "-r", file, "-d", "udp.port==5001,rtcp", "-T", "fields", "-E", "separator=|",
		"-e", "rtcp.app.subtype", "-e", "rtcp.app_data.mcptt.user_id", "-e", "rtcp.app_data.mcptt.queueing_cap", "-e", "rtcp.mcptt.participant_type",
		"-e", "rtcp.app_data.mcptt.floor_participant_ref", "-e", "_ws.malformed").Output()
	rig.Must(t, err)
	return strings.Fields(string(out))
}

func element(document, name string) string {
	return handset.Between(document, "<"+name+">", "</"+name+">")
}

func TestVendorsControllingFunctionGets183AndWaitsForRequiredMembers_10_1_1_5_2_2(t *testing.T) {
	f := newFleet()
	f.member(north, "nia").Required = true
	v := f.withVendor(t)
	cf, nia, ned, media := v.controlling(), v.handset("nia"), v.handset("ned"), handset.NewMedia(t)
	cf.Do(invitation(cf, north, media).Replace("AMR-WB", "PCMA"), 488)
	cf.Do(invitation(cf, north, media).With("Accept-Contact"), 403)
	rig.Warns(t, cf.Do(invitation(cf, "sip:nowhere@mc.example", media), 404), "113")

	invite := cf.Send(invitation(cf, north, media))
	progress := cf.Provisional(invite, 183)
	rig.Equal(t, "required", progress.Info("required"), "true")
	testkit.ValidateXML(t, []byte(progress.Part(handset.InfoType)))
	second := ned.Answer()
	for name, want := range map[string]string{"mcptt-calling-group-id": theirIncident, "associated-group-id": north, "mcptt-calling-user-id": theirUser} {
		rig.Equal(t, name, second.First.Info(name), want)
	}
	testkit.ValidateXML(t, []byte(second.First.Part(handset.InfoType)))
	if slices.ContainsFunc(cf.Unread(), func(m handset.Message) bool { return m.Status() == 200 }) {
		t.Fatal("the 200 has come before the required member's")
	}
	first := nia.Answer()
	call := cf.Establish(invite, media)
	rig.Equal(t, "floor-state", call.OK.Info("floor-state"), "")
	media.Reach(first.Media, second.Media)
	rig.Warns(t, cf.Do(invitation(cf, north, handset.NewMedia(t)).Replace("flood", "storm"), 403), "128")
	call.Hangup()
	first.Serve("BYE")
	second.Serve("BYE")
	v.awaitIdle()
}

func TestVendorsControllingFunctionGetsTheBestRefusal_10_1_1_5_2_2(t *testing.T) {
	v := newFleet().withVendor(t)
	cf, members := v.controlling(), []*handset.Handset{v.handset("nia"), v.handset("ned"), v.handset("noor")}
	for want, statuses := range map[int][]int{603: {486, 603, 500}, 486: {500, 480, 486}, 480: {500, 480, 500}} {
		invite := cf.Send(invitation(cf, north, handset.NewMedia(t)))
		rig.Equal(t, "required", cf.Provisional(invite, 183).Info("required"), "")
		for i, h := range members {
			h.Reply(h.Expect("INVITE"), statuses[i])
		}
		cf.Want(invite, want)
	}
	v.awaitIdle()
}

func TestVendorsControllingFunctionMergesARunningCall_10_1_1_5_2_3(t *testing.T) {
	v := newFleet().withVendor(t)
	cf, nia, ned, media := v.controlling(), v.person("nia", rig.Queueing), v.person("ned", rig.Queueing), handset.NewMedia(t)
	nia.calls(north, client.CallOptions{RequestFloor: true}, ned)
	granted := ned.pressLater()
	ned.queuedAt(1)
	ned.watch()

	call := cf.Establish(cf.Send(invitation(cf, north, media)), media)
	rig.Equal(t, "floor-state", call.OK.Info("floor-state"), "floor-taken")
	testkit.ValidateXML(t, []byte(call.OK.Part(handset.InfoType)))
	info := call.Serve("INFO")
	request := info.Part(floorRequestType)
	rig.Equal(t, "the package", info.Header("Info-Package"), floorRequestPackage)
	rig.Equal(t, "the groups", info.Info("mcptt-request-uri")+" "+info.Info("mcptt-calling-group-id"), theirIncident+" "+north)
	rig.Equal(t, "the request", element(request, "floor-type")+" "+element(request, "user-id")+" "+element(request, "floor-priority"), "general "+nia.User()+" 1")
	talker, err := strconv.ParseUint(element(request, "floor-participant-reference"), 10, 32)
	rig.Must(t, err)
	rig.Equal(t, "the event", cf.Serve("SUBSCRIBE").Header("Event"), "conference")

	queued := media.AwaitFloor(handset.FloorRequest)
	media.SendFloor(handset.FloorGranted, slices.Concat(field(1, 0, 30), trackInfo(uint32(talker)))...)
	frame := rig.Frames('n', 1)
	rig.Say(t, nia.call, frame)
	rig.Hear(t, frame, ned.Member)
	media.Voice.Await("nia's frame", func(packet []byte) bool { return bytes.HasSuffix(packet, frame[0][1:]) })
	nia.call.Release()
	released := media.AwaitFloor(handset.FloorRelease)
	_, track, _ := bytes.Cut(queued, []byte("unknown\x00"))
	waiter := binary.BigEndian.Uint32(track)
	media.SendFloor(handset.FloorGranted, slices.Concat(field(1, 0, 30), trackInfo(waiter))...)
	granted()
	crowd{nia, ned}.hears(ned, 'e')

	want := []string{fmt.Sprint("0|", ned.User(), "|1|unknown|", waiter, "|"), fmt.Sprint("4|", nia.User(), "|1|unknown|", talker, "|")}
	rig.Equal(t, "what tshark reads", fmt.Sprint(dissect(t, queued, released)), fmt.Sprint(want))
}

func TestVendorsControllingFunctionMergesAnIdleChatAndStartsAnother_10_1_2_5_1(t *testing.T) {
	f := newFleet()
	f.group(north).Chat, f.group(south).Chat = true, true
	v := f.withVendor(t)
	cf, nia := v.controlling(), v.person("nia")
	nia.calls(north, client.CallOptions{Chat: true})
	for group, want := range map[string]string{north: "floor-idle", south: ""} {
		media := handset.NewMedia(t)
		call := cf.Establish(cf.Send(invitation(cf, group, media)), media)
		rig.Equal(t, "floor-state", call.OK.Info("floor-state"), want)
		rig.Equal(t, "messages that are left", len(slices.DeleteFunc(cf.Unread(), func(m handset.Message) bool { return m.Status() == 100 })), 0)
	}
	rig.Equal(t, "nia's call", rig.Next[client.Merged](t, nia.Member).TemporaryGroup, theirIncident)
}

func TestVendorsControllingFunctionHasACallerAuthorised_10_1_1_5_4(t *testing.T) {
	f := newFleet()
	f.member(north, "ned").NoInitiate = true
	v := f.withVendor(t)
	cf := v.controlling()
	for _, name := range []string{"nia", "ned", "sam"} {
		v.handset(name)
	}
	for name, want := range map[string]string{"nia": "200 147", "ned": "403 119", "noor": "403 120", "sam": "403 116"} {
		res := cf.Final(cf.Send(cf.Request("OPTIONS", "sip:non-controlling@mc.example", "sip:controlling@other.example").WithBody(handset.Info(
			handset.URI("mcptt-request-uri", north), handset.URI("mcptt-calling-user-id", rig.ID(name)), handset.URI("mcptt-calling-group-id", theirIncident)))))
		rig.Equal(t, "the answer about "+name, fmt.Sprintf("%d %.3s", res.Status(), res.Warning()), want)
	}
}

// withVendorsGroup makes the temporary group of north and of the partner's group.
func (f *fleet) withVendorsGroup(t *testing.T) vendor {
	t.Helper()
	f.group(incident).Constituents[1] = theirGroup
	return f.withVendor(t)
}

func TestVendorsNonControllingFunctionIsWaitedForAndItsTalkerGoesOn_10_1_1_4_2(t *testing.T) {
	v := newFleet().withVendorsGroup(t)
	ncf, dora, nia, media, dorasMedia := v.functions, v.handset("dora"), v.person("nia"), handset.NewMedia(t), handset.NewMedia(t)
	placed := dora.Send(dora.Invite(incident, dorasMedia))
	invite := ncf.Expect("INVITE")
	rig.Equal(t, "the groups", invite.Info("mcptt-request-uri")+" "+invite.Info("mcptt-calling-group-id"), theirGroup+" "+incident)
	rig.Equal(t, "the target", invite.URI(), "sip:non-controlling@other.example")
	rig.Equal(t, "isfocus", strings.Contains(invite.Header("Contact"), "isfocus"), true)
	rig.Equal(t, "Recv-Info has the package", strings.Contains(invite.Header("Recv-Info"), floorRequestPackage), true)
	ncf.Send(invite.Reply(183, "scripted").WithBody(handset.Info(handset.Boolean("required", "true"))))
	connected(nia)
	if slices.ContainsFunc(dora.Unread(), func(m handset.Message) bool { return m.Status() >= 200 }) {
		t.Fatal("the caller is answered before the group that has required members")
	}
	call := ncf.Accept(invite, ncf.OK(invite, media).WithBody(media.SDP(), handset.Info("<floor-state>floor-taken</floor-state>")), media)
	call.Do(call.Request("INFO").With("Info-Package", floorRequestPackage).WithBody(handset.Part{Type: floorRequestType, Text: `<mcptt-floor-request xmlns="urn:3gpp:ns:mcpttFloorRequest:1.0">` +
		"<floor-type>general</floor-type><ssrc>5</ssrc><floor-priority>1</floor-priority><user-id>" + theirUser + "</user-id><track-info><queueing-capability>1</queueing-capability>" +
		"<participant-type>unknown</participant-type><floor-participant-reference>7</floor-participant-reference><floor-participant-reference>8</floor-participant-reference>" +
		"</track-info></mcptt-floor-request>"}), 200)
	dora.Establish(placed, dorasMedia)
	granted := media.AwaitFloor(handset.FloorGranted)
	rig.Equal(t, "the talker", rig.Next[client.FloorTaken](t, nia.Member).Talker, theirUser)
	media.Reach(dorasMedia)
	rig.Next[client.Voice](t, nia.Member)

	media.SendFloor(handset.FloorRequest, trackInfo(9)...)
	denied := media.AwaitFloor(handset.FloorDeny)
	// A function that has taken the call over asks so, and may not know whom the floor was last granted to.
	media.SendFloor(handset.FloorRelease)
	again := media.AwaitFloor(handset.FloorGranted)
	media.SendFloor(handset.FloorRelease, trackInfo(7, 8)...)
	rig.AwaitFloor(t, false, nia.Member)
	rig.Equal(t, "what tshark reads", fmt.Sprint(dissect(t, granted, denied, again)), "[1||1|unknown|7,8| 3||1|unknown|9| 1||1|unknown|7,8|]")
}

func TestVendorsNonControllingFunctionAuthorisesACaller_6_3_3_1_13_7(t *testing.T) {
	f := newFleet()
	f.user("zed")
	v := f.withVendorsGroup(t)
	ncf, zed, nia, media := v.functions, v.handset("zed"), v.person("nia"), handset.NewMedia(t)
	placed := zed.Send(zed.Invite(incident, media))
	question := ncf.Serve("OPTIONS") // a 200 without the warning is no authorisation
	rig.Equal(t, "the question", question.Info("mcptt-request-uri")+" "+question.Info("mcptt-calling-user-id"), theirGroup+" "+rig.ID("zed"))
	zed.Want(placed, 403)

	placed = zed.Send(zed.Invite(incident, media))
	ncf.Send(ncf.Expect("OPTIONS").Reply(200, "scripted").With("Warning", `399 other.example "147 user is authorized to initiate a temporary group call"`))
	ncf.Reply(ncf.Expect("INVITE"), 480)
	zed.Establish(placed, media)
	connected(nia)
}
