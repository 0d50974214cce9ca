package floormsg

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

// reading is a datagram as tshark shows it: the values of each of its fields.
type reading map[string][]string

const (
	appData = "rtcp.app_data.mcptt."
	expert  = "_ws.expert.message"
)

// comparedFields are all the tshark fields that show a value of a Message.
func comparedFields() []string {
	fields := []string{"rtcp.app.subtype", "rtcp.ssrc.identifier"}
	for name := range strings.FieldsSeq("granted_partys_id rej_phrase participant_type func_alias queued_user_id") {
		fields = append(fields, "rtcp.mcptt."+name)
	}
	for name := range strings.FieldsSeq(`priority duration rej_cause rej_cause.floor_deny rej_cause.floor_revoke queue_pos_inf
		queue_pri_lev perm_to_req_floor user_id queue_size msg_seq_num source queueing_cap floor_participant_ref msg_type
		floor_ind rtcp loc_type`) {
		fields = append(fields, appData+name)
	}
	return fields
}

func addNumbers[T ~uint8 | ~uint16 | ~uint32](r reading, name string, present bool, values ...T) {
	for _, v := range values {
		if present {
			r[name] = append(r[name], strconv.FormatUint(uint64(v), 10))
		}
	}
}

func addTexts[T ~string](r reading, name string, values ...T) {
	for _, v := range values {
		if v != "" {
			r[name] = append(r[name], string(v))
		}
	}
}

// asTshark says how tshark should show the messages.
func asTshark(messages ...Message) reading {
	r := reading{}
	for _, m := range messages {
		addNumbers(r, "rtcp.app.subtype", true, uint8(m.Type)+16*flag(m.AckWanted))
		addTexts(r, "rtcp.ssrc.identifier", fmt.Sprintf("0x%08x", m.SSRC))
		addNumbers(r, appData+"priority", m.Priority.Present, m.Priority.Value)
		addNumbers(r, appData+"duration", m.Duration.Present, m.Duration.Value)
		addNumbers(r, appData+"rej_cause", m.DenyCause != 0 && m.AckWanted, m.DenyCause)
		addNumbers(r, appData+"rej_cause.floor_deny", m.DenyCause != 0 && !m.AckWanted, m.DenyCause)
		addNumbers(r, appData+"rej_cause.floor_revoke", m.RevokeCause != 0, m.RevokeCause)
		addTexts(r, "rtcp.mcptt.rej_phrase", m.Phrase)
		addNumbers(r, appData+"queue_pos_inf", m.Queue.Present, m.Queue.Value.Position)
		addNumbers(r, appData+"queue_pri_lev", m.Queue.Present, m.Queue.Value.Priority)
		addTexts(r, "rtcp.mcptt.granted_partys_id", m.GrantedParty)
		addNumbers(r, appData+"perm_to_req_floor", m.MayRequest.Present, flag(m.MayRequest.Value))
		addTexts(r, appData+"user_id", append([]ident.User{m.User}, m.GrantedUsers...)...)
		addNumbers(r, appData+"queue_size", m.QueueSize.Present, m.QueueSize.Value)
		addNumbers(r, appData+"msg_seq_num", m.Sequence.Present, m.Sequence.Value)
		addTexts(r, "rtcp.mcptt.queued_user_id", m.QueuedUser)
		addNumbers(r, appData+"source", m.Source.Present, m.Source.Value)
		addNumbers(r, appData+"queueing_cap", m.Track.References != nil, flag(m.Track.CanQueue))
		addTexts(r, "rtcp.mcptt.participant_type", m.Track.ParticipantType)
		addNumbers(r, appData+"floor_participant_ref", true, m.Track.References...)
		addNumbers(r, appData+"msg_type", m.Acked.Present, m.Acked.Value)
		addNumbers(r, appData+"floor_ind", m.Indicator != 0, m.Indicator)
		addNumbers(r, appData+"rtcp", m.AudioSSRC.Present, m.AudioSSRC.Value)
		addNumbers(r, appData+"rtcp", true, m.AudioSSRCs...)
		addTexts(r, "rtcp.mcptt.func_alias", append([]string{m.Alias}, m.Aliases...)...)
		addNumbers(r, appData+"loc_type", m.Location.Present, m.Location.Value.Type)
	}
	return r
}

type outsidePacket struct {
	Name, Hex string
	Tshark    reading
}

func outsidePackets(t *testing.T, name string) []outsidePacket {
	t.Helper()
	file, err := os.ReadFile(testkit.Data(t, "floor", name))
	if err != nil {
		t.Fatal(err)
	}
	var packets []outsidePacket
	if err := json.Unmarshal(file, &packets); err != nil || len(packets) == 0 {
		t.Fatalf("%s holds %d packets: %v", name, len(packets), err)
	}
	return packets
}

