package chart_test

import (
	"context"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"

	"github.com/mcptt/mcptt/tools/helm/release"
)

func functions() []string { return []string{"participating", "controlling", "non-controlling"} }

func TestAPartnerReachesSIPAndPlainMediaAlone(t *testing.T) {
	r := release.Render(t, partners)
	for _, w := range r.Workloads() {
		for _, port := range w.Container().Ports {
			internal := port.Name == "network-0" || port.Name == "network-grpc"
			want := strings.HasPrefix(port.Name, "access-") || strings.HasPrefix(port.Name, "network-") && !internal
			if got := admitted(r, source{address: "192.0.2.15"}, w, port); got != want {
				t.Errorf("reaches %s %s: %t", w.Name, port.Name, got)
			}
		}
	}
	for _, name := range functions() {
		service := release.Get[*corev1.Service](t, r, release.Prefix+name+"-partners")
		if spec := service.Spec; spec.ExternalTrafficPolicy != corev1.ServiceExternalTrafficPolicyLocal || len(spec.Ports) != 2 ||
			!slices.Equal(spec.LoadBalancerSourceRanges, []string{"192.0.2.0/28"}) || service.Annotations["hostname"] != name+".example.org" {
			t.Errorf("%s: %v", name, service)
		}
	}
}

func TestOtherPartnersRestartTheFunctions(t *testing.T) {
	before := release.Render(t, partners)
	after := release.Render(t, partners, "--set", "partners.systems[0].mutual-aid=none")
	for _, w := range before.Workloads() {
		const checksum = "checksum/partners"
		restarted := w.Template.Annotations[checksum] != workload(t, after, w.Name).Template.Annotations[checksum]
		if _, told := flags(w)["partners"]; restarted != told || told != slices.Contains(functions(), w.Container().Name) {
			t.Errorf("%s has the table: %t, and is restarted: %t", w.Name, told, restarted)
		}
	}
}

// The table is read before the store is opened, so a complaint about the store shows that it was accepted.
func TestTheServicesAcceptTheTable(t *testing.T) {
	table, dir := release.Get[*corev1.ConfigMap](t, release.Render(t, partners), release.Prefix+"partners").Data["partners.yaml"], t.TempDir()
	mute := httptest.NewServer(nil)
	defer mute.Close()
	for domain, cause := range map[string]string{"mc.example": "--redis: ", "police.example": "this system's own"} {
		file := filepath.Join(dir, domain)
		if err := os.WriteFile(file, []byte(table), 0o600); err != nil {
			t.Fatal(err)
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		output, _ := exec.CommandContext(ctx, release.Root+"/bin/mcptt-non-controlling", "--partners", file, "--domain", domain,
			"--http", "127.0.0.1:0", "--nats", "nats://"+mute.Listener.Addr().String(), "--gms-adapter", mute.Listener.Addr().String(), "--redis", "none://").CombinedOutput() // the output tells
		if cancel(); !strings.Contains(string(output), cause) {
			t.Errorf("in %s: %s", domain, output)
		}
	}
}
