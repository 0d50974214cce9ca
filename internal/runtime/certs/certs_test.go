package certs

import (
	"bytes"
	"crypto/x509"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"pgregory.net/rapid"
)

const name = "services.test"

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// set is the text of a CA, a certificate and its key.
type set [3][]byte

func issue(a *Authority, host string) set {
	files := must(a.Issue("leaf", host))
	return set{must(os.ReadFile(files.CA)), must(os.ReadFile(files.Cert)), must(os.ReadFile(files.Key))}
}

func (s set) chain() []*x509.Certificate { return must(certificates(s[1])) }

// mount puts a set in place as the kubelet does a Secret: in a new folder, to which a link is turned.
func (s set) mount(t *testing.T, dir string) Files {
	t.Helper()
	version, paths := t.TempDir(), [3]string{}
	for i, file := range [...]string{"ca.crt", "tls.crt", "tls.key"} {
		paths[i] = filepath.Join(dir, file)
		_ = os.Symlink(filepath.Join("..data", file), paths[i]) // it is there from the first time on
		if s[i] != nil {
			must(0, os.WriteFile(filepath.Join(version, file), s[i], 0o600))
		}
	}
	must(0, os.Symlink(version, filepath.Join(dir, "..new")))
	must(0, os.Rename(filepath.Join(dir, "..new"), filepath.Join(dir, "..data")))
	return Files{paths[0], paths[1], paths[2]}
}

func metric(registry *prometheus.Registry, family string) (values []float64) {
	for _, f := range must(registry.Gather()) {
		for _, m := range f.GetMetric() {
			if f.GetName() == family {
				values = append(values, m.GetCounter().GetValue()+m.GetGauge().GetValue())
			}
		}
	}
	return values
}

func TestOnlyAGoodRenewalIsTaken(t *testing.T) {
	ours, theirs := must(OpenAuthority(t.TempDir())), must(OpenAuthority(t.TempDir()))
	first, next, foreign := issue(ours, name), issue(ours, name), issue(theirs, name)
	for _, c := range []struct {
		files set
		cause string
	}{
		{set{next[0], next[1], first[2]}, "does not match"},
		{set{next[0], next[1][:200], next[2]}, "tls.crt is cut short"},
		{set{next[0], slices.Concat(next[1], next[0][:9]), next[2]}, "tls.crt is cut short"},
		{set{slices.Concat(next[0], foreign[0][:200]), next[1], next[2]}, "ca.crt is cut short"},
		{set{{}, next[1], next[2]}, "ca.crt holds no PEM certificate"},
		{set{next[0], next[1], next[2][:100]}, "key"},
		{set{next[0], next[1], nil}, "read the key: no such file"},
		{set{next[0], foreign[1], foreign[2]}, "unknown authority"},
		{issue(ours, "other.test"), "not services.test"},
	} {
		var log bytes.Buffer
		dir, registry := t.TempDir(), prometheus.NewRegistry()
		source := must(OpenMutual(first.mount(t, dir), name))
		NewMonitor(slog.New(slog.NewTextHandler(&log, nil)), registry).Watch("services", source)
		shows := func(s set) bool { return must(source.ClientCertificate(nil)).Leaf.Equal(s.chain()[0]) }

		if _, err := OpenMutual(c.files.mount(t, dir), name); err == nil || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("at the start: got %v, want %q", err, c.cause)
		}
		if !shows(first) || source.Verify(next.chain(), name) != nil {
			t.Errorf("%s: the last good set is not in force", c.cause)
		}
		if strings.Count(log.String(), "level=ERROR") != 1 || !strings.Contains(log.String(), c.cause) || metric(registry, "mcptt_tls_reload_failures_total")[0] != 1 {
			t.Errorf("%s must be logged and counted once: %s", c.cause, &log)
		}
		if foreign.mount(t, dir); !shows(foreign) || source.Verify(first.chain(), name) == nil {
			t.Errorf("%s: a good set is not taken after it", c.cause)
		}
		want := []float64{float64(must(certificates(foreign[0]))[0].NotAfter.Unix()), float64(foreign.chain()[0].NotAfter.Unix())}
		if got := metric(registry, "mcptt_tls_expiry_timestamp_seconds"); !slices.Equal(got, want) {
			t.Errorf("expiry %v, want %v", got, want)
		}
	}
}

func TestAKeyGivenForItsFileIsNotQuoted(t *testing.T) {
	files := must(must(OpenAuthority(t.TempDir())).Issue("leaf", name))
	files.Key = string(must(os.ReadFile(files.Key)))
	if _, err := Open(files); err == nil || strings.Contains(err.Error(), "PRIVATE") {
		t.Error(err)
	}
}

// A file that ends just after a certificate cannot be told from a whole one.
func TestABundleThatIsCutInACertificateIsRefused(t *testing.T) {
	s := issue(must(OpenAuthority(t.TempDir())), name)
	bundle := slices.Concat(s[1], s[0])
	rapid.Check(t, func(t *rapid.T) {
		text := bundle[:rapid.IntRange(0, len(bundle)).Draw(t, "length")]
		_, err := certificates(text)
		if whole := bytes.HasSuffix(bytes.TrimSpace(text), []byte("END CERTIFICATE-----")); whole != (err == nil) {
			t.Fatalf("%v for\n%s", err, text)
		}
	})
}
