package rig

import (
	"fmt"
	"slices"
	"testing"
)

// StartNonControlling starts a replica, or starts it again under its name, and waits until it is ready.
func (c *Cluster) StartNonControlling(t testing.TB, i int, own ...string) *Process {
	t.Helper()
	p := Serve(t, "mcptt-non-controlling", slices.Concat([]string{"--replica", fmt.Sprint("non-controlling-", i)}, c.common, own)...)
	p.AwaitReady(t)
	return p
}
