package chart_test

import (
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"

	"github.com/mcptt/mcptt/tools/helm/release"
)

func TestBadValuesAreRefusedByName(t *testing.T) {
	const access = "services.participating.access."
	for setting, cause := range map[string]string{
		"domian=x":                                     "domian",
		"domain=a b":                                   "/domain",
		"domain=other.example":                         "documents.configMaps",
		"peers={everyone}":                             "/peers/0",
		"image.pullPolicy=Sometimes":                   "/image/pullPolicy",
		"redis.url=redis://x":                          "'url'",
		"tls.sipOnly=true":                             "need tls.secret",
		"kms.url=https://kms":                          "kms.tokenSecrets",
		"kms.url=http://kms":                           "/kms/url",
		"nats.tls.clientSecret=nats":                   "nats.urlSecret",
		"oidc.audience=mcptt":                          "oidc.issuer",
		"oidc.consoleClientID=wall":                    "needs oidc.issuer",
		"defaults.replicas.min=0":                      "/defaults/replicas/min",
		"defaults.resources.limits.memory=1GB":         "/limits/memory",
		"defaults.settings.redis=redis://x":            "redis.urlSecret",
		"monitoring.serviceMonitor.enabled=true":       "networkPolicy.monitoring",
		"services.controlling.replica.min=2":           "'replica'",
		"services.controlling.replicas.min=7":          "above replicas.max",
		"services.controlling.uses={oidc,reddis}":      "reddis is not a service",
		"services.controlling.hostNetwork=true":        "nodeCIDRs",
		"services.controlling.httpPort=5080":           "5080/TCP is used twice",
		"services.controlling.adminPort=9080":          "9080/TCP is used twice",
		"services.controlling.uses={redis,nats}":       "adminPort needs oidc",
		"partners.systems[0].domain=police.example":    "addresses",
		"partners.service.type=NodePort":               "/partners/service/type",
		"services.controller.replicas.min=3":           "/services/controller",
		access + "sipPort=80":                          "/access/sipPort",
		access + "sipHost=$(POD).example.org":          "/access/sipHost",
		access + "mediaPorts.count=1":                  "/mediaPorts/count",
		access + "mediaPorts.first=65530":              "past 65535",
		access + "mediaPorts.first=20995":              "21000/UDP is used twice",
		access + "pods[0].sipHost=203.0.113.1":         "an entry for each",
		access + "service.externalTrafficPolicy=Other": "externalTrafficPolicy",
	} {
		if _, err := release.Helm("template", release.Name, release.Chart, "--set", setting); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: got %v, want %q", setting, err, cause)
		}
	}
}

func TestBadPartnersAreRefusedByName(t *testing.T) {
	for setting, cause := range map[string]string{"domain=MC.example": "our own domain", "ca=police.crt": "partners.secret", "mutual-aid=full": "/mutual-aid", "controlling=host": "/controlling", "addresses={192.0.2.1}": "/addresses/0"} {
		if _, err := release.Helm("template", release.Name, release.Chart, partners, "--set", "partners.systems[0]."+setting); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: got %v, want %q", setting, err, cause)
		}
	}
}

func TestProductionRunsNoTrialParts(t *testing.T) {
	r := release.Render(t, production)
	if secrets, workloads := release.All[*corev1.Secret](r), r.Workloads(); len(secrets) != 0 || len(workloads) != 4 {
		t.Errorf("%d Secrets and %d workloads", len(secrets), len(workloads))
	}
}

func TestLongReleaseNamesFitAndDiffer(t *testing.T) {
	var names []string
	for _, last := range []string{"a", "b"} {
		r := must(release.Decode(must(release.Helm("template", strings.Repeat("x", 52)+last, release.Chart))))
		checkNames(t, r)
		names = append(names, r[0].GetName())
	}
	if names[0] == names[1] {
		t.Errorf("two releases share %s", names[0])
	}
}

func TestAServiceIsAddedByValuesAlone(t *testing.T) {
	r := release.Render(t, "--set-json", `services.recorder={"uses": ["redis", "nats", "gms-adapter"], "httpPort": 8085,
		"network": {"sipPort": 5100, "grpcPort": 9100, "mediaPorts": {"first": 24000, "count": 3}}}`)
	added := workload(t, r, release.Prefix+"recorder")
	checkNames(t, r)
	checkServices(t, r)
	checkScaling(t, r, added)
	checkListeners(t, r, added)
	checkReferences(t, r, added)
	sip := corev1.ContainerPort{ContainerPort: 5070, Protocol: corev1.ProtocolTCP}
	if !admitted(r, source{labels: added.Template.Labels}, workload(t, r, participating), sip) {
		t.Error("it cannot reach the participating function")
	}
}

func TestAServiceCanEmptyADefault(t *testing.T) {
	r := release.Render(t, hostNetwork, "--set-json", `defaults.hostNetwork=true,services.controlling.hostNetwork=false,services.controlling.spreadOver=[]`)
	if pod := workload(t, r, release.Prefix+"controlling").Template.Spec; pod.HostNetwork || len(pod.TopologySpreadConstraints) > 0 {
		t.Errorf("hostNetwork %t, spread %v", pod.HostNetwork, pod.TopologySpreadConstraints)
	}
}
