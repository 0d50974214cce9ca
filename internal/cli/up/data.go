package up

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/pflag"

	"github.com/mcptt/mcptt/internal/cli/serve"
)

// DefaultData is the data folder, below the working folder.
const DefaultData = "mcptt-data"

// DataFlag adds the setting that names the data folder.
func DataFlag(flags *pflag.FlagSet, dir *string, usage string) {
	flags.StringVar(dir, "data", DefaultData, usage)
}

// Addresses is where a system listens. It is kept in the data folder, so that
// other commands find the system, and so that it comes back on the same ports.
type Addresses struct {
	Domain   string    `json:"domain"`
	SIP      string    `json:"sip"`
	SIPS     string    `json:"sips,omitempty"`
	GRPC     string    `json:"grpc"`
	HTTP     string    `json:"http"`
	HTTPS    string    `json:"https,omitempty"`
	KMS      string    `json:"kms,omitempty"`
	Replicas []Replica `json:"replicas,omitempty"`
}

func addressFile(data string) string { return filepath.Join(data, "run", "addresses.json") }

// ReadAddresses returns where the system with this data folder last listened, or the defaults if it never has.
func ReadAddresses(data string) Addresses {
	a := Addresses{Domain: serve.DefaultDomain, SIP: "127.0.0.1:5060", GRPC: "127.0.0.1:50051", HTTP: "127.0.0.1:8080"}
	if text, err := os.ReadFile(addressFile(data)); err == nil {
		_ = json.Unmarshal(text, &a) // it is only a note, and is written again at each start
	}
	return a
}

func (a Addresses) write(data string) error {
	text, err := json.MarshalIndent(a, "", "  ")
	file := addressFile(data)
	if err == nil {
		err = os.MkdirAll(filepath.Dir(file), 0o700)
	}
	if err == nil {
		err = os.WriteFile(file+".new", append(text, '\n'), 0o600)
	}
	if err == nil {
		err = os.Rename(file+".new", file)
	}
	if err != nil {
		return fmt.Errorf("--data: %w", err)
	}
	return nil
}

// Servers returns the SIP address of each participating replica.
func (a Addresses) Servers() []string {
	return a.servers(a.SIP, func(r Replica) string { return r.SIP })
}

func (a Addresses) servers(first string, of func(Replica) string) []string {
	servers := []string{first}
	for _, r := range a.Replicas {
		if of(r) != "" && local(of(r)) != first {
			servers = append(servers, local(of(r)))
		}
	}
	return servers
}

// Expand makes a URI of a bare name such as "ann", in the system's domain.
func (a Addresses) Expand(name string) string {
	if strings.ContainsAny(name, ":@") {
		return name
	}
	return "sip:" + name + "@" + a.Domain
}
