// Package chart_test checks what the chart renders. Run it with "make test-chart".
package chart_test

import (
	"fmt"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	appsv1 "k8s.io/api/apps/v1"
	autoscalingv2 "k8s.io/api/autoscaling/v2"
	corev1 "k8s.io/api/core/v1"
	policyv1 "k8s.io/api/policy/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/util/validation"
	"k8s.io/pod-security-admission/api"
	"k8s.io/pod-security-admission/policy"

	"github.com/mcptt/mcptt/tools/helm/release"
)

const (
	production  = "--values=" + release.Root + "/deploy/k8s/production.yaml"
	hostNetwork = "--values=testdata/hostnetwork.yaml"
	monitoring  = "--values=testdata/monitoring.yaml"
	options     = "--values=testdata/options.yaml"
	partners    = "--values=testdata/partners.yaml"
	secure      = "--values=testdata/secure.yaml"

	participating = release.Prefix + "participating"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestRenderings(t *testing.T) {
	for name, args := range map[string][]string{"default": nil, "production": {production}, "hostNetwork": {hostNetwork}, "monitoring": {monitoring}, "options": {options}, "partners": {partners}, "secure": {secure}} {
		t.Run(name, func(t *testing.T) {
			if _, err := release.Helm(append([]string{"lint", "--strict", release.Chart}, args...)...); err != nil {
				t.Error(err)
			}
			r := release.Render(t, args...)
			checkNames(t, r)
			checkServices(t, r)
			for _, w := range r.Workloads() {
				t.Run(w.Name, func(t *testing.T) {
					selectsOnly(t, r, w.Selector, w)
					checkSecurity(t, w)
					checkPorts(t, w)
					checkReferences(t, r, w)
					if w.Ours() {
						checkScaling(t, r, w)
						checkProbes(t, w)
						checkSettings(t, w)
						checkListeners(t, r, w)
					}
				})
			}
		})
	}
}

func matches(selector *metav1.LabelSelector, set map[string]string) bool {
	return must(metav1.LabelSelectorAsSelector(selector)).Matches(labels.Set(set))
}

func selectsOnly(t *testing.T, r release.Release, selector *metav1.LabelSelector, w release.Workload) {
	t.Helper()
	for _, other := range r.Workloads() {
		if got := matches(selector, other.Template.Labels); got != (other.Name == w.Name) {
			t.Errorf("%v selects %s: %t", selector, other.Name, got)
		}
	}
}

func checkNames(t *testing.T, r release.Release) {
	seen := map[string]bool{}
	for _, object := range r {
		id := fmt.Sprintf("%T %s", object, object.GetName())
		if faults := validation.IsDNS1035Label(object.GetName()); len(faults) > 0 || seen[id] || object.GetNamespace() != release.Namespace {
			t.Errorf("%s in %q: repeated %t, %v", id, object.GetNamespace(), seen[id], faults)
		}
		seen[id] = true
	}
	for _, set := range release.All[*appsv1.StatefulSet](r) {
		if len(set.Name) > 52 || release.Get[*corev1.Service](t, r, set.Spec.ServiceName).Spec.ClusterIP != corev1.ClusterIPNone {
			t.Errorf("%s needs room for its revision hash, and a headless Service", set.Name)
		}
	}
}

func checkServices(t *testing.T, r release.Release) {
	for _, service := range release.All[*corev1.Service](r) {
		var behind []corev1.Container
		for _, w := range r.Workloads() {
			for i := range mostReplicas(t, r, w) {
				if matches(&metav1.LabelSelector{MatchLabels: service.Spec.Selector}, w.Pod(i).Labels) {
					behind = append(behind, w.Container())
					break
				}
			}
		}
		if len(behind) != 1 {
			t.Fatalf("Service %s selects %d workloads", service.Name, len(behind))
		}
		for _, port := range service.Spec.Ports {
			if !slices.Contains(behind[0].Ports, corev1.ContainerPort{Name: port.Name, ContainerPort: port.Port, Protocol: port.Protocol}) ||
				!slices.Contains([]string{"0", port.Name}, port.TargetPort.String()) {
				t.Errorf("Service %s: nothing listens behind %v", service.Name, port)
			}
		}
	}
}

func mostReplicas(t *testing.T, r release.Release, w release.Workload) int {
	if w.Replicas != nil {
		return int(*w.Replicas)
	}
	return int(release.Get[*autoscalingv2.HorizontalPodAutoscaler](t, r, w.Name).Spec.MaxReplicas)
}

func checkSecurity(t *testing.T, w release.Workload) {
	pod := w.Pod(0)
	pod.Spec.HostNetwork = false // which TestHostNetworkIsAnOption checks; all else must stay restricted
	level := api.LevelVersion{Level: api.LevelRestricted, Version: api.LatestVersion()}
	result := policy.AggregateCheckResults(must(policy.NewEvaluator(policy.DefaultChecks(), nil)).EvaluatePod(level, &pod.ObjectMeta, &pod.Spec))
	if !result.Allowed {
		t.Errorf("not restricted: %s", result.ForbiddenDetail())
	}
	if *pod.Spec.EnableServiceLinks || *pod.Spec.AutomountServiceAccountToken || !*w.Container().SecurityContext.ReadOnlyRootFilesystem {
		t.Error("has service links, an API token or a writable root")
	}
	if resources := w.Container().Resources; resources.Requests.Cpu().IsZero() || resources.Requests.Memory().IsZero() || resources.Limits.Memory().IsZero() {
		t.Errorf("resources: %v", resources)
	}
}

func checkPorts(t *testing.T, w release.Workload) {
	c, named := w.Container(), map[string]bool{}
	for _, port := range c.Ports {
		if faults := validation.IsValidPortName(port.Name); len(faults) > 0 || named[port.Name] || port.Protocol != corev1.ProtocolTCP && port.Protocol != corev1.ProtocolUDP {
			t.Errorf("port %v: %v", port, faults)
		}
		named[port.Name] = true
	}
	for _, probe := range []*corev1.Probe{c.LivenessProbe, c.ReadinessProbe} {
		if probe.HTTPGet != nil && !named[probe.HTTPGet.Port.StrVal] || probe.TCPSocket != nil && !named[probe.TCPSocket.Port.StrVal] {
			t.Errorf("no port for %v", probe)
		}
	}
}

// checkReferences takes a name without the release's prefix to be one that the values gave.
func checkReferences(t *testing.T, r release.Release, w release.Workload) {
	secret := func(name, key string) {
		if name == "" || strings.HasPrefix(name, release.Prefix) && len(release.Get[*corev1.Secret](t, r, name).Data[key]) == 0 {
			t.Errorf("Secret %q has no %s", name, key)
		}
	}
	c := w.Container()
	line := strings.Join(slices.Concat(c.Command, c.Args), " ")
	for _, variable := range c.Env {
		line = strings.ReplaceAll(line, "$("+variable.Name+")", "")
		if ref := variable.ValueFrom.SecretKeyRef; ref != nil {
			secret(ref.Name, ref.Key)
		}
	}
	if strings.Contains(line, "$(") {
		t.Errorf("a variable is not defined: %s", line)
	}
	var files []string
	for i, volume := range w.Template.Spec.Volumes {
		mount := c.VolumeMounts[i]
		if mount.Name != volume.Name {
			t.Errorf("volume %s is not mounted", volume.Name)
		}
		files = append(files, mount.MountPath)
		if volume.Secret != nil {
			for _, item := range volume.Secret.Items {
				secret(volume.Secret.SecretName, item.Key)
				files = append(files, mount.MountPath+"/"+item.Path)
			}
		} else if volume.ConfigMap != nil && strings.HasPrefix(volume.ConfigMap.Name, release.Prefix) {
			for key := range release.Get[*corev1.ConfigMap](t, r, volume.ConfigMap.Name).Data {
				files = append(files, mount.MountPath+"/"+key)
			}
		}
	}
	for _, path := range flags(w) {
		for i := range mostReplicas(t, r, w) {
			path := strings.ReplaceAll(path, "$(POD_NAME)", w.Pod(i).Name)
			if strings.HasPrefix(path, "/etc/") && !slices.ContainsFunc(files, func(file string) bool { return strings.HasPrefix(file+"/", path+"/") }) {
				t.Errorf("%s is not among %v", path, files)
			}
		}
	}
}

func checkScaling(t *testing.T, r release.Release, w release.Workload) {
	budget := release.Get[*policyv1.PodDisruptionBudget](t, r, w.Name)
	selectsOnly(t, r, budget.Spec.Selector, w)
	if budget.Spec.MaxUnavailable.IntValue() != 1 || len(w.Template.Spec.TopologySpreadConstraints) != 2 {
		t.Error("wants one pod disrupted at a time, and spreading over nodes and zones")
	}
	for _, spread := range w.Template.Spec.TopologySpreadConstraints {
		selectsOnly(t, r, spread.LabelSelector, w)
	}
	target := autoscalingv2.CrossVersionObjectReference{APIVersion: "apps/v1", Kind: w.Kind, Name: w.Name}
	scaled := slices.ContainsFunc(release.All[*autoscalingv2.HorizontalPodAutoscaler](r), func(a *autoscalingv2.HorizontalPodAutoscaler) bool {
		return a.Spec.ScaleTargetRef == target && *a.Spec.MinReplicas >= 2 && *a.Spec.MinReplicas < a.Spec.MaxReplicas
	})
	if scaled == (w.Replicas != nil) { // with both, each upgrade would undo the autoscaler's work
		t.Errorf("autoscaler: %t, replicas: %v", scaled, w.Replicas)
	}
}

func checkProbes(t *testing.T, w release.Workload) {
	c := w.Container()
	if c.StartupProbe.HTTPGet.Path != "/healthz" || c.LivenessProbe.HTTPGet.Path != "/healthz" || c.ReadinessProbe.HTTPGet.Path != "/readyz" {
		t.Error("only readiness may depend on other services")
	}
	if grace := *w.Template.Spec.TerminationGracePeriodSeconds; grace <= 10 {
		t.Errorf("%d s is too short to hand calls over", grace)
	}
}

func flags(w release.Workload) map[string]string {
	all := map[string]string{}
	for _, arg := range w.Container().Args {
		name, value, _ := strings.Cut(strings.TrimPrefix(arg, "--"), "=")
		all[name] = value
	}
	return all
}

// checkSettings has the binary parse every argument, and looks for every variable in its help.
func checkSettings(t *testing.T, w release.Workload) {
	c := w.Container()
	help, err := exec.Command(release.Root+"/bin/"+c.Command[0], append(slices.Clone(c.Args), "--help")...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s", help)
	}
	if _, given := flags(w)["oidc-issuer"]; given != strings.Contains(string(help), "--oidc-issuer ") {
		t.Errorf("%s is told whose tokens to accept: %t", c.Command[0], given)
	}
	for _, variable := range c.Env {
		name, ours := strings.CutPrefix(variable.Name, "MCPTT_")
		flag := strings.ToLower(strings.ReplaceAll(name, "_", "-"))
		if ours && !regexp.MustCompile(`(?m)^ +--`+flag+` `).Match(help) {
			t.Errorf("%s has no setting %s", c.Command[0], variable.Name)
		}
	}
}

// checkListeners expects the container's ports to be those that its flags open, and the gms-adapter to be where they say.
func checkListeners(t *testing.T, r release.Release, w release.Workload) {
	var opened, declared []string
	for name, value := range flags(w) {
		host, port, _ := strings.Cut(value, ":")
		switch name {
		case "http", "https", "grpc", "sips":
			opened = append(opened, port+"/TCP")
		case "network-grpc-port":
			opened = append(opened, value+"/TCP")
		case "sip", "network":
			if host != "127.0.0.1" {
				opened = append(opened, port+"/TCP", port+"/UDP")
			}
		case "media-ports", "network-media-ports":
			var first, last int
			for must(fmt.Sscanf(value, "%d-%d", &first, &last)); first <= last; first++ {
				opened = append(opened, fmt.Sprint(first, "/UDP"))
			}
		case "gms-adapter":
			if !slices.ContainsFunc(release.Get[*corev1.Service](t, r, host).Spec.Ports, func(p corev1.ServicePort) bool { return p.Name == "grpc" && fmt.Sprint(p.Port) == port }) {
				t.Errorf("no gRPC at %s", value)
			}
		}
	}
	for _, port := range w.Container().Ports {
		declared = append(declared, fmt.Sprint(port.ContainerPort, "/", port.Protocol))
	}
	slices.Sort(opened)
	if slices.Sort(declared); !slices.Equal(opened, declared) {
		t.Errorf("opens %v, declares %v", opened, declared)
	}
}

func TestDecodingIsStrict(t *testing.T) {
	for _, document := range []string{
		"{apiVersion: v1, kind: Pod, spec: {containers: [{ports: [{containerPrt: 1}]}]}}",
		"kind: Pod\napiVersion: v1\nspec: {hostname: a, hostname: b}",
		"kind: ServiceMonitor\napiVersion: monitoring.coreos.com/v1\nspec: {endpoint: []}",
		"kind: Pods\napiVersion: v1",
	} {
		if _, err := release.Decode([]byte("# A test\n" + document)); err == nil {
			t.Errorf("accepted %s", document)
		}
	}
}
