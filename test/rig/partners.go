package rig

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// Partner is an entry in a system's table of partners.
type Partner struct {
	Domain, Aid string
	// IP is where its requests come from. Its functions are there too, unless their addresses are given.
	IP                                         string
	Participating, Controlling, NonControlling string
	Groups                                     []string
}

// Network returns the --network with which "mcptt up" is that partner.
func (p Partner) Network() string { return p.IP + ":15070" }

// Partners writes the file for --partners.
func Partners(t testing.TB, partners ...Partner) string {
	t.Helper()
	text, path := "partners:\n", filepath.Join(t.TempDir(), "partners.yaml")
	for _, p := range partners {
		functions := []string{p.Participating, p.Controlling, p.NonControlling}
		for i := range functions {
			if functions[i] == "" {
				functions[i] = fmt.Sprint(p.IP, ":", 15070+i)
			}
		}
		text += fmt.Sprintf("- {domain: %s, mutual-aid: %s, addresses: [%s], participating: %q, controlling: %q, non-controlling: %q, groups: [%s]}\n",
			p.Domain, p.Aid, p.IP, functions[0], functions[1], functions[2], strings.Join(p.Groups, ", "))
	}
	Must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}
