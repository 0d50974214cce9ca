//go:build linux

package pods_test

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/mcptt/mcptt/tools/helm/release"
)

const containersConf = `[containers]
default_ulimits = ["nofile=4096:4096", "nproc=1024:1024"]
base_hosts_file = %q
dns_servers = ["127.0.0.1"]
`

// node is a podman with storage of its own, and a bridge in a network namespace that has no route out.
type node struct {
	t        *testing.T
	dir, hub string
	hosts    int
}

func newNode(t *testing.T) *node {
	dir, err := os.MkdirTemp("", "pods") // podman limits the length of its paths
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := os.RemoveAll(dir); err != nil {
			t.Error(err)
		}
	})
	n := &node{t: t, dir: dir, hub: "mcptt-" + filepath.Base(dir)}
	n.run("chmod", "755", dir)
	n.write("containers.conf", fmt.Sprintf(containersConf, n.write("hosts", "")))
	n.write("bin/podman", fmt.Sprintf("#!/bin/sh\nCONTAINERS_CONF=%[1]s/containers.conf exec %[2]s --root %[1]s/root --runroot %[1]s/run --tmpdir %[1]s/tmp "+
		"--runtime runc --storage-driver vfs --cgroup-manager cgroupfs --events-backend none \"$@\"\n", dir, n.find("podman")))
	t.Setenv("PATH", dir+"/bin:"+os.Getenv("PATH"))
	n.addNamespace(n.hub)
	n.run("ip", "-n", n.hub, "link", "add", "br0", "up", "type", "bridge")
	t.Cleanup(func() { n.run("podman", "pod", "rm", "--all", "--force", "--time", "0") })
	return n
}

func (n *node) find(program string) string {
	path, err := exec.LookPath(program)
	if err != nil {
		n.t.Fatal(err)
	}
	return path
}

func (n *node) run(args ...string) string {
	n.t.Helper()
	output, err := exec.Command(args[0], args[1:]...).CombinedOutput()
	if err != nil {
		n.t.Fatalf("%s: %v\n%s", strings.Join(args, " "), err, output)
	}
	return strings.TrimSpace(string(output))
}

func (n *node) write(name, content string) string {
	path := filepath.Join(n.dir, name)
	n.run("mkdir", "-p", "-m", "755", filepath.Dir(path))
	if err := os.WriteFile(path, []byte(content), 0o755); err != nil {
		n.t.Fatal(err)
	}
	return path
}

func (n *node) addNamespace(name string) {
	n.run("ip", "netns", "add", name)
	n.t.Cleanup(func() { n.run("ip", "netns", "delete", name) })
	n.run("ip", "-n", name, "link", "set", "lo", "up")
}

// host is a network namespace on the bridge.
type host struct{ namespace, ip string }

func (n *node) addHost() host {
	n.hosts++
	h, port := host{fmt.Sprint(n.hub, "-", n.hosts), fmt.Sprint("10.244.0.", n.hosts)}, fmt.Sprint("port", n.hosts)
	n.addNamespace(h.namespace)
	n.run("ip", "-n", n.hub, "link", "add", port, "up", "master", "br0", "type", "veth", "peer", "name", "eth0", "netns", h.namespace)
	n.run("ip", "-n", h.namespace, "address", "add", h.ip+"/24", "dev", "eth0")
	n.run("ip", "-n", h.namespace, "link", "set", "eth0", "up")
	return h
}

// within returns the command line that runs a program on the host.
func (h host) within(args ...string) []string {
	return append([]string{"nsenter", "--net=/run/netns/" + h.namespace}, args...)
}

func (h host) command(ctx context.Context, args ...string) *exec.Cmd {
	line := h.within(args...)
	return exec.CommandContext(ctx, line[0], line[1:]...)
}

// loadImages loads the real image. It makes those of Redis and NATS from this machine's programs, so that nothing is pulled.
func (n *node) loadImages() {
	n.run("podman", "load", "--input", release.Root+"/bin/mcptt-image.tar")
	redis := n.find("redis-server")
	libraries := regexp.MustCompile(`/\S+`).FindAllString(n.run("ldd", redis), -1)
	for image, files := range map[string][]string{"redis": append([]string{redis}, libraries...), "nats": {release.Root + "/bin/nats-server"}} {
		root := filepath.Join(n.dir, image)
		n.run("install", "-D", "-t", root+"/usr/bin", files[0])
		for _, library := range files[1:] {
			n.run("install", "-D", library, root+library)
		}
		n.run("tar", "-C", root, "-cf", root+".tar", ".")
		n.run("podman", "import", "--change", "ENV PATH=/usr/bin", root+".tar", "localhost/"+image+":test")
	}
}
