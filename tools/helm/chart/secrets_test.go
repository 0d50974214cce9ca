package chart_test

import (
	"reflect"
	"slices"
	"strings"
	"testing"

	"helm.sh/helm/v4/pkg/chart/common"
	"helm.sh/helm/v4/pkg/chart/common/util"
	"helm.sh/helm/v4/pkg/chart/loader"
	"helm.sh/helm/v4/pkg/engine"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/client-go/dynamic"
	"k8s.io/client-go/dynamic/fake"
	"k8s.io/client-go/kubernetes/scheme"

	"github.com/mcptt/mcptt/tools/helm/release"
)

// cluster answers the templates' lookups of Secrets.
type cluster []runtime.Object

func (c cluster) GetClientFor(_, _ string) (dynamic.NamespaceableResourceInterface, bool, error) {
	return fake.NewSimpleDynamicClient(scheme.Scheme, c...).Resource(corev1.SchemeGroupVersion.WithResource("secrets")), true, nil
}

// apply returns the Secrets that the cluster has after an installation or upgrade.
func (c cluster) apply() (after cluster) {
	chart := must(loader.Load(release.Chart))
	values := must(util.ToRenderValues(chart, nil, common.ReleaseOptions{Name: release.Name, Namespace: release.Namespace}, nil))
	files := must(engine.RenderWithClientProvider(chart, values, c))
	for _, secret := range release.All[*corev1.Secret](must(release.Decode([]byte(strings.TrimSpace(files["mcptt/templates/trial.yaml"] + files["mcptt/templates/keys.yaml"]))))) {
		after = append(after, secret)
	}
	return after
}

func TestTrialSecretsAreOwnAndSurviveAnUpgrade(t *testing.T) {
	first, other := cluster{}.apply(), cluster{}.apply()
	if len(first) != 5 {
		t.Fatalf("%d Secrets; want those of the token key, Redis, NATS, mutual TLS and the SPK", len(first))
	}
	for i := range first {
		if reflect.DeepEqual(first[i], other[i]) {
			t.Errorf("two installations share %v", first[i])
		}
	}
	if !reflect.DeepEqual(first.apply(), first) {
		t.Error("an upgrade changed a Secret")
	}
}

func TestNoPodGetsTheSigningKey(t *testing.T) {
	r := release.Render(t)
	for _, w := range r.Workloads() {
		for _, volume := range w.Template.Spec.Volumes {
			if volume.Secret == nil {
				continue
			}
			if slices.Contains([]string{release.Prefix + "mtls", release.Prefix + "spk"}, volume.Secret.SecretName) {
				continue
			}
			if items := volume.Secret.Items; len(items) != 1 || items[0].Key != "public.pem" {
				t.Errorf("%s mounts %v", w.Name, volume.Secret)
			}
		}
	}
}
