package replicas

import (
	"fmt"
	"strings"
	"testing"

	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

func (s *scene) nobodyHasAdopted(t *testing.T) {
	t.Helper()
	for i := range 2 {
		if len(s.Controlling[i].Logs.Records("msg", "call adopted")) > 0 || metric(t, s.Participating[i], "mcptt_clients_adopted_total") > 0 {
			t.Fatal("the outage led to an adoption")
		}
	}
}

func later(t *testing.T, h *handset.Handset, req handset.Message) {
	t.Helper()
	if res := h.Do(req, 500); res.Header("Retry-After") == "" {
		t.Errorf("no Retry-After in:\n%s", res)
	}
}

// recovers repeats a request until it gets the status.
func recovers(t *testing.T, h *handset.Handset, status int, request func() handset.Message) {
	t.Helper()
	rig.Eventually(t, func() error {
		if res := h.Final(h.Send(request())); res.Status() != status {
			return fmt.Errorf("want %d, got:\n%s", status, res)
		}
		return nil
	})
}

func TestCallsGoOnWhileEachDependencyIsDown(t *testing.T) {
	t.Parallel()
	fleet, redis := rig.Fleet("ann", "ben", "cleo"), testkit.StartRedis(t, testkit.RedisPlain)
	const spare, unused = "sip:spare@mc.example", "sip:unused@mc.example"
	others := []fleetxml.Member{{ID: rig.User("dev")}, {ID: rig.User("eve")}, {ID: rig.User("fay")}}
	fleet.Groups = append(fleet.Groups, fleetxml.Group{ID: spare, Members: others}, fleetxml.Group{ID: unused, Members: others})
	s := connect(t, rig.StartCluster(t, fleet, redis.URL, 2, 2, patient, "--log-level=info"), redis.URL)
	at, media := site{Cluster: s.Cluster, t: t}, handset.NewMedia(t)
	dev := at.signOn("dev", "tcp", 0)
	newCallWorks := func(callee *handset.Handset) {
		dev.Do(dev.Affiliate("1", spare), 200)
		callee.Do(callee.Affiliate("1", spare), 200)
		call := dev.Call(spare, callee)
		call[0].Media.Press().Reach(call[1].Media)
		call[0].Hangup()
		call[1].Serve("BYE")
	}

	t.Log("NATS is down")
	s.Bus.Cut()
	s.everyoneIsHeard(t)
	eve := at.signOn("eve", "tcp", 1)
	newCallWorks(eve)
	s.Bus.Mend()

	t.Log("the gms-adapter is down")
	s.GMSAdapter.Kill()
	s.everyoneIsHeard(t)
	newCallWorks(eve)
	if res := dev.Do(dev.Invite(unused, media), 404); !strings.HasPrefix(res.Warning(), "114 ") {
		t.Errorf("no warning 114 in:\n%s", res)
	}
	fay := handset.Dial(t, "tcp", s.Access.Servers[1]).Handset(rig.ID("fay"), s.Access.Token(t, "fay"))
	later(t, fay, fay.Register())
	s.StartGMSAdapter(t)
	recovers(t, fay, 200, fay.Register)
	recovers(t, dev, 403, func() handset.Message { return dev.Invite(unused, media) }) // not affiliated

	t.Log("Redis does not answer")
	redis.Freeze()
	s.everyoneIsHeard(t)
	later(t, dev, dev.Invite(spare, media))
	later(t, fay, fay.Register())
	s.everyoneIsHeard(t)
	redis.Thaw()
	recovers(t, fay, 200, fay.Register)
	newCallWorks(eve)
	s.everyoneIsHeard(t)
	s.nobodyHasAdopted(t)
	s.leavesNoRecord(t)
}

func TestACallOutlivesASentinelFailover(t *testing.T) {
	t.Parallel()
	set := testkit.StartRedisSentinel(t, testkit.RedisPlain)
	s := start(t, set.URL, patient)
	set.AwaitReplica()
	set.Master.Kill()
	s.everyoneIsHeard(t)
	set.AwaitFailover()
	for i := range 2 {
		s.Participating[i].AwaitReady(t)
		s.Controlling[i].AwaitReady(t)
	}
	s.everyoneIsHeard(t)
	s.nobodyHasAdopted(t)
	s.Controlling[s.Owner(t)].Kill()
	s.everyoneIsHeard(t)
	s.leavesNoRecord(t)
	s.callAgain(t)
}