func TestOutsidePacketsDecodeAsTsharkReadThem(t *testing.T) {
	corrections := map[string]reading{
		"request_track_info_aligned": {appData + "floor_participant_ref": {"9"}},                  // tshark takes it for padding
		"old_ids_granted":            {appData + "duration": {"30"}, appData + "priority": {"5"}}, // it lacks the 13.0 IDs
		"ack_type_with_ack_bit":      {appData + "msg_type": {"1"}},                               // it keeps the bit
	}
	for _, p := range slices.Concat(outsidePackets(t, "constructed.json"), outsidePackets(t, "openmcx-lab.json")) {
		want := reading{}
		for _, field := range comparedFields() {
			for _, source := range []reading{p.Tshark, corrections[p.Name]} {
				if source[field] != nil && p.Tshark["rtcp.app.name"][0] == appName {
					want[field] = source[field]
				}
			}
		}
		messages, err := Decode(testkit.Unhex(t, p.Hex))
		if got := asTshark(messages...); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %v, %v\nwant %v", p.Name, got, err, want)
		}
	}
}

// samples cover every type, and every field but List of Locations: tshark 4.0
// reads padding after each entry, and so runs past the end of the field.
func samples() []Message {
	const ann, bob = "sip:ann@mc.example", "sip:bobby@mc.example"
	messages := []Message{
		{Type: Request, SSRC: 0xFFEEDDCC, Priority: Some[uint8](200), User: ann, Indicator: EmergencyCall | QueueingSupported},
		{Type: Request, Track: TrackInfo{true, "dispatcher", []uint32{1, 0xFFFFFFFF}}, Alias: "sip:chief@mc.example"},
		{Type: Granted, AckWanted: true, Priority: Some[uint8](0), Duration: Some[uint16](300), AudioSSRC: Some[uint32](77)},
		{Type: Granted, QueueSize: Some[uint16](2), QueuedUser: bob},
		{Type: Taken, GrantedParty: ann, MayRequest: Some(true), Sequence: Some[uint16](65535), Indicator: NormalCall},
		{Type: Taken, MayRequest: Some(false), GrantedUsers: []ident.User{ann, bob}, AudioSSRCs: []uint32{5, 6}, Indicator: MultiTalker},
		{Type: Taken, Aliases: []string{"sip:chief@mc.example", "sip:medic@mc.example"}},
		{Type: Deny, DenyCause: DenyQueueFull, Phrase: "Queue full"},
		{Type: Deny, AckWanted: true, DenyCause: DenyTaken},
		{Type: Release, AckWanted: true},
		{Type: Idle, Sequence: Some[uint16](0)},
		{Type: Revoke, RevokeCause: RevokePreempted},
		{Type: QueuePositionRequest},
		{Type: QueuePositionInfo, Queue: Some(QueueInfo{NotQueued, 3})},
		{Type: Ack, Source: Some(SourceControlling), Acked: Some(Release)},
		{Type: UnicastMediaFlowControl},
		{Type: QueuedFloorRequests},
		{Type: ReleaseMultiTalker, User: bob},
	}
	for kind := range LocationCoordinates + 1 {
		n, _ := kind.size()
		location := Location{kind, "\x62\xf2\x10\x01\x02\x03\x04"[:n]}
		messages = append(messages, Message{Type: Request, Location: Some(location)})
	}
	return messages
}

func TestTsharkReadsWhatWeMeant(t *testing.T) {
	var dump bytes.Buffer
	for _, m := range samples() {
		fmt.Fprintf(&dump, "0000 % x\n", m.Append(nil))
	}
	args := []string{"-r", "-", "-d", "udp.port==5002,rtcp", "-T", "json", "-e", expert, "-e", "rtcp.length_check"}
	for _, field := range comparedFields() {
		args = append(args, "-e", field)
	}
	capture := testkit.Pipe(t, dump.Bytes(), "text2pcap", "-q", "-u", "5000,5002", "-", "-")
	var packets []struct {
		Source struct{ Layers reading } `json:"_source"`
	}
	if err := json.Unmarshal(testkit.Pipe(t, capture, "tshark", args...), &packets); err != nil || len(packets) != len(samples()) {
		t.Fatalf("tshark read %d packets: %v", len(packets), err)
	}
	for i, m := range samples() {
		want := asTshark(m)
		want["rtcp.length_check"] = []string{"1"}
		if got := packets[i].Source.Layers; !reflect.DeepEqual(got, want) {
			t.Errorf("%v: tshark read %v\nwant %v", m.Type, got, want)
		}
	}
}
