package statepb

import (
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
			Floor:  &Floor{Talker: 3, Priority: 5, RevokeCause: 2, T2: 1_800_000_000_002, T3: 1_800_000_000_003, T4: 1_800_000_000_004},
			Timers: &FloorTimers{T1: 4000, T2: 30_000, T3: 3000, T4: 60_000, T7: 1000, T8: 1500, C7: 10},
		},
		"leg": &Leg{
			Version: 1, Id: 3, User: "sip:ann@mc.example", Client: "urn:radio:ann", Priority: 5, ReceiveOnly: true, Invited: true,
			Session: fixtureSession("leg"), RemoteSdp: []byte(fixtureSDP), Adoptions: 2,
		},
		"relays": &Relays{Version: 1, Relays: []*Relay{{Group: "sip:crew@mc.example", Access: fixtureSession("access"), Network: fixtureSession("network")}}},
	}
}

func TestRecordsOfFormat1AreReadAndLaterOnesRefused(t *testing.T) {
	for name, want := range fixtures() {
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
