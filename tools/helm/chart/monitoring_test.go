package chart_test

import (
	"io/fs"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"

	"github.com/mcptt/mcptt/tools/helm/release"
)

func TestEachServiceIsScrapedOnce(t *testing.T) {
	r := release.Render(t, monitoring)
	monitor := release.All[*release.ServiceMonitor](r)[0]
	var scraped []string
	for _, service := range release.All[*corev1.Service](r) {
		if matches(&monitor.Spec.Selector, service.Labels) && service.Spec.Ports[0].Name == monitor.Spec.Endpoints[0].Port {
			scraped = append(scraped, strings.TrimPrefix(service.Name, release.Prefix))
		}
	}
	if slices.Sort(scraped); !slices.Equal(scraped, []string{"controlling", "gms-adapter", "non-controlling", "participating"}) || monitor.Labels["release"] != "prometheus" {
		t.Errorf("scrapes %v, and has the labels %v", scraped, monitor.Labels)
	}
	if r := release.Render(t); len(release.All[*release.ServiceMonitor](r))+len(release.All[*release.PrometheusRule](r)) > 0 {
		t.Error("the defaults need the Prometheus operator")
	}
}

func TestAlertsUseMetricsThatExist(t *testing.T) {
	var code strings.Builder
	root := os.DirFS(release.Root)
	for _, dir := range []string{"internal", "services"} {
		if err := fs.WalkDir(root, dir, func(name string, _ fs.DirEntry, err error) error {
			if strings.HasSuffix(name, ".go") && !strings.HasSuffix(name, "_test.go") {
				code.Write(must(fs.ReadFile(root, name)))
			}
			return err
		}); err != nil {
			t.Fatal(err)
		}
	}
	series := regexp.MustCompile(`(\w+?)(?:_bucket)?\{namespace="` + release.Namespace + `",job=`)
	for _, rule := range release.All[*release.PrometheusRule](release.Render(t, monitoring))[0].Spec.Groups[0].Rules {
		used := series.FindAllStringSubmatch(rule.Expr, -1)
		if len(used) == 0 || len(used) < strings.Count(rule.Expr, "mcptt_") || rule.Labels["severity"] == "" || rule.Annotations["summary"] == "" {
			t.Errorf("%s needs a severity, a summary, and series of this release alone: %s", rule.Alert, rule.Expr)
		}
		for _, match := range used {
			if match[1] != "up" && !strings.Contains(code.String(), `"`+match[1]+`"`) {
				t.Errorf("%s: no service has the metric %s", rule.Alert, match[1])
			}
		}
	}
}
