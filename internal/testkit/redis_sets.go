package testkit

import (
	"context"
	"crypto/rand"
	"fmt"
	"os/exec"
	"strings"
	"testing"
	"time"
)

// RedisSentinel is a master, its replica and three Sentinels, which have a password of their own.
type RedisSentinel struct {
	URL             string
	Master, Replica *RedisServer
	Sentinels       []*RedisServer
}

// StartRedisSentinel returns as soon as the set serves. Call AwaitReplica before a fault.
func StartRedisSentinel(t testing.TB, transport RedisTransport) *RedisSentinel {
	t.Helper()
	access := newRedisAccess(t, transport)
	config := fmt.Sprintf("masterauth %s\nrepl-diskless-sync-delay 0\n", access.password)
	set := &RedisSentinel{Master: startRedis(t, access, config)}
	set.Replica = startRedis(t, access, config+"replicaof 127.0.0.1 "+set.Master.port+"\n")
	own := access
	own.password = rand.Text()
	config = fmt.Sprintf(`sentinel monitor main 127.0.0.1 %s 2
sentinel auth-pass main %s
sentinel down-after-milliseconds main 1000
sentinel failover-timeout main 2000
sentinel known-replica main 127.0.0.1 %s
`, set.Master.port, access.password, set.Replica.port)
	for range 3 {
		set.Sentinels = append(set.Sentinels, startRedis(t, own, config, "--sentinel"))
	}
	set.URL = access.url("+sentinel", set.Sentinels, "master=main", "sentinel_password="+own.password)
	return set
}

// AwaitReplica waits until the set can fail over, and the replica has all that was written.
func (s *RedisSentinel) AwaitReplica() {
	s.Master.t.Helper()
	for _, sentinel := range s.Sentinels {
		sentinel.await("num-other-sentinels\n2\n", "SENTINEL", "MASTER", "main")
	}
	mark := rand.Text()
	s.Master.await("OK", "SET", "testkit:mark", mark)
	s.Replica.await(mark, "GET", "testkit:mark")
}

// AwaitFailover waits, after Master was killed or frozen, until the Sentinels
// that still run name Replica, and then swaps the two fields.
func (s *RedisSentinel) AwaitFailover() {
	s.Master.t.Helper()
	for _, sentinel := range s.Sentinels {
		if !sentinel.frozen && sentinel.process.ProcessState == nil {
			sentinel.await("\n"+s.Replica.port+"\n", "SENTINEL", "GET-MASTER-ADDR-BY-NAME", "main")
		}
	}
	s.Master, s.Replica = s.Replica, s.Master
}

// RedisCluster is three masters without replicas. A restarted one does not rejoin.
type RedisCluster struct {
	URL     string
	Masters []*RedisServer
}

// StartRedisCluster returns once every slot is served, which takes Redis two seconds.
func StartRedisCluster(t testing.TB, transport RedisTransport) *RedisCluster {
	t.Helper()
	const slots, masters = 16384, 3
	access, c := newRedisAccess(t, transport), &RedisCluster{}
	for i := range masters {
		s := c.join(t, access, i+1)
		s.await("OK", "CLUSTER", "ADDSLOTSRANGE", fmt.Sprint(i*slots/masters), fmt.Sprint((i+1)*slots/masters-1))
		c.Masters = append(c.Masters, s)
	}
	for _, s := range c.Masters {
		s.await("cluster_state:ok", "CLUSTER", "INFO")
	}
	c.URL = access.url("+cluster", c.Masters)
	return c
}

// join takes an epoch because masters that share one raise theirs later, which can undo a takeover.
func (c *RedisCluster) join(t testing.TB, access redisAccess, epoch int) *RedisServer {
	t.Helper()
	s := startRedis(t, access, "cluster-enabled yes\ncluster-port SPARE_PORT\nrepl-diskless-sync-delay 0\nmasterauth "+access.password+"\n")
	s.await("OK", "CLUSTER", "SET-CONFIG-EPOCH", fmt.Sprint(epoch))
	busPort := strings.Fields(s.await("cluster-port", "CONFIG", "GET", "cluster-port"))[1]
	for _, earlier := range c.Masters {
		earlier.await("OK", "CLUSTER", "MEET", "127.0.0.1", s.port, busPort)
	}
	return s
}

// Replace gives Masters[i] a replica, calls fault on that master, and returns
// once the replica has taken its place.
func (c *RedisCluster) Replace(i int, fault func(*RedisServer)) {
	old := c.Masters[i]
	old.t.Helper()
	heir := c.join(old.t, old.access, 0)
	heir.await("OK", "CLUSTER", "REPLICATE", old.id())
	heir.await("master_link_status:up", "INFO", "replication")
	id := heir.id()
	for _, s := range c.Masters {
		s.await(id, "CLUSTER", "NODES")
		heir.await(s.id(), "CLUSTER", "NODES")
	}
	heir.await("cluster_slots_assigned:16384", "CLUSTER", "INFO") // it can take over only the slots that it knows of
	fault(old)
	heir.await("OK", "CLUSTER", "FAILOVER", "TAKEOVER")
	c.Masters[i] = heir
	for _, s := range c.Masters {
		s.await(id, "CLUSTER", "SLOTS")
	}
}

func (s *RedisServer) id() string { return strings.TrimSpace(s.await("\n", "CLUSTER", "MYID")) }

// await repeats a command until its reply holds want, and returns that reply.
func (s *RedisServer) await(want string, command ...string) string {
	s.t.Helper()
	args := []string{"-h", "127.0.0.1", "-p", s.port, "--no-auth-warning", "-a", s.access.password}
	if a := s.access; a.cert != "" {
		args = append(args, "--tls", "--cacert", a.cert, "--cert", a.cert, "--key", a.key)
	}
	ctx, cancel := context.WithTimeout(context.Background(), redisPatience)
	defer cancel()
	for {
		reply, err := exec.CommandContext(ctx, Program(s.t, "redis-cli"), append(args, command...)...).CombinedOutput()
		if strings.Contains(string(reply), want) {
			return string(reply)
		}
		select {
		case <-ctx.Done():
			s.t.Fatalf("%s: got %q, %v, want %q", command, reply, err, want)
		case <-time.After(50 * time.Millisecond):
		}
	}
}
