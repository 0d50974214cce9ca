package chart_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/mcptt/mcptt/tools/helm/release"
)

func TestAdapterIsGivenItsServers(t *testing.T) {
	r := release.Render(t, "--set-json", `documents={"gms": {"url": "https://g"}, "cms": {"url": "https://c", "subscribe": "sip:cms@c"}, "caSecret": {"name": "ca"},
		"oauth": {"tokenURL": "https://i", "clientID": "id", "clientSecret": {"name": "oauth"}, "scopes": ["a", "b"]}},networkPolicy.xcap=[{"podSelector": {}}]`)
	container := workload(t, r, release.Prefix+"gms-adapter").Container()
	for _, want := range []string{
		"--gms=https://g", "--cms-subscribe=sip:cms@c", "--upstream-scopes=a,b", "--oidc-issuer=urn:mcptt:local",
		"--upstream-ca=/etc/mcptt/upstream-ca/value", "--upstream-client-secret-file=/etc/mcptt/upstream-secret/value",
	} {
		if !slices.Contains(container.Args, want) {
			t.Errorf("no %s in %v", want, container.Args)
		}
	}
	if len(container.VolumeMounts) != 3 {
		t.Errorf("the authorities, the secret and the issuer's keys are not all in %v", container.VolumeMounts)
	}
}

func TestOnlyTheAdapterHasTheSecretOfTheGroupKeys(t *testing.T) {
	r := release.Render(t, "--set", "documents.gmkSecret.name=gmk")
	for _, service := range []string{"gms-adapter", "participating", "controlling", "non-controlling"} {
		container := workload(t, r, release.Prefix+service).Container()
		named := slices.Contains(container.Args, "--gmk-secret=/etc/mcptt/gmk-secret/value")
		mounted := strings.Contains(fmt.Sprint(container.VolumeMounts), "/etc/mcptt/gmk-secret")
		if want := service == "gms-adapter"; named != want || mounted != want {
			t.Errorf("%s has %v and %v", service, container.Args, container.VolumeMounts)
		}
	}
}
