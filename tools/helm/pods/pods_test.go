//go:build linux

// Package pods_test runs the chart's workloads from the real image under podman. Run it with "make test-pods".
package pods_test

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"

	"github.com/mcptt/mcptt/tools/helm/release"
)

// kubectl stands in for the two commands that the chart's notes use.
// "podman exec" would leave the command in its caller's network namespace.
const kubectl = `#!/bin/sh
shift 2
case "$*" in
"get secret %[1]s "*) exec cat %[2]s ;;
"exec -i %[3]s -- "*) shift 4 ;;
"exec %[3]s -- "*) shift 3 ;;
*) exit 64 ;;
esac
exec %[4]s "$@"
`

// install starts the chart's default release, and returns the shell lines of its notes: token, listen, talk and admin_token.
func install(t *testing.T, args ...string) (*cluster, []string) {
	output, err := release.Helm(append([]string{
		"install", release.Name, release.Chart, "--dry-run=client",
		"--set", "redis.trial.image=localhost/redis:test,nats.trial.image=localhost/nats:test",
	}, args...)...)
	if err != nil {
		t.Fatal(err)
	}
	_, rest, _ := strings.Cut(string(output), "\nMANIFEST:\n")
	manifest, notes, _ := strings.Cut(rest, "\nNOTES:\n")
	r, err := release.Decode([]byte(manifest))
	lines := regexp.MustCompile(`(?m)^  .*mcptt (token|client|admin-token) .*$`).FindAllString(notes, -1)
	if err != nil || len(lines) != 4 {
		t.Fatalf("%v; notes:\n%s", err, notes)
	}
	n := newNode(t)
	n.loadImages()
	secret := release.Get[*corev1.Secret](t, r, release.Prefix+"token")
	key := n.write("key", string(secret.Data["signing-key.pem"]))
	n.run("ln", "-s", n.run("realpath", release.Root+"/bin/linux/mcptt"), n.dir+"/bin/mcptt")
	c := schedule(n, r)
	first := c.pods[0]
	n.write("bin/kubectl", fmt.Sprintf(kubectl, secret.Name, key, first.Name, strings.Join(first.within("podman", "exec", "-i", first.container()), " ")))
	c.start()
	return c, lines
}

