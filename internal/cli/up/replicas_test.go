package up

import (
	"testing"

	"github.com/spf13/pflag"

	"github.com/mcptt/mcptt/internal/cli/serve"
)

func TestReplicasGetSettingsThatAreNotOnTheCommandLine(t *testing.T) {
	flags := pflag.NewFlagSet("up", pflag.ContinueOnError)
	options := NewOptions(flags)
	flag := flags.Lookup("ring-time") // set as a variable or the file sets it
	if err := flag.Value.Set("7s"); err != nil {
		t.Fatal(err)
	}
	flag.Changed = true
	s := &System{Host: new(serve.Host), options: *options}
	settings := s.settings(&child{service: "controlling"})
	if _, passed := settings["media-buffer"]; settings["ring-time"] != "7s" || passed {
		t.Errorf("the replica gets %v", settings)
	}
}
