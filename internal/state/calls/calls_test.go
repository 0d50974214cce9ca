package calls

import (
	"path/filepath"
	"testing"

	"github.com/mcptt/mcptt/internal/state/emergencies"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/store"
	"github.com/mcptt/mcptt/internal/state/store/boltstore"
)

func TestOneGroupsUnreadableRecordsStopNoOtherGroup(t *testing.T) {
	s, err := boltstore.Open(filepath.Join(t.TempDir(), "store.db"))
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	for ref, value := range map[store.Ref][]byte{
		{Key: keyOf("later"), Field: claimField}:  statepb.Encode(&statepb.Claim{Version: statepb.Version + 1}),
		{Key: keyOf("sound"), Field: claimField}:  statepb.Encode(&statepb.Claim{Version: statepb.Version, Fence: 7}),
		{Key: "emergency/later", Field: "record"}: {0xff},
		{Key: "emergency/sound", Field: "record"}: statepb.Encode(&statepb.Emergency{Version: statepb.Version, Revision: 8}),
	} {
		if err := s.Apply(t.Context(), ref.Key, store.Change{Set: map[store.Field][]byte{ref.Field: value}}); err != nil {
			t.Fatal(err)
		}
	}
	claims, err := Records{Store: s}.All(t.Context())
	if err != nil || len(claims) != 2 || claims[0].Unreadable == nil || claims[0].Claim != nil || claims[1].GetFence() != 7 {
		t.Errorf("got %+v, %v", claims, err)
	}
	if _, err := (Records{Store: s}).Claims(t.Context(), "later"); err == nil {
		t.Error("an unreadable claim passes for none, so a second call could begin")
	}
	states, err := emergencies.Records{Store: s}.Survey(t.Context(), "later", "sound", "absent")
	if err != nil || states[0] != nil || states[1].GetRevision() != 8 || states[2] == nil {
		t.Errorf("got %v, %v", states, err)
	}
}
