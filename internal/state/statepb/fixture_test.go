package statepb

import (
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"
)

const fixtureSDP = "v=0\r\no=- 7 2 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\n" +
	"m=audio 4000 RTP/AVP 97\r\na=rtpmap:97 AMR-WB/16000\r\nm=application 4001 udp MCPTT\r\n"

func fixtureSession(callID string) *Session {
	return &Session{LocalSdp: []byte(fixtureSDP), Caller: true, Interval: 1800, Refresher: true, Dialog: &Dialog{
		CallId: callID, LocalTag: "near", RemoteTag: "far", LocalUri: "sip:controlling@mc.example", RemoteUri: "sip:ann@mc.example",
		LocalCseq: 3, RemoteCseq: 5, Contact: "<sip:session@192.0.2.1:5080>", RemoteTarget: "sip:192.0.2.2:5070",
		Routes: []string{"<sip:192.0.2.3;lr>"}, Flow: &Flow{Tcp: true, Remote: "192.0.2.2:5070"},
	}}
}

// fixtures are what the files in testdata hold. Those were written in format 1, and must never be written again.
func fixtures() map[string]Record {
	return map[string]Record{
		"replica": &Replica{Version: 1, Service: "controlling", Name: "controlling-1", Instance: "run", Sip: "192.0.2.1:5080", Beat: 42, Draining: true},
		"claim":   &Claim{Version: 1, CallId: "call", Replica: "controlling-1", Instance: "run", Fence: 1_800_000_000_000_000, Adoptions: 2},
		"call": &Call{
			Version: 1, TrunkSecret: []byte("0123456789abcdef"), Started: true,
			Floor: &Floor{
				Turns: []*Turn{{Talker: 3, Priority: 5, RevokeCause: 2, T2: 1_800_000_000_002, T3: 1_800_000_000_003}},
				Queue: []*QueuedRequest{{Leg: 4, Priority: 7, Preempting: true}}, T4: 1_800_000_000_004, Class: Class_CLASS_EMERGENCY,
			},
			Timers: &FloorTimers{T1: 4000, T2: 30_000, T3: 3000, T4: 60_000, T7: 1000, T8: 1500, C7: 10, T20: 500, C20: 3},
			Rules: &Rules{
				Chat: true, Broadcast: true, QueueDepth: 10, AudioCutIn: true, MaxTalkers: 2, MaxParticipants: new(uint32(50)), MinAffiliated: 3,
				MaxDuration: 3_600_000, Priorities: []string{"mcpttp.0", "mcpttp.8", "mcpttp.15"},
			},
			Tng3: 1_800_000_000_005, Originator: "sip:ann@mc.example", Invitation: []byte("<mcpttinfo/>"), PayloadType: 97, OctetAligned: true, ModeSet: 7,
		},
		"watcher": &Watcher{
			Version: 1, User: "sip:ann@mc.example", Client: "urn:radio:ann", Dialog: fixtureSession("watcher").GetDialog(),
			Event: "conference", Until: 1_800_000_000_006, Adoptions: 2, Document: 9,
		},
		"emergency": &Emergency{
			Version: 1, Revision: 1_800_000_000_000_007, Class: Class_CLASS_EMERGENCY, Callers: []string{"sip:ann@mc.example"}, Tng2: 1_800_000_000_008,
			Alerts: []*Alert{{User: "sip:ann@mc.example", Organisation: "Fire", Location: []byte("<location-info/>"), Raised: 1_800_000_000_009}},
		},
		"alias": &Alias{Version: 1, Holders: []*AliasHolder{{User: "sip:ann@mc.example", Since: 1_800_000_000_010}}},
		"leg": &Leg{
			Version: 1, Id: 3, User: "sip:ann@mc.example", Client: "urn:radio:ann", Priority: 5, ReceiveOnly: true, Invited: true,
			Session: fixtureSession("leg"), RemoteSdp: []byte(fixtureSDP), Adoptions: 2,
			MultiTalker: true, Alias: "sip:chief@mc.example", ShowLocation: true, Told: Class_CLASS_IMMINENT_PERIL,
		},
		"relays": &Relays{Version: 1, Relays: []*Relay{{Group: "sip:crew@mc.example", Access: fixtureSession("access"), Network: fixtureSession("network")}}},
		"private-call": &Call{
			Version: 1, TrunkSecret: []byte("0123456789abcdef"), Started: true, Originator: "sip:ann@mc.example", LatestArrival: 1_800_000_000_011,
			Private: &PrivateCall{Callee: "sip:ben@mc.example", Duplex: true, ListenedTo: "sip:ben@mc.example", Emergency: &Emergency{
				Class: Class_CLASS_EMERGENCY, Callers: []string{"sip:ann@mc.example"}, Alerts: []*Alert{{User: "sip:ann@mc.example", Raised: 1_800_000_000_012}},
			}},
		},
		"pair": &Emergency{Version: 1, Revision: 1_800_000_000_000_013, Class: Class_CLASS_EMERGENCY, Callers: []string{"sip:ben@mc.example"}, Tng2: 1_800_000_000_014},
		"pre-established": &Relays{Version: 1, Relays: []*Relay{
			{Access: fixtureSession("idle"), PreEstablished: &PreEstablished{ClientSdp: []byte(fixtureSDP), T55: 2000, T56: 1000, C55: 3, C56: 4}},
			{
				Kind: "private", Access: fixtureSession("in use"), Network: fixtureSession("network"),
				PreEstablished: &PreEstablished{ClientSdp: []byte(fixtureSDP), Identity: "sip:session@192.0.2.1;gr=call", T55: 2000, T56: 1000, C55: 3, C56: 4},
			},
			{Kind: "ambient-listening", ListenedTo: true, Access: fixtureSession("heard"), Network: fixtureSession("listener")},
		}},
	}
}

