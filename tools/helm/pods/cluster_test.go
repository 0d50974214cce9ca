//go:build linux

package pods_test

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"time"

	"golang.org/x/sys/unix"
	autoscalingv2 "k8s.io/api/autoscaling/v2"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/labels"
	"sigs.k8s.io/yaml"

	"github.com/mcptt/mcptt/tools/helm/release"
)

// cluster does for a release what Kubernetes would and podman does not: it makes the pods of
// each workload, gives them addresses, fills in variables and volumes, names Services, and probes.
type cluster struct {
	*node
	release release.Release
	pods    []pod
	outside host
}

type pod struct {
	*corev1.Pod
	host
}

func (p pod) container() string { return p.Name + "-" + p.Spec.Containers[0].Name }

// schedule gives the pods their addresses. The participating ones come first.
func schedule(n *node, r release.Release) *cluster {
	c := &cluster{node: n, release: r}
	workloads := r.Workloads()
	for i := range workloads {
		w := workloads[len(workloads)-1-i]
		if w.Replicas == nil {
			w.Replicas = release.Get[*autoscalingv2.HorizontalPodAutoscaler](n.t, r, w.Name).Spec.MinReplicas
		}
		for i := range int(*w.Replicas) {
			c.pods = append(c.pods, pod{w.Pod(i), n.addHost()})
		}
	}
	c.outside = n.addHost()
	return c
}

func (c *cluster) start() {
	c.nameServices()
	for _, p := range c.pods {
		c.fillVariables(p)
		c.fillVolumes(p)
		p.Spec.Containers[0].ImagePullPolicy = corev1.PullNever
		played := p.DeepCopy()
		// Podman would publish the ports, and probe with a curl that it expects in the image.
		container := &played.Spec.Containers[0]
		container.Ports, container.StartupProbe, container.LivenessProbe, container.ReadinessProbe = nil, nil, nil, nil
		text, err := yaml.Marshal(played)
		if err != nil {
			c.t.Fatal(err)
		}
		// To podman, the pod's namespace is the host's network.
		c.run(p.within("podman", "kube", "play", "--network", "host", c.write(p.Name+".yaml", string(text)))...)
		c.t.Cleanup(func() {
			if c.t.Failed() {
				c.t.Logf("%s:\n%s", p.Name, c.run("podman", "logs", "--tail", "20", p.container()))
			}
		})
	}
	for _, p := range c.pods {
		if probe := p.Spec.Containers[0].ReadinessProbe.HTTPGet; probe != nil {
			c.await(p, p.Spec.Containers[0].LivenessProbe.HTTPGet)
			c.await(p, probe)
		}
	}
}

// behind returns a pod that a Service selects. Its address is empty if there is none.
func (c *cluster) behind(service *corev1.Service) pod {
	for _, p := range c.pods {
		if labels.SelectorFromSet(service.Spec.Selector).Matches(labels.Set(p.Labels)) {
			return p
		}
	}
	return pod{}
}

// nameServices makes each Service's name stand for a pod that it selects.
func (c *cluster) nameServices() {
	var hosts strings.Builder
	for _, service := range release.All[*corev1.Service](c.release) {
		if p := c.behind(service); p.ip != "" {
			fmt.Fprintln(&hosts, p.ip, service.Name)
		}
	}
	c.write("hosts", hosts.String())
}

func (c *cluster) fillVariables(p pod) {
	container := &p.Spec.Containers[0]
	fields := map[string]string{"metadata.name": p.Name, "status.podIP": p.ip, "spec.nodeName": "node"}
	for i, variable := range container.Env {
		var value string
		if ref := variable.ValueFrom.SecretKeyRef; ref != nil {
			value = string(release.Get[*corev1.Secret](c.t, c.release, ref.Name).Data[ref.Key])
		} else {
			value = fields[variable.ValueFrom.FieldRef.FieldPath]
		}
		container.Env[i] = corev1.EnvVar{Name: variable.Name, Value: value}
		for _, words := range [][]string{container.Command, container.Args} {
			for i := range words {
				words[i] = strings.ReplaceAll(words[i], "$("+variable.Name+")", value)
			}
		}
	}
}

func (c *cluster) fillVolumes(p pod) {
	for i, volume := range p.Spec.Volumes {
		dir := filepath.Join(p.Name, volume.Name)
		switch {
		case volume.EmptyDir != nil:
			c.run("install", "-d", "-m", "777", filepath.Join(c.dir, dir))
		case volume.Secret != nil:
			for _, item := range volume.Secret.Items {
				c.write(filepath.Join(dir, item.Path), string(release.Get[*corev1.Secret](c.t, c.release, volume.Secret.SecretName).Data[item.Key]))
			}
		default:
			for name, text := range release.Get[*corev1.ConfigMap](c.t, c.release, volume.ConfigMap.Name).Data {
				c.write(filepath.Join(dir, name), text)
			}
		}
		p.Spec.Volumes[i].VolumeSource = corev1.VolumeSource{HostPath: &corev1.HostPathVolumeSource{Path: filepath.Join(c.dir, dir)}}
	}
}

// await repeats a probe until it succeeds.
func (c *cluster) await(p pod, probe *corev1.HTTPGetAction) {
	var url string
	for _, port := range p.Spec.Containers[0].Ports {
		if port.Name == probe.Port.StrVal {
			url = fmt.Sprintf("http://%s:%d%s", p.ip, port.ContainerPort, probe.Path)
		}
	}
	client := http.Client{Transport: &http.Transport{DialContext: c.outside.dial, DisableKeepAlives: true}, Timeout: 5 * time.Second}
	period, deadline := time.Tick(100*time.Millisecond), time.Now().Add(time.Minute)
	for {
		response, err := client.Get(url)
		if err == nil {
			text, _ := io.ReadAll(response.Body)
			if response.Body.Close(); response.StatusCode == http.StatusOK {
				return
			}
			err = fmt.Errorf("%s: %s", response.Status, text)
		}
		if (<-period).After(deadline) {
			c.t.Fatalf("%s %s: %v", p.Name, probe.Path, err)
		}
	}
}

func (h host) dial(ctx context.Context, network, address string) (conn net.Conn, err error) {
	namespace, err := os.Open("/run/netns/" + h.namespace)
	if err != nil {
		return nil, err
	}
	defer namespace.Close()
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread() // never unlocked, so that nothing else runs in the namespace
		if err = unix.Setns(int(namespace.Fd()), unix.CLONE_NEWNET); err == nil {
			conn, err = new(net.Dialer).DialContext(ctx, network, address)
		}
	}()
	<-done
	return conn, err
}
