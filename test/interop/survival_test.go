package interop

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/up"
	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/state/calls"
	"github.com/mcptt/mcptt/internal/state/store/redisstore"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/internal/wire/xcap"
	"github.com/mcptt/mcptt/test/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

// keyedReplicas is "mcptt up" with two replicas of each service, and a protected Crew.
type keyedReplicas struct {
	up.Addresses
	access      rig.Access
	data, redis string
}

func startKeyedReplicas(t *testing.T, ip string) keyedReplicas {
	t.Helper()
	fleet := rig.Fleet("ann", "ben")
	fleet.Groups[0].Protected, fleet.Floor, fleet.Private.HangTime = true, fleetxml.Floor{T1: time.Minute, T2: time.Minute}, time.Hour
	for i := range fleet.Users {
		fleet.Users[i].Rights = fleetxml.Rights{PrivateCall: true, PrivateCallParticipation: true}
	}
	r, greeting := keyedReplicas{data: t.TempDir(), redis: testkit.Redis(t)}, rig.NewLog(t, "the greeting")
	cmd := exec.Command(rig.Binary(t, "mcptt"), "up", "--replicas", "2", "--redis", r.redis, "--data", r.data, "--documents", rig.Documents(t, fleet),
		"--sip", ip+":15060", "--grpc", rig.FreePort, "--http", rig.FreePort, "--failover-time", "2s")
	cmd.Stdout = greeting
	rig.Run(t, cmd)
	rig.Eventually(t, func() error {
		if !strings.Contains(greeting.String(), "mcptt client") {
			return errors.New("the system has not started")
		}
		return nil
	})
	issuer, err := token.LoadIssuer(r.data)
	rig.Must(t, err)
	r.Addresses = up.ReadAddresses(r.data)
	r.access = rig.Access{Servers: r.Servers(), Issuer: issuer}
	return r
}

func (r keyedReplicas) signOn(t *testing.T, name string) *rig.Member {
	t.Helper()
	return r.access.SignOn(t, name, func(c *client.Config) { c.KMS, c.XCAPRoot = r.KMS, "http://"+r.HTTP+xcap.Root })
}

// awaitCheckpoints waits until both calls and their four relays could be taken over.
func (r keyedReplicas) awaitCheckpoints(t *testing.T) {
	t.Helper()
	store, err := redisstore.Open(r.redis)
	rig.Must(t, err)
	defer store.Close()
	records := calls.Records{Store: store}
	rig.Eventually(t, func() error {
		claims, err := records.All(t.Context())
		legs := 0
		for _, claim := range claims {
			if saved, _ := records.Checkpoint(t.Context(), claim.Group); saved.Call.GetStarted() {
				legs += len(saved.Legs)
			}
		}
		if relays, _ := store.List(t.Context(), "relays/participating-1"); legs != 4 || len(relays) != 2 {
			return errors.Join(fmt.Errorf("%d legs and the relays of %d clients are stored", legs, len(relays)), err)
		}
		return nil
	})
}

// kill ends the first replica of a service that has something of a gauge.
func (r keyedReplicas) kill(t *testing.T, service, gauge string, labels ...string) {
	t.Helper()
	i := slices.IndexFunc(r.Replicas, func(replica up.Replica) bool {
		return strings.HasPrefix(replica.Name, service) && rig.Metric(t, replica.HTTP, gauge, labels...) > 0
	})
	if i < 0 {
		t.Fatalf("no %s replica has %s", service, gauge)
	}
	pid := rig.PID(t, r.data, r.Replicas[i].Name)
	rig.Must(t, syscall.Kill(pid, syscall.SIGKILL))
}