// regroupFixtures are the same for what temporary groups, regroups and partners have added to format 1.
func regroupFixtures() map[string]Record {
	const flood, north, south = "sip:flood@mc.example", "sip:north@mc.example", "sip:south@police.example"
	notice := &Notice{Info: []byte("<mcpttinfo/>"), Regroup: []byte("<mcptt-regroup/>"), Asserted: "<sip:dispatch@mc.example>"}
	return map[string]Record{
		"regroup": &Regroup{
			Version: 1, Id: flood, Preconfigured: "sip:spare@mc.example", Groups: []string{north, south}, Users: []string{"sip:ann@mc.example"}, Creator: "sip:dispatch@mc.example",
			State: RegroupState_REGROUP_STATE_REMOVING, Since: 1_800_000_000_015, Attempt: "attempt", Info: notice.GetInfo(), Asserted: notice.GetAsserted(),
		},
		"regrouped": &Regrouped{Version: 1, Regroup: flood, Notice: notice, Partner: "police.example", Since: 1_800_000_000_016},
		"regrouped-user": &User{Version: 1, Id: "sip:ann@mc.example", Clients: []*Client{
			{Id: "urn:radio:ann", Regroups: []*KnownRegroup{{Id: flood, Member: true, Owed: notice, Removed: true}}, Unconfirmed: []string{south}},
			{Id: "urn:radio:abroad", Foreign: true},
		}},
		"non-controlling-replica": &Replica{Version: 1, Service: "non-controlling", Name: "non-controlling-1", Instance: "run", Sip: "192.0.2.1:5090", Beat: 42, Rpc: "192.0.2.1:9090"},
		"constituent-claim":       &Claim{Version: 1, CallId: "call", Replica: "non-controlling-1", Instance: "run", Fence: 1_800_000_000_000_017, NonControlling: true},
		"constituent-call":        &Call{Version: 1, Started: true, Temporary: flood, Began: 1_800_000_000_018},
		"temporary-call": &Call{Version: 1, Started: true, Constituents: []string{north, south}, Began: 1_800_000_000_019, Floor: &Floor{
			Turns:   []*Turn{{Talker: 9, Priority: 5}},
			Tracked: []*Tracked{{Id: 9, Leg: 3, User: "sip:ann@mc.example", Queueing: true, ParticipantType: "Officer", References: []uint32{7, 8}}},
		}},
		"function-leg":     &Leg{Version: 1, Id: 3, Session: fixtureSession("leg"), Group: flood, Upstream: true, Partner: "police.example", ParticipantType: "Officer"},
		"temporary-relays": &Relays{Version: 1, Relays: []*Relay{{Group: north, Temporary: flood, Access: fixtureSession("access"), Network: fixtureSession("network")}}},
	}
}

// keyFixtures are the same for what protection has added.
func keyFixtures() map[string]Record {
	return map[string]Record{
		"keyed-user": &User{
			Version: 1, Id: "sip:ann@mc.example", Clients: []*Client{{Id: "urn:radio:ann", Csk: []byte("\x00\x20\x00\x00\x010123456789abcdef"), CskSent: 1_800_000_000_000_020}},
			Subscriptions: []*Subscription{{Subscriber: "sip:ann@mc.example", Protected: true}},
		},
		"protected-call": &Call{Version: 1, Started: true, Secure: true, Rules: &Rules{KeyedFloor: true}},
		"partner-relays": &Relays{Version: 1, Relays: []*Relay{{Group: "sip:south@police.example", Access: fixtureSession("access"), Partner: "police.example"}}},
		"nonces":         &Nonces{Version: 1, Lease: 120_000_000},
	}
}

func TestRecordsOfFormat1AreReadAndLaterOnesRefused(t *testing.T) {
	all := fixtures()
	maps.Copy(all, regroupFixtures())
	maps.Copy(all, keyFixtures())
	maps.Copy(all, traceFixtures())
	for name, want := range all {
		t.Run(name, func(t *testing.T) {
			data, err := os.ReadFile(filepath.Join("testdata", name+".v1.bin"))
			if err != nil {
				t.Fatal(err)
			}
			got := proto.CloneOf(want)
			proto.Reset(got)
			if err := Decode(data, got); err != nil || !proto.Equal(got, want) {
				t.Errorf("got %v, %v, want %v", got, err, want)
			}
			const versionTag = 0x08 // of two values for a field, the later counts
			if err := Decode(append(data, versionTag, Version+1), got); err == nil || !strings.Contains(err.Error(), "this release reads up to") {
				t.Errorf("a later format gave %v", err)
			}
			if err := Decode(data[:len(data)-1], got); err == nil || !strings.Contains(err.Error(), "damaged") {
				t.Errorf("a cut record gave %v", err)
			}
		})
	}
}

func TestASessionOfFormat1CanBeResumed(t *testing.T) {
	stored := fixtureSession("leg")
	snapshot, err := stored.Value()
	if err != nil || snapshot.Local.Audio.Addr.String() != "192.0.2.1:4000" {
		t.Fatalf("got %+v, %v", snapshot, err)
	}
	again := SessionOf(snapshot)
	if again.LocalSdp = stored.GetLocalSdp(); !proto.Equal(again, stored) {
		t.Errorf("got %v, want %v", again, stored)
	}
}
