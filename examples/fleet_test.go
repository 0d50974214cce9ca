package examples_test

import (
	"io/fs"
	"testing"

	"github.com/mcptt/mcptt/examples"
	"github.com/mcptt/mcptt/internal/testkit"
)

func TestFleetIsSchemaValid(t *testing.T) {
	names, err := fs.Glob(examples.Fleet(), "*/*.xml")
	if err != nil || len(names) != 12 {
		t.Fatalf("got %v, %v; want six groups and six users", names, err)
	}
	for _, name := range append(names, "service-config.xml") {
		data, err := fs.ReadFile(examples.Fleet(), name)
		if err != nil {
			t.Fatal(err)
		}
		testkit.ValidateXML(t, data)
	}
}
