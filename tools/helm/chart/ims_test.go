package chart_test

import (
	"testing"

	"github.com/mcptt/mcptt/tools/helm/release"
)

func TestOnlyTheParticipatingFunctionIsToldOfTheCore(t *testing.T) {
	r := release.Render(t, `--set-json=ims={"core": ["192.0.2.1:6060", "scscf.example.org:6060;transport=tcp"], "sources": ["192.0.2.0/28"], "ownResourceSharing": true}`)
	for _, w := range r.Workloads() {
		for flag, want := range map[string]string{
			"ims-core": "192.0.2.1:6060,scscf.example.org:6060;transport=tcp", "ims-core-sources": "192.0.2.0/28", "own-resource-sharing": "true",
		} {
			if w.Name != participating {
				want = ""
			}
			if got := flags(w)[flag]; got != want {
				t.Errorf("%s has --%s=%s, want %q", w.Name, flag, got, want)
			}
		}
	}
}
