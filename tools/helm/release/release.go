// Package release renders the chart for its tests, and decodes the result strictly.
// It expects to be run from a folder beside its own, with the programs in bin/ built.
package release

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"slices"
	"strings"
	"testing"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"k8s.io/apimachinery/pkg/util/yaml"
	"k8s.io/client-go/kubernetes/scheme"
)

// Paths, and what the release is installed as.
const (
	Root      = "../../.."
	Chart     = Root + "/deploy/k8s/mcptt"
	Name      = "ptt"
	Namespace = "radio"
	// Prefix begins the name of every object.
	Prefix = Name + "-mcptt-"
)

// Helm runs helm with no cluster, and returns what it prints.
func Helm(args ...string) ([]byte, error) {
	var complaints bytes.Buffer
	cmd := exec.Command(Root+"/bin/helm", append(args, "--namespace", Namespace)...)
	cmd.Env, cmd.Stderr = append(cmd.Environ(), "KUBECONFIG=/dev/null"), &complaints
	output, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("helm: %w: %s%s", err, output, &complaints)
	}
	return output, nil
}

// Release is the objects that an installation makes.
type Release []metav1.Object

// Render returns the release for helm's --set and --values arguments.
func Render(t *testing.T, args ...string) Release {
	t.Helper()
	text, err := Helm(append([]string{"template", Name, Chart}, args...)...)
	if err != nil {
		t.Fatal(err)
	}
	r, err := Decode(text)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

// Decode reads YAML documents. An unknown kind, or an unknown or repeated field, is an error.
func Decode(text []byte) (r Release, err error) {
	decoder := serializer.NewCodecFactory(scheme.Scheme, serializer.EnableStrict).UniversalDeserializer()
	documents := yaml.NewYAMLReader(bufio.NewReader(bytes.NewReader(text)))
	for {
		document, err := documents.Read()
		if errors.Is(err, io.EOF) {
			return r, nil
		} else if err != nil {
			return nil, err
		}
		var object metav1.Object
		decoded, _, err := decoder.Decode(document, nil, nil)
		if runtime.IsNotRegisteredError(err) {
			object, err = decodeMonitoring(document)
		} else {
			object, _ = decoded.(metav1.Object)
		}
		if err != nil {
			return nil, fmt.Errorf("%w in\n%s", err, document)
		}
		r = append(r, object)
	}
}

// All returns the objects of one type.
func All[T metav1.Object](r Release) (all []T) {
	for _, object := range r {
		if typed, is := object.(T); is {
			all = append(all, typed)
		}
	}
	return all
}

// Get returns an object, and fails the test without it.
func Get[T metav1.Object](t *testing.T, r Release, name string) T {
	t.Helper()
	all := All[T](r)
	i := slices.IndexFunc(all, func(object T) bool { return object.GetName() == name })
	if i < 0 {
		t.Fatalf("there is no %T named %s", *new(T), name)
	}
	return all[i]
}

// Workload is a Deployment or a StatefulSet.
type Workload struct {
	Kind, Name string
	Replicas   *int32
	Selector   *metav1.LabelSelector
	Template   corev1.PodTemplateSpec
}

// Workloads returns the Deployments and StatefulSets.
func (r Release) Workloads() (all []Workload) {
	for _, d := range All[*appsv1.Deployment](r) {
		all = append(all, Workload{d.Kind, d.Name, d.Spec.Replicas, d.Spec.Selector, d.Spec.Template})
	}
	for _, s := range All[*appsv1.StatefulSet](r) {
		all = append(all, Workload{s.Kind, s.Name, s.Spec.Replicas, s.Spec.Selector, s.Spec.Template})
	}
	return all
}

// Container returns the workload's only container.
func (w Workload) Container() corev1.Container { return w.Template.Spec.Containers[0] }

// Ours tells the MCPTT services from Redis and NATS.
func (w Workload) Ours() bool { return strings.HasPrefix(w.Container().Command[0], "mcptt-") }

// Pod returns one of the pods that the workload's controller would make.
func (w Workload) Pod(index int) *corev1.Pod {
	template := w.Template.DeepCopy()
	pod := &corev1.Pod{TypeMeta: metav1.TypeMeta{APIVersion: "v1", Kind: "Pod"}, ObjectMeta: template.ObjectMeta, Spec: template.Spec}
	pod.Name = fmt.Sprintf("%s-%d", w.Name, index)
	if w.Kind == "StatefulSet" {
		pod.Labels[appsv1.StatefulSetPodNameLabel] = pod.Name
	}
	return pod
}
