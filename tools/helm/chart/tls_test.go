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

func TestEachServiceGetsOnlyTheKeysThatItNeeds(t *testing.T) {
	const all, function = "nats-ca nats-client ptt-mcptt-mtls ", "partners ptt-mcptt-spk redis-ca redis-client "
	r := release.Render(t, secure)
	for service, want := range map[string]string{
		"participating":   all + function + "ptt-mcptt-token public ims kms p-token",
		"controlling":     all + function + "ptt-mcptt-token public",
		"non-controlling": all + function,
		"gms-adapter":     all + "ptt-mcptt-token public kms g-token ptt-mcptt-gmk",
	} {
		var got []string
		for _, volume := range workload(t, r, release.Prefix+service).Template.Spec.Volumes {
			if volume.Secret != nil {
				got = append(got, volume.Secret.SecretName)
			}
		}
		if slices.Sort(got); !slices.Equal(got, slices.Sorted(strings.FieldsSeq(want))) {
			t.Errorf("%s mounts %v", service, got)
		}
	}
	for _, port := range release.Get[*corev1.Service](t, r, participating+"-0").Spec.Ports {
		if port.Port == 5060 {
			t.Error("plain SIP is open")
		}
	}
	table := release.Get[*corev1.ConfigMap](t, r, release.Prefix+"partners").Data["partners.yaml"]
	for _, want := range []string{"cert: /etc/mcptt/partner-keys/tls.crt", "ca: /etc/mcptt/partner-keys/police.crt", "spk: /etc/mcptt/partner-keys/police.spk"} {
		if !strings.Contains(table, want) {
			t.Errorf("no %q in %s", want, table)
		}
	}
}

func TestProtectionBetweenServicesCanBeSwitchedOff(t *testing.T) {
	for _, w := range release.Render(t, "--set", "mutualTLS.enabled=false,spk.enabled=false").Workloads() {
		if line := strings.Join(w.Container().Args, " "); strings.Contains(line, "--mtls") || strings.Contains(line, "--spk") {
			t.Errorf("%s has %s", w.Name, line)
		}
	}
}

// Both are read before the store is opened, so a complaint about the store shows that they were accepted.
func TestTheServicesAcceptTheDefaultCertificateAndSPK(t *testing.T) {
	r, dir := release.Render(t), t.TempDir()
	mute := httptest.NewServer(nil)
	defer mute.Close()
	given := flags(workload(t, r, release.Prefix+"non-controlling"))
	args := []string{"--mtls-name", given["mtls-name"], "--http", "127.0.0.1:0", "--redis", "none://", "--nats", "nats://" + mute.Listener.Addr().String(), "--gms-adapter", mute.Listener.Addr().String()}
	for flag, secret := range map[string]string{"mtls-ca": "mtls", "mtls-cert": "mtls", "mtls-key": "mtls", "spk": "spk"} {
		file := filepath.Join(dir, flag)
		if err := os.WriteFile(file, release.Get[*corev1.Secret](t, r, release.Prefix+secret).Data[filepath.Base(given[flag])], 0o600); err != nil {
			t.Fatal(err)
		}
		args = append(args, "--"+flag, file)
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	if output, _ := exec.CommandContext(ctx, release.Root+"/bin/mcptt-non-controlling", args...).CombinedOutput(); !strings.Contains(string(output), "--redis: ") { // the output tells
		t.Errorf("%s", output)
	}
}

// An upgrade keeps the certificate only if this is the name that it is given.
func TestTheDefaultCertificateIsKeptWithItsName(t *testing.T) {
	r := release.Render(t, "--set", "mutualTLS.name=other.example")
	if name := release.Get[*corev1.Secret](t, r, release.Prefix+"mtls").Data["name"]; string(name) != "other.example" {
		t.Errorf("it is kept for %q", name)
	}
}
