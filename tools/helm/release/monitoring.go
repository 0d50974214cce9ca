package release

import (
	"fmt"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/yaml"
)

// ServiceMonitor is as much of the Prometheus operator's type as the chart uses.
type ServiceMonitor struct {
	metav1.TypeMeta
	metav1.ObjectMeta `json:"metadata"`
	Spec              struct {
		Selector  metav1.LabelSelector
		Endpoints []struct {
			Port, Path, Interval string
			HonorLabels          bool
		}
	}
}

// PrometheusRule is as much of the Prometheus operator's type as the chart uses.
type PrometheusRule struct {
	metav1.TypeMeta
	metav1.ObjectMeta `json:"metadata"`
	Spec              struct {
		Groups []struct {
			Name  string
			Rules []struct {
				Alert, Expr, For    string
				Labels, Annotations map[string]string
			}
		}
	}
}

func decodeMonitoring(document []byte) (object metav1.Object, err error) {
	var meta metav1.TypeMeta
	if err := yaml.Unmarshal(document, &meta); err != nil {
		return nil, err
	}
	switch kind := meta.APIVersion + " " + meta.Kind; kind {
	case "monitoring.coreos.com/v1 ServiceMonitor":
		object = new(ServiceMonitor)
	case "monitoring.coreos.com/v1 PrometheusRule":
		object = new(PrometheusRule)
	default:
		return nil, fmt.Errorf("unknown kind %s", kind)
	}
	return object, yaml.UnmarshalStrict(document, object)
}
