package settings

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"
	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"
)

func newFlags() *pflag.FlagSet {
	flags := pflag.NewFlagSet("up", pflag.ContinueOnError)
	for _, name := range []string{"config", "domain", "data", "oidc-issuer"} {
		flags.String(name, "", "")
	}
	flags.Bool("help", false, "")
	flags.Bool("trunk", false, "")
	flags.Int("replicas", 1, "")
	flags.Duration("hang-time", time.Second, "")
	flags.StringArray("peer", []string{"default"}, "")
	return flags
}

// changed returns what was set, but for the file's name.
func changed(flags *pflag.FlagSet) string {
	var set []string
	flags.VisitAll(func(flag *pflag.Flag) {
		if flag.Changed && flag.Name != ConfigFlag {
			set = append(set, flag.Name+"="+flag.Value.String())
		}
	})
	return strings.Join(set, " ")
}

func run(t *testing.T, file string, environ []string, args ...string) (result, warnings string, err error) {
	t.Helper()
	path, flags := filepath.Join(t.TempDir(), "up.yaml"), newFlags()
	if err := os.WriteFile(path, []byte(file), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := flags.Parse(args); err != nil {
		t.Fatal(err)
	}
	var warn strings.Builder
	err = Apply(flags, append(environ, "MCPTT_CONFIG="+path), &warn)
	return changed(flags), warn.String(), err
}

func TestFlagBeatsVariableBeatsFile(t *testing.T) {
	got, _, err := run(t, "domain: file\ndata: file\noidc-issuer: file\npeer: [file]",
		[]string{"MCPTT_DOMAIN=variable", "MCPTT_DATA=a=b\r\n", "MCPTT_OIDC_ISSUER=", "MCPTT_PEER=variable", "MCPTT_TRUNK=on", "MCPTT_HELP=true"},
		"--domain=flag")
	if want := "data=a=b domain=flag oidc-issuer=file peer=[variable] trunk=true"; err != nil || got != want {
		t.Errorf("got %q, %v; want %q", got, err, want)
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	const plain = "data: Zürich\r\ntrunk: true\r\n"
	utf16 := func(order unicode.Endianness) string {
		text, _ := unicode.UTF16(order, unicode.UseBOM).NewEncoder().String(plain)
		return text
	}
	for file, want := range map[string]string{
		plain:                          "data=Zürich trunk=true",
		"\ufeff" + plain:               "data=Zürich trunk=true",
		utf16(unicode.LittleEndian):    "data=Zürich trunk=true",
		utf16(unicode.BigEndian):       "data=Zürich trunk=true",
		"---\n" + plain + "---\n":      "data=Zürich trunk=true",
		"":                             "",
		"# nothing\ndomain:\n":         "",
		"trunk: Yes\ndomain: no":       "domain=no trunk=true",
		"trunk: off":                   "trunk=false",
		"OIDC_Issuer: x\ndata: 1.10":   "data=1.10 oidc-issuer=x",
		"replicas: 010\nhang_time: 1m": "hang-time=1m0s replicas=10",
		"peer:\n- a,b\n- c":            `peer=["a,b",c]`,
		"peer: a":                      "peer=[a]",
		"peer: []":                     "peer=[]",
		"domain: &d x\npeer: [*d]":     "domain=x peer=[x]",
	} {
		if got, _, err := run(t, file, nil); err != nil || got != want {
			t.Errorf("%q: got %q, %v; want %q", file, got, err, want)
		}
	}
}

func TestBadFiles(t *testing.T) {
	for file, want := range map[string]string{
		"data: x\ndomian: y":             `line 2: unknown key "domian"; the nearest is "domain"`,
		"oidc-issuer: a\noidc_issuer: b": `line 2: key "oidc_issuer" repeats "oidc-issuer" of line 1`,
		"config: other.yaml":             `line 1: key "config": one settings file`,
		"\nhang-time: 30":                "line 2: hang-time: not a valid duration",
		"trunk: maybe":                   "line 1: trunk: not a valid bool",
		"domain: [a]":                    "line 1: domain: expected one value",
		"peer: {a: b}":                   "line 1: peer: expected a list",
		"peer: [[a]]":                    "line 1: peer: expected a list",
		"domain=x":                       `line 1: expected lines of "key: value"`,
		"data: a\n---\ndomain: b":        "line 3: a second YAML document",
		"domain: x\ndata: Z\xfcrich":     "line 2: unknown encoding",
		"domain: x\ndata: a: b":          "yaml: line 2",
	} {
		if _, _, err := run(t, file, nil); err == nil || !strings.Contains(err.Error(), "up.yaml: "+want) {
			t.Errorf("%q: got %v, want %q", file, err, want)
		}
	}
	if _, _, err := run(t, "", nil, "--config=absent.yaml"); err == nil || !strings.Contains(err.Error(), "absent.yaml") {
		t.Errorf("absent file: %v", err)
	}
}

func TestVariables(t *testing.T) {
	if _, _, err := run(t, "", []string{"MCPTT_REPLICAS=two"}); err == nil || !strings.HasPrefix(err.Error(), "MCPTT_REPLICAS: not a valid int") {
		t.Errorf("bad value: %v", err)
	}
	for name, meant := range map[string]string{
		"DOMIAN": "DOMAIN", "DAAT": "DATA", "OIDCISUER": "OIDC_ISSUER", "data": "DATA",
		"NATS": "", "TESTDATA": "", "SERVICE_HOST": "", "PORT": "",
	} {
		want := ""
		if meant != "" {
			want = "warning: MCPTT_" + name + " is not a setting and is ignored; did you mean MCPTT_" + meant + "?\n"
		}
		if got, warnings, err := run(t, "", []string{"MCPTT_" + name + "=secret"}); err != nil || got != "" || warnings != want {
			t.Errorf("%s: set %q, warned %q, %v", name, got, warnings, err)
		}
	}
}

type sample struct {
	Domain   string   `yaml:"domain"`
	Replicas int      `yaml:"replicas"`
	Trunk    bool     `yaml:"trunk"`
	Peer     []string `yaml:"peer"`
}

func load(content []byte) (s sample, err error) {
	flags, known := pflag.NewFlagSet("", pflag.ContinueOnError), map[string]*pflag.Flag{}
	flags.StringVar(&s.Domain, "domain", "", "")
	flags.IntVar(&s.Replicas, "replicas", 0, "")
	flags.BoolVar(&s.Trunk, "trunk", false, "")
	flags.StringArrayVar(&s.Peer, "peer", nil, "")
	flags.VisitAll(func(flag *pflag.Flag) { known[flag.Name] = flag })
	err = applyYAML(known, content)
	s.Peer = append([]string(nil), s.Peer...)
	return s, err
}

func roundTrip(t interface{ Fatalf(string, ...any) }, want sample) {
	content, _ := yaml.Marshal(want)
	want.Peer = append([]string(nil), want.Peer...)
	if got, err := load(content); err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("%q gave %#v, %v; want %#v", content, got, err, want)
	}
}

func TestRoundTrip(t *testing.T) {
	text := rapid.Map(rapid.String(), strings.TrimSpace)
	rapid.Check(t, func(t *rapid.T) {
		roundTrip(t, sample{text.Draw(t, "domain"), rapid.Int().Draw(t, "replicas"), rapid.Bool().Draw(t, "trunk"), rapid.SliceOf(text).Draw(t, "peer")})
	})
}

func FuzzFile(f *testing.F) {
	f.Add([]byte("domain: &a mc.example\nreplicas: 2\ntrunk: yes\npeer:\n- *a\n- 'b'\n"))
	f.Fuzz(func(t *testing.T, content []byte) {
		if s, err := load(content); err == nil {
			roundTrip(t, s)
		}
	})
}
