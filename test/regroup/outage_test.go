package regroup

import (
	"errors"
	"log/slog"
	"testing"

	"github.com/mcptt/mcptt/internal/runtime/bus"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/test/rig"
)

func TestStandingRegroupIsCalledWhileTheAdapterIsDown(t *testing.T) {
	t.Parallel()
	c := rig.StartCluster(t, fleet(), testkit.Redis(t), 1, 1)
	ann, cleo := c.Access.SignOn(t, "ann"), c.Access.SignOn(t, "cleo")
	create(t, c.Access.SignOn(t, "dispatch"), ofUsers(flood, "ann", "cleo"), ann, cleo)
	rig.Must(t, rig.ConnectTo(t, flood, ann, cleo)[0].Hangup(rig.Context(t))) // now the replicas have the documents
	ended(t, ann, cleo)
	c.GMSAdapter.Kill()

	// The replicas remember for some seconds that the regroup has no document, unless they hear of a change.
	b, err := bus.Connect(c.NATS.URL(), slog.New(slog.DiscardHandler))
	rig.Must(t, err)
	defer b.Close()
	rig.Eventually(t, func() error {
		b.Publish(bus.DocumentsChanged, "")
		rig.Refused(t, rig.TryCall(t, ann, spare), 403, 167)
		if rig.Metric(t, c.Controlling[0].Address(t, "http"), "mcptt_document_lookups_total", `result="stale"`) == 0 {
			return errors.New("the controlling function has not missed the adapter")
		}
		return nil
	})
	rig.Turn(t, rig.ConnectTo(t, flood, ann, cleo)[0], 1, cleo)
	rig.Refused(t, rig.TryCall(t, ann, "sip:unknown@mc.example"), 404, 114)
}
