// Package settings lets every flag of a command also come from an environment
// variable or a YAML file: --foo-bar, MCPTT_FOO_BAR, foo-bar.
package settings

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/pflag"
)

// ConfigFlag is the flag that names the YAML file. A command that does not define it reads no file.
const ConfigFlag = "config"

const variablePrefix = "MCPTT_"

// Apply fills the flags that the command line left unset, first from environ
// (as from os.Environ), then from the file, and marks them Changed. An empty
// variable, or a key without a value, sets nothing. A variable that looks like
// a misspelt setting is reported to warn.
func Apply(flags *pflag.FlagSet, environ []string, warn io.Writer) error {
	known := map[string]*pflag.Flag{}
	flags.VisitAll(func(flag *pflag.Flag) {
		if flag.Name != "help" && flag.Name != "version" { // these are requests, not settings
			known[flag.Name] = flag
		}
	})
	if err := applyVariables(known, environ, warn); err != nil {
		return err
	}
	config := known[ConfigFlag]
	if config == nil || config.Value.String() == "" {
		return nil
	}
	delete(known, ConfigFlag)
	return applyFile(known, config.Value.String())
}

func applyVariables(known map[string]*pflag.Flag, environ []string, warn io.Writer) error {
	byVariable, values := map[string]*pflag.Flag{}, map[string]string{}
	for name, flag := range known {
		byVariable[strings.ToUpper(strings.ReplaceAll(name, "-", "_"))] = flag
	}
	for _, entry := range environ {
		if rest, ours := strings.CutPrefix(entry, variablePrefix); ours {
			name, value, _ := strings.Cut(rest, "=")
			values[name] = strings.TrimSpace(value) // secrets and env files often bring a line end
		}
	}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		flag := byVariable[name]
		if flag == nil {
			// Other commands, tests and Kubernetes set MCPTT_ variables too.
			spelt := strings.ToUpper(name)
			if meant := nearest(spelt, byVariable); nearMiss(spelt, meant) {
				fmt.Fprintf(warn, "warning: %s%s is not a setting and is ignored; did you mean %[1]s%[3]s?\n", variablePrefix, name, meant)
			}
			continue
		}
		if flag.Changed || values[name] == "" {
			continue
		}
		if err := set(flag, values[name]); err != nil {
			return fmt.Errorf("%s%s: %w", variablePrefix, name, err)
		}
	}
	return nil
}

// set does not quote the value, which may be a secret, as FlagSet.Set would.
func set(flag *pflag.Flag, value string) error {
	if err := flag.Value.Set(respell(flag.Value.Type(), value)); err != nil {
		return fmt.Errorf("not a valid %s: %w", flag.Value.Type(), err)
	}
	flag.Changed = true
	return nil
}

// respell turns what people write into what pflag reads the same way.
func respell(kind, value string) string {
	switch {
	case kind == "bool":
		switch strings.ToLower(value) {
		case "yes", "y", "on":
			return "true"
		case "no", "n", "off":
			return "false"
		}
	case strings.HasPrefix(strings.TrimPrefix(kind, "u"), "int") && strings.Trim(value, "0123456789") == "":
		for len(value) > 1 && value[0] == '0' { // 05060 is not octal
			value = value[1:]
		}
	}
	return value
}
