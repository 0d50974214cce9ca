package bench

import (
	"errors"
	"fmt"
	"math"
	"os"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/mcptt/mcptt/internal/cli/bench/target"
	"github.com/mcptt/mcptt/internal/cli/serve"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

const maxMembers = 10000

// options are exported so that they can be passed to the soak's own process.
type options struct {
	target.Options
	Listeners, Groups                 int
	Duration, Soak                    time.Duration
	Scale                             float64
	Output, Plot, Profile, WriteFleet string
	// Sized says that --listeners was given, and Isolated that this process is in the soak's network namespace.
	Sized, Isolated bool
}

func (o *options) flags(f *pflag.FlagSet) {
	f.IntVar(&o.Listeners, "listeners", 500, "members who listen, without a scenario; in \"voice\", one size in place of the two")
	f.DurationVar(&o.Duration, "duration", 20*time.Second, "how long each measurement takes")
	f.Float64Var(&o.Scale, "scale", 1, "`factor` for the numbers of members, groups and users in a scenario")
	f.IntVar(&o.Groups, "groups", 0, "in \"load\", measure at `N` busy groups without searching for the highest load")
	f.DurationVar(&o.Soak, "soak-time", 20*time.Minute, "how long \"soak\" places calls")
	f.StringVarP(&o.Output, "output", "o", "table", "table or json")
	f.StringVar(&o.Plot, "plot", "", "SVG `file` in which \"load\" draws the delays against the load")
	f.StringVar(&o.Profile, "profile", "", "`folder` for CPU and heap profiles of the services")
	f.BoolVar(&o.Encrypt, "encrypt", false, "use TLS, and protect media, floor control and XML")
	f.StringVar(&o.Redis, "redis", "", "`URL` of a scratch Redis, on which each service then runs as a process of its own; with --servers, only read for its CPU and memory")
	f.IntVar(&o.Replicas, "replicas", 1, "processes of each service, with --redis")
	f.StringVar(&o.Domain, "domain", serve.DefaultDomain, "the system's domain")
	f.StringVar(&o.WriteFleet, "write-fleet", "", "write the scenarios' documents to this `folder`, and measure nothing")
	f.StringSliceVar(&o.Servers, "servers", nil, "`host:port` of each participating function of your own system (default: start \"mcptt up\")")
	f.StringSliceVar(&o.Metrics, "metrics", nil, "`URL` of the /metrics of each process of that system")
	f.StringVar(&o.TokenCommand, "token-command", "", "shell `command` that reads an MCPTT ID from each line, and prints an access token for each")
	f.StringVar(&o.KMS, "kms", "", "`URL` of that system's KMS, with --encrypt")
	f.StringVar(&o.XCAPRoot, "xcap-root", "", "`URL` of that system's documents, with --encrypt")
	f.StringVar(&o.CAFile, "ca", "", "`file` of the authorities that sign that system's certificates (default: this machine's)")
}

func (o *options) check(f *pflag.FlagSet, scenarios bool) error {
	o.Sized = f.Changed("listeners") || !scenarios
	_, badDomain := ident.ServicesOf(o.Domain)
	for _, rule := range []struct {
		broken bool
		text   string
	}{
		{o.Listeners < 1 || o.Listeners >= maxMembers || o.Duration < time.Second, "--listeners must be from 1 to 9999, and --duration at least 1s"},
		{!(o.Scale > 0 && o.Scale <= 10), "--scale must be above 0, and at most 10"},
		{o.Groups < 0 || o.Groups == 1, "--groups must be at least 2"},
		{o.Soak < time.Second, "--soak-time must be at least 1s"},
		{o.Output != "table" && o.Output != "json", "--output must be table or json"},
		{badDomain != nil, "--domain must be a domain name"},
		{o.Replicas < 1 || f.Changed("replicas") && (o.Redis == "" || !o.Own()), "--replicas must be at least 1, needs --redis, and does not go with --servers"},
		{o.Own() && (len(o.Metrics) > 0 || o.TokenCommand+o.KMS+o.XCAPRoot+o.CAFile != ""), "--metrics, --token-command, --kms, --xcap-root and --ca need --servers"},
		{!o.Own() && o.TokenCommand == "", "--servers needs --token-command"},
		{!o.Own() && o.Profile != "", "--profile does not go with --servers"},
		{!o.Own() && (o.Encrypt != (o.KMS != "") || o.Encrypt != (o.XCAPRoot != "")), "with --servers, --encrypt, --kms and --xcap-root go together"},
	} {
		if rule.broken {
			return errors.New(rule.text)
		}
	}
	if o.Profile != "" {
		if err := os.MkdirAll(o.Profile, 0o750); err != nil {
			return fmt.Errorf("--profile: %w", err)
		}
	}
	return nil
}

func (o options) describe() string {
	switch {
	case !o.Own():
		return strings.Join(o.Servers, ", ")
	case o.Redis != "":
		return fmt.Sprintf("separate services on Redis, %d of each", o.Replicas)
	}
	return "mcptt up"
}

// scaled returns a full size by --scale, and at least two.
func (o options) scaled(full int) int { return max(2, int(math.Round(float64(full)*o.Scale))) }

// members is scaled, within what a group can have beside its caller.
func (o options) members(full int) int { return min(o.scaled(full), maxMembers-1) }