func TestEncryptedCallsOutliveTheirReplicasAndRepeatNoNonce(t *testing.T) {
	t.Parallel()
	ip := rig.Loopback(t)
	r := startKeyedReplicas(t, ip)
	var said []client.Frame
	file := record(t, "(udp and host "+ip+")", func() {
		members := []*rig.Member{r.signOn(t, "ann"), r.signOn(t, "ben")}
		_, err := members[1].PreEstablish(rig.Context(t), client.SessionOptions{})
		rig.Must(t, err)
		group := rig.Connect(t, members...)
		_, err = members[0].CallUser(rig.Context(t), members[1].User(), client.CallOptions{})
		rig.Must(t, err)
		ends := []*client.Call{group[0], group[1], rig.Connected(t, members[0]), rig.Connected(t, members[1])}
		everybodyIsHeard := func() {
			for i, call := range ends {
				said = append(said, rig.Frames(byte(len(said)), 1)[0])
				sayUntilHeard(t, call, said[len(said)-1], members[1-i%2])
			}
		}
		everybodyIsHeard()
		r.awaitCheckpoints(t)
		r.kill(t, "controlling", "mcptt_calls")
		everybodyIsHeard()
		r.kill(t, "participating", "mcptt_relays")
		everybodyIsHeard()
		for _, m := range members {
			rig.Equal(t, "calls that ended, and speech that was dropped", len(rig.Taken[client.Ended](m))+len(rig.Taken[client.Undecryptable](m)), 0)
		}
	})
	t.Run("SDP", func(t *testing.T) {
		protocols, pcks := map[string]bool{}, map[string]bool{}
		for _, packet := range decode(t, file, "sdp", "sip") {
			protocols[packet.show("sdp.media.proto")] = true
			if packet.show("mikey.type") != "" {
				pcks[packet.show("sdp.key_mgmt.kmpid", "mikey.type", "mikey.sakke.len", "mikey.sign.type")] = true
			}
		}
		same(t, protocols, map[string]bool{"RTP/SAVP udp": true})
		same(t, pcks, map[string]bool{"mikey 26 273 2": true})
	})
	t.Run("nonces", func(t *testing.T) { checkNonces(t, file, said) })
}

func sayUntilHeard(t *testing.T, call *client.Call, frame client.Frame, listener *rig.Member) {
	t.Helper()
	rig.Eventually(t, func() error {
		err := errors.Join(call.Press(rig.Context(t)), call.Send(frame))
		if slices.ContainsFunc(rig.Taken[client.Voice](listener), func(v client.Voice) bool { return bytes.Equal(v.Frame, frame) }) {
			return nil
		}
		return errors.Join(fmt.Errorf("%s hears nothing", listener.User()), err)
	})
	call.Release()
}

// checkNonces wants two packets with the same key and nonce to be copies, as a relay makes them.
func checkNonces(t *testing.T, file string, said []client.Frame) {
	out, err := exec.Command(testkit.Program(t, "tshark"), "-n", "-r", file, "-T", "fields", "-e", "udp.payload").Output()
	rig.Must(t, err)
	packets, keys := map[string][]byte{}, map[string]map[string]bool{"floor": {}, "group": {}, "private": {}}
	for line := range strings.FieldsSeq(string(out)) {
		p, err := hex.DecodeString(line)
		rig.Must(t, err)
		if len(p) < 12 || p[0]>>6 != 2 || p[1] != 204 && p[1]&0x7f != 97 {
			continue
		}
		var kind, key, nonce string
		switch end := len(p); {
		case bytes.Contains(p, []byte("MCPT")) || bytes.Contains(p, []byte("MCPC")) || bytes.Contains(p, said[0][4:16]):
			t.Errorf("%x is plain", p)
			continue
		case p[1] == 204:
			kind, key, nonce = "floor", string(p[end-4:]), string(p[4:8])+string(p[end-8:end-4])
		case end == 12+1+len(said[0])+16+12:
			kind, key, nonce = "group", string(p[end-12:end-4]), string(p[8:12])+string(p[end-4:])+string(p[2:4])
		case end == 12+1+len(said[0])+16+4:
			kind, key, nonce = "private", string(p[end-4:]), string(p[8:12])+string(p[2:4])
		default: // a keep-alive
			continue
		}
		if earlier, seen := packets[key+nonce]; seen && !bytes.Equal(earlier, p) {
			t.Errorf("%x and %x have one nonce", earlier, p)
		}
		packets[key+nonce], keys[kind][key] = p, true
	}
	// Each user has a CSK and a GUK-ID, and the two share a PCK.
	same(t, map[string]int{"floor": len(keys["floor"]), "group": len(keys["group"]), "private": len(keys["private"])}, map[string]int{"floor": 2, "group": 2, "private": 1})
}
