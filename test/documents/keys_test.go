package documents

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/mcptt/mcptt/internal/cli/up"
	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/keys/kms"
	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/internal/wire/gktp"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/xcap"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

const keysPath = "org.3gpp.MCPTT-GKTP/global/byGroupID/"

func protected(names ...string) fleetxml.Fleet {
	fleet := rig.Fleet(names...)
	fleet.Groups[0].Protected = true
	return fleet
}

// gmk fetches a group's key from a gms-adapter and opens it, as another vendor's handset would.
func gmk(t *testing.T, adapter, kmsURL, bearer, group string) (key *keys.Key, tag string) {
	t.Helper()
	res := get(t, root(adapter)+keysPath+group, bearer, "")
	document, err := gktp.Parse(res.body)
	if err != nil || len(document.GMKs) != 1 {
		t.Fatalf("%d %s: %v", res.status, res.body, err)
	}
	keeper := kms.Keep(kms.Config{URL: kmsURL, Token: func() (string, error) { return bearer, nil }})
	defer keeper.Close()
	rig.Must(t, keeper.Wait(rig.Context(t)))
	received, err := keeper.Ring().Open(document.GMKs[0].Message, keys.GMK, "sip:gms@mc.example", nil, time.Now())
	rig.Must(t, err)
	if !slices.Equal(received.Parameters.Groups, []string{group}) || bytes.Contains(res.body, hex.AppendEncode(nil, received.Key.Secret[:])) {
		t.Errorf("the key is for %v, or can be read in %s", received.Parameters.Groups, res.body)
	}
	return received.Key, xcap.BareTag(res.header.Get("ETag"))
}

func keyOf(t *testing.T, s *rig.System, name, group string) (key *keys.Key, tag string) {
	t.Helper()
	return gmk(t, s.Addresses.HTTP, s.Addresses.KMS, s.Access.Token(t, name), group)
}

func awaitStatus(t *testing.T, url, bearer string, want int) {
	t.Helper()
	rig.Eventually(t, func() error {
		if res := get(t, url, bearer, ""); res.status != want {
			return fmt.Errorf("%s: %d, want %d", url, res.status, want)
		}
		return nil
	})
}

// expectReplicasReplaceTheKey removes ben from Crew, of which the fleet has only ann left.
func expectReplicasReplaceTheKey(t *testing.T, addresses up.Addresses, access rig.Access, dir string, fleet fleetxml.Fleet) {
	t.Helper()
	one, two, ann, ben := addresses.Replicas[0].HTTP, addresses.Replicas[1].HTTP, access.Token(t, "ann"), access.Token(t, "ben")
	agreed := func(first, second string) *keys.Key {
		key, tag := gmk(t, one, addresses.KMS, first, rig.Crew)
		other, otherTag := gmk(t, two, addresses.KMS, second, rig.Crew)
		if key.ID != other.ID || key.Secret != other.Secret || tag != otherTag {
			t.Errorf("one replica gives %v as %s, and the other %v as %s", key, tag, other, otherTag)
		}
		return key
	}
	before := agreed(ann, ben)
	save(t, dir, crewFile, text(t, fleet, crewFile))
	awaitStatus(t, root(one)+keysPath+rig.Crew, ben, http.StatusForbidden)
	awaitStatus(t, root(two)+keysPath+rig.Crew, ben, http.StatusForbidden)
	if agreed(ann, ann).Secret == before.Secret {
		t.Error("the key has outlasted a removal")
	}
}

func TestOnlyMembersGetAGroupsKey(t *testing.T) {
	t.Parallel()
	const plain, temporary = "sip:plain@mc.example", "sip:both@mc.example"
	fleet := protected("ann", "ben", "cleo")
	fleet.Users[2].Disabled = true
	fleet.Groups = append(fleet.Groups, fleetxml.Group{ID: plain, Members: fleetxml.Members(rig.User("dev"))},
		fleetxml.Group{ID: temporary, Protected: true, Constituents: []ident.Group{rig.Crew, plain}})
	s, dir := start(t, fleet)
	base, ann, dev := root(s.Addresses.HTTP)+keysPath, s.Access.Token(t, "ann"), s.Access.Token(t, "dev")
	reader, err := s.Issuer.IssueAdmin("adapter", "", time.Hour, token.DocumentsRead)
	rig.Must(t, err)
	for _, c := range []struct {
		group, token string
		status       int
	}{
		{rig.Crew, "", 401}, {rig.Crew, dev, 403}, {rig.Crew, reader, 403}, {rig.Crew, s.Access.Token(t, "cleo"), 403},
		{plain, dev, 404}, {plain, ann, 404}, {"sip:none@mc.example", ann, 404},
	} {
		rig.Equal(t, "the status for "+c.group, get(t, base+c.group, c.token, "").status, c.status)
	}
	h := handset.Dial(t, "udp", s.Addresses.SIP).Handset(rig.ID("ann"), ann)
	req := h.Send(subscription(h, true, keysPath+temporary))
	d := h.Dialog(req, h.Want(req, 200))
	d.Serve("NOTIFY")
	rig.Equal(t, "keys sealed before any fetch", s.Metric(t, "mcptt_group_keys_sealed_total"), 0)

	res := get(t, base+rig.Crew, ann, "")
	testkit.ValidateXML(t, res.body)
	rig.Equal(t, "the status with the ETag", get(t, base+rig.Crew, ann, res.header.Get("ETag")).status, http.StatusNotModified)
	crew, _ := keyOf(t, s, "ann", rig.Crew)
	rig.Equal(t, "keys sealed for one member", s.Metric(t, "mcptt_group_keys_sealed_total"), 1)

	anns, before := keyOf(t, s, "ann", temporary)
	if devs, _ := keyOf(t, s, "dev", temporary); devs.Secret != anns.Secret || anns.Secret == crew.Secret {
		t.Errorf("the constituents' members have %v and %v, and Crew %v", anns, devs, crew)
	}
	fleet.Groups[1].Members = nil
	save(t, dir, "groups/2.xml", text(t, fleet, "groups/2.xml"))
	awaitStatus(t, base+temporary, dev, http.StatusForbidden)
	replaced, after := keyOf(t, s, "ann", temporary)
	expectDiff(t, d, xcap.Diff{Root: root(s.Addresses.HTTP), Documents: []xcap.Change{{Path: keysPath + temporary, Previous: before, New: after}}})
	if replaced.Secret == anns.Secret {
		t.Error("a temporary group's key has outlasted a removal from its constituent")
	}
}

func TestKeyOutlastsARestartButNoRemovalMeanwhile(t *testing.T) {
	t.Parallel()
	data := testkit.MemoryDir(t)
	run := func(names ...string) [keys.Size]byte {
		s := rig.Start(t, protected(names...), "--data", data)
		defer s.Close()
		key, _ := keyOf(t, s, "ann", rig.Crew)
		return key.Secret
	}
	if first := run("ann", "ben"); run("ben", "ann") != first || run("ann") == first {
		t.Error("the key is replaced without a removal, or kept despite one")
	}
	if info, err := os.Stat(filepath.Join(data, "gmk.secret")); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the secret's file: %v, %v", info, err)
	}
}
