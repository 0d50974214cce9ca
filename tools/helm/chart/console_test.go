package chart_test

import (
	"slices"
	"testing"

	corev1 "k8s.io/api/core/v1"

	"github.com/mcptt/mcptt/tools/helm/release"
)

func TestTheAdminServiceLeadsToTheConsole(t *testing.T) {
	for values, want := range map[string][]string{monitoring: {"admin", "http"}, secure: {"admin", "https"}} {
		var got []string
		for _, port := range release.Get[*corev1.Service](t, release.Render(t, values), release.Prefix+"controlling-admin").Spec.Ports {
			got = append(got, port.TargetPort.StrVal)
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s: the ports are %v, want %v", values, got, want)
		}
	}
	if args := workload(t, release.Render(t, production), release.Prefix+"controlling").Container().Args; !slices.Contains(args, "--console-client-id=mcptt-console") {
		t.Errorf("no client ID in %v", args)
	}
}
