package chart_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	networkingv1 "k8s.io/api/networking/v1"

	"github.com/mcptt/mcptt/tools/helm/release"
)

// source is a pod in the release's namespace, known by its labels, or else an address.
type source struct {
	labels  map[string]string
	address string
}

func (s source) is(peer networkingv1.NetworkPolicyPeer) bool {
	if peer.IPBlock != nil {
		return s.address != "" && netip.MustParsePrefix(peer.IPBlock.CIDR).Contains(netip.MustParseAddr(s.address))
	}
	return s.labels != nil && peer.NamespaceSelector == nil && matches(peer.PodSelector, s.labels)
}

func admitted(r release.Release, from source, to release.Workload, port corev1.ContainerPort) bool {
	open := true
	for _, policy := range release.All[*networkingv1.NetworkPolicy](r) {
		if !matches(&policy.Spec.PodSelector, to.Template.Labels) || !slices.Contains(policy.Spec.PolicyTypes, networkingv1.PolicyTypeIngress) {
			continue
		}
		open = false
		for _, rule := range policy.Spec.Ingress {
			onPort := len(rule.Ports) == 0 || slices.ContainsFunc(rule.Ports, func(p networkingv1.NetworkPolicyPort) bool {
				return *p.Protocol == port.Protocol && p.Port.IntVal == port.ContainerPort
			})
			if onPort && (len(rule.From) == 0 || slices.ContainsFunc(rule.From, from.is)) {
				return true
			}
		}
	}
	return open
}

func TestWhoReachesWhat(t *testing.T) {
	const access, function = "participating/access ", "controlling/network gms-adapter/grpc nats/nats non-controlling/network participating/network redis/redis "
	pod := func(instance, component string) source {
		return source{labels: map[string]string{"app.kubernetes.io/name": "mcptt", "app.kubernetes.io/instance": instance, "app.kubernetes.io/component": component}}
	}
	prometheus := source{labels: map[string]string{"app": "prometheus"}}
	for _, c := range []struct {
		values string
		from   source
		want   string
	}{
		{monitoring, source{address: "203.0.113.99"}, access},
		{monitoring, pod("other", "controlling"), access},
		{monitoring, pod(release.Name, "redis"), access},
		{monitoring, pod(release.Name, "gms-adapter"), access + "nats/nats"},
		{monitoring, pod(release.Name, "controlling"), access + function},
		{monitoring, pod(release.Name, "participating"), access + function},
		{monitoring, pod(release.Name, "non-controlling"), access + function},
		{monitoring, prometheus, access + "controlling/http gms-adapter/http non-controlling/http participating/http"},
		{production, prometheus, access},
		{hostNetwork, source{address: "192.168.7.2"}, access + function},
		{hostNetwork, source{address: "192.168.8.2"}, access},
		{partners, source{labels: map[string]string{"app": "console"}}, access + "controlling/admin controlling/http"},
		{partners, source{address: "192.0.2.16"}, access},
		{options, source{address: "198.51.100.7"}, access},
		{options, source{address: "203.0.113.99"}, ""},
	} {
		r := release.Render(t, c.values)
		for _, w := range r.Workloads() {
			for _, port := range w.Container().Ports {
				kind, _, _ := strings.Cut(port.Name, "-")
				want := slices.Contains(strings.Fields(c.want), w.Container().Name+"/"+kind)
				if got := admitted(r, c.from, w, port); got != want {
					t.Errorf("%s: %v reaches %s %s: %t", c.values, c.from, w.Name, port.Name, got)
				}
			}
		}
	}
}

func workload(t *testing.T, r release.Release, name string) release.Workload {
	t.Helper()
	all := r.Workloads()
	i := slices.IndexFunc(all, func(w release.Workload) bool { return w.Name == name })
	if i < 0 {
		t.Fatalf("there is no workload %s", name)
	}
	return all[i]
}

func public(r release.Release) []*corev1.Service {
	return slices.DeleteFunc(release.All[*corev1.Service](r), func(s *corev1.Service) bool { return s.Spec.Type == "" || s.Spec.Type == corev1.ServiceTypeClusterIP })
}

func TestEachParticipatingPodHasItsOwnAddress(t *testing.T) {
	r := release.Render(t, production)
	if n := len(public(r)); n != 4 {
		t.Fatalf("%d public Services for up to 4 pods", n)
	}
	for i := range 4 {
		pod, address := workload(t, r, participating).Pod(i), fmt.Sprint("203.0.113.", 10+i)
		service := release.Get[*corev1.Service](t, r, pod.Name).Spec
		if service.Selector[appsv1.StatefulSetPodNameLabel] != pod.Name || service.LoadBalancerIP != address ||
			service.ExternalTrafficPolicy != corev1.ServiceExternalTrafficPolicyLocal || !service.PublishNotReadyAddresses {
			t.Errorf("%s: %v", pod.Name, service)
		}
		if len(service.Ports) != 3+16 || slices.ContainsFunc(service.Ports, func(p corev1.ServicePort) bool { return !strings.HasPrefix(p.Name, "access-") }) {
			t.Errorf("%s exposes %v", pod.Name, service.Ports)
		}
		if got := release.Get[*corev1.ConfigMap](t, r, participating).Data[pod.Name+".yaml"]; got != fmt.Sprintf("sip-advertise: %q\n", address) {
			t.Errorf("%s is given %q", pod.Name, got)
		}
	}
	if _, set := flags(workload(t, r, participating))["sip-advertise"]; set {
		t.Error("a flag hides the pods' files")
	}
}

func TestPatternsAndSettings(t *testing.T) {
	r := release.Render(t, options)
	got := flags(workload(t, r, participating))
	for flag, want := range map[string]string{
		"sip-advertise": "$(POD_NAME).example.org:15060", "media-advertise": "media.$(POD_NAME).example.org",
		"replica": "$(POD_NAME)", "network-advertise": "$(POD_IP)", "max-expires": "4000000", "log-format": "text",
	} {
		if got[flag] != want {
			t.Errorf("--%s=%s, want %s", flag, got[flag], want)
		}
	}
	if got := release.Get[*corev1.Service](t, r, participating+"-1").Annotations["hostname"]; got != participating+"-1.example.org" {
		t.Errorf("annotation %q", got)
	}
}

func TestHostNetworkIsAnOption(t *testing.T) {
	for _, values := range []string{monitoring, production, hostNetwork} {
		for _, w := range release.Render(t, values).Workloads() {
			if got := w.Template.Spec.HostNetwork; got != (values == hostNetwork && w.Name == participating) {
				t.Errorf("%s: %s has hostNetwork %t", values, w.Name, got)
			}
		}
	}
	r := release.Render(t, hostNetwork)
	w := workload(t, r, participating)
	if got := flags(w); len(public(r)) != 0 || w.Template.Spec.DNSPolicy != corev1.DNSClusterFirstWithHostNet || got["http"] != "$(POD_IP):8081" || got["network"] != "$(POD_IP):5070" {
		t.Errorf("%d load balancers, DNS policy %q, flags %v", len(public(r)), w.Template.Spec.DNSPolicy, got)
	}
}
