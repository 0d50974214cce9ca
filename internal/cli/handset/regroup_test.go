package handset

import (
	"strings"
	"testing"

	"github.com/mcptt/mcptt/client"
)

func TestRegroupFlagsAreChecked(t *testing.T) {
	some := []string{"a"}
	for _, c := range []struct {
		options regroupOptions
		cause   string
	}{
		{regroupOptions{remove: true}, ""},
		{regroupOptions{preconfigured: "p", groups: some}, ""},
		{regroupOptions{preconfigured: "p", users: some}, ""},
		{regroupOptions{remove: true, users: some}, "--remove takes no"},
		{regroupOptions{groups: some}, "give --preconfigured"},
		{regroupOptions{preconfigured: "p"}, "either --group or --user"},
		{regroupOptions{preconfigured: "p", groups: some, users: some}, "either --group or --user"},
	} {
		if err := c.options.check(); (err == nil) != (c.cause == "") || err != nil && !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%+v: %v", c.options, err)
		}
	}
}

func TestRegroupsArePrinted(t *testing.T) {
	var log strings.Builder
	h := handset{log: &log}
	h.report(client.RegroupCreated{Regroup: client.Regroup{ID: "r", Preconfigured: "p", Groups: []string{"n", "s"}}, By: "d"})
	h.report(client.RegroupRemoved{Regroup: client.Regroup{ID: "r"}})
	for _, want := range []string{"r: the regroup is created by d from n, s, with the settings of p\n", "r: the regroup is removed\n"} {
		if !strings.Contains(log.String(), want) {
			t.Errorf("no %q in %q", want, log.String())
		}
	}
}