// call lets the talker speak once the listener has signed on, and returns what the listener reported.
func call(t *testing.T, listener, talker *exec.Cmd) string {
	t.Helper()
	pipe, err := listener.StderrPipe()
	if err == nil {
		err = listener.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	events := bufio.NewReader(pipe)
	if line, _ := events.ReadString('\n'); !strings.Contains(line, "signed on as") {
		t.Fatalf("listener: %s", line)
	}
	if output, err := talker.CombinedOutput(); err != nil {
		t.Fatalf("talker: %v\n%s", err, output)
	}
	reported, _ := io.ReadAll(events)
	if err := listener.Wait(); err != nil {
		t.Fatalf("listener: %v\n%s", err, reported)
	}
	return string(reported)
}

func patience(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	return ctx
}

// checkCall has ann call from outside, with the listener at another pod, and compares what is heard with what was said.
func (c *cluster) checkCall(tokenLine, listener, listenersGroup string, called ...string) {
	ctx := patience(c.t)
	client := func(user string, at pod, args ...string) *exec.Cmd {
		token := c.run("sh", "-c", tokenLine+"\ntoken "+user)
		return c.outside.command(ctx, append([]string{release.Root + "/bin/linux/mcptt", "client", "--server", at.ip + ":5060", "--token", token}, args...)...)
	}
	said := []byte("#!AMR-WB\n")
	for i := range 50 { // frames of type 2, each unlike the others (RFC 4867 5.3)
		said = append(append(append(said, 0x14), bytes.Repeat([]byte{byte(i + 1)}, 31)...), 0)
	}
	output := c.dir + "/" + listener + ".awb"
	call(c.t, client(listener, c.pods[1], "listen", listener, "--group", listenersGroup, "--once", "--output", output),
		client("ann", c.pods[0], append([]string{"talk", "ann", "--input", c.write("said.awb", string(said))}, called...)...))
	if heard, err := os.ReadFile(output); !bytes.Equal(heard, said) {
		c.t.Errorf("heard %d bytes, unlike the %d said: %v", len(heard), len(said), err)
	}
}

// checkRegroup merges two groups through the admin API's Service, calls from one to the other, and finds the regroup among the events.
func (c *cluster) checkRegroup(tokenLine, adminTokenLine string) {
	service := release.Get[*corev1.Service](c.t, c.release, release.Prefix+"controlling-admin")
	server, token := fmt.Sprint(c.behind(service).ip, ":", service.Spec.Ports[0].Port), c.run("sh", "-c", adminTokenLine+"\nadmin_token operator")
	admin := func(args ...string) []string {
		return append(append([]string{"mcptt"}, args...), "--server", server, "--token", token)
	}
	c.run(c.outside.within(admin("regroup", "create", "flood", "--preconfigured", "spare", "--group", "north,south")...)...)
	c.checkCall(tokenLine, "dev", "south", "flood", "--regroup")
	c.run(c.outside.within(admin("regroup", "remove", "flood")...)...)

	ctx, stop := context.WithCancel(patience(c.t))
	watch := c.outside.command(ctx, admin("events", "--from", "oldest", "--kind", "regroup")...)
	events, err := watch.StdoutPipe()
	if err == nil {
		err = watch.Start()
	}
	if err != nil {
		c.t.Fatal(err)
	}
	first, err := bufio.NewReader(events).ReadString('\n')
	stop()
	if _ = watch.Wait(); !strings.Contains(first, "sip:flood@mc.example") { // it has been killed
		c.t.Errorf("the first regroup event is %q: %v", first, err)
	}
}

func TestTrialSystem(t *testing.T) {
	c, notes := install(t)
	c.checkCall(notes[0], "ben", "north", "north")

	ctx := patience(t)
	shell := func(line string) *exec.Cmd {
		return exec.CommandContext(ctx, "sh", "-c", notes[0]+"\n"+strings.TrimSuffix(line, "&"))
	}
	if reported := call(t, shell(notes[1]), shell(notes[2])); !strings.Contains(reported, "sip:ann@mc.example has the floor") {
		t.Errorf("the call of the notes:\n%s", reported)
	}
	c.checkRegroup(notes[0], notes[3])

	for _, p := range c.pods {
		if p.Spec.Containers[0].ReadinessProbe.HTTPGet == nil {
			continue
		}
		c.run("podman", "stop", "--time", fmt.Sprint(*p.Spec.TerminationGracePeriodSeconds), p.container())
		if got := c.run("podman", "inspect", "--format", "{{.State.ExitCode}} {{.HostConfig.ReadonlyRootfs}}", p.container()); got != "0 true" {
			t.Errorf("%s: exit status and read-only root: %s", p.Name, got)
		}
	}
	if user := c.run("podman", "image", "inspect", "--format", "{{.Config.User}}", c.pods[0].Spec.Containers[0].Image); user != "65532:65532" {
		t.Errorf("the image's user is %q", user)
	}
}

// The pods are given second addresses, as by load balancers, and the clients can reach no others.
func TestAdvertisedAddresses(t *testing.T) {
	c, notes := install(t, "--values=testdata/addresses.yaml")
	c.run("ip", "-n", c.outside.namespace, "address", "flush", "dev", "eth0")
	c.run("ip", "-n", c.outside.namespace, "address", "add", "203.0.113.99/24", "dev", "eth0")
	for i := range 2 {
		c.pods[i].ip = fmt.Sprint("203.0.113.", 10+i)
		c.run("ip", "-n", c.pods[i].namespace, "address", "add", c.pods[i].ip+"/24", "dev", "eth0")
	}
	c.checkCall(notes[0], "ben", "north", "north")
}
