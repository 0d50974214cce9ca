package users

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/store"
	"github.com/mcptt/mcptt/internal/state/store/boltstore"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T) Records {
	bolt, err := boltstore.Open(filepath.Join(t.TempDir(), "store.db"))
	must(t, err)
	t.Cleanup(func() { bolt.Close() })
	return Records{bolt}
}

func affiliate(r Records, id ident.User, groups ...string) error {
	_, _, err := r.Update(context.Background(), id, func(user *statepb.User) error {
		user.Clients = []*statepb.Client{{Id: "c", Groups: groups}}
		return nil
	})
	return err
}

func wantAffiliates(t *testing.T, r Records, group ident.Group, millis int64, want string) {
	t.Helper()
	affiliates, err := r.Affiliates(t.Context(), group, time.UnixMilli(millis))
	must(t, err)
	var names []string
	for _, a := range affiliates {
		names = append(names, string(a.User))
	}
	if got := strings.Join(names, " "); got != want {
		t.Errorf("%s at %d has %q, want %q", group, millis, got, want)
	}
}

func TestEachDeadlineEndsWhatItGoverns(t *testing.T) {
	until := func(millis int64) *statepb.Publication { return &statepb.Publication{Until: millis} }
	for name, c := range map[string]struct {
		client *statepb.Client
		stays  int
	}{
		"registration": {&statepb.Client{RegisteredUntil: 100, Settings: until(200)}, 0},
		"settings":     {&statepb.Client{Settings: until(100), Affiliation: until(200)}, 0},
		"affiliation":  {&statepb.Client{RegisteredUntil: 200, Affiliation: until(100)}, 1},
	} {
		c.client.Groups = []string{"g"}
		user := &statepb.User{Clients: []*statepb.Client{c.client}}
		next, _ := NextExpiry(user)
		Expire(user, time.UnixMilli(99))
		if next.UnixMilli() != 100 || !Groups(user)["g"] || !Affiliated(c.client, "g", time.UnixMilli(99)) || Affiliated(c.client, "g", next) {
			t.Errorf("%s: the affiliation does not end at 100; the next expiry is %d", name, next.UnixMilli())
		}
		if Expire(user, next); len(user.GetClients()) != c.stays || len(Groups(user)) != 0 {
			t.Errorf("%s: %v is left", name, user)
		}
	}
}

func TestIndexFollowsTheRecordAndNothingIsLeft(t *testing.T) {
	r := open(t)
	must(t, errors.Join(affiliate(r, "ben", "north"), affiliate(r, "ann", "north", "south"), affiliate(r, "ann", "north", "east")))
	wantAffiliates(t, r, "north", 0, "ann ben")
	wantAffiliates(t, r, "south", 0, "")
	for _, id := range []ident.User{"ann", "ben", "nobody"} {
		_, written, err := r.Update(t.Context(), id, func(user *statepb.User) error { user.Clients = nil; return nil })
		if must(t, err); written != (id != "nobody") {
			t.Errorf("%s: written is %v", id, written)
		}
	}
	if keys, err := r.Store.Keys(t.Context(), ""); err != nil || len(keys) > 0 {
		t.Errorf("keys %v, error %v", keys, err)
	}
}

// dying is a store whose process ends after a number of writes.
type dying struct {
	store.Store
	writes int
}

func (d *dying) Apply(ctx context.Context, key store.Key, change store.Change) error {
	if d.writes--; d.writes < 0 {
		return errors.New("killed")
	}
	return d.Store.Apply(ctx, key, change)
}

func TestCrashAtAnyWriteLeavesReadersAgreeingWithTheRecord(t *testing.T) {
	for writes, want := range [][2]string{{"ann", ""}, {"ann", ""}, {"", "ann"}, {"", "ann"}} {
		r := open(t)
		must(t, affiliate(r, "ann", "old"))
		if err := affiliate(Records{&dying{r.Store, writes}}, "ann", "new"); (err == nil) != (want[1] != "") {
			t.Errorf("after %d writes: error %v", writes, err)
		}
		wantAffiliates(t, r, "old", 0, want[0])
		wantAffiliates(t, r, "new", 0, want[1])
	}
}

func TestConcurrentUpdatesAreAllKept(t *testing.T) {
	r := open(t)
	var replicas sync.WaitGroup
	for i := range 8 {
		replicas.Go(func() {
			if _, _, err := r.Update(t.Context(), "ann", func(user *statepb.User) error {
				user.Clients = append(user.Clients, &statepb.Client{Id: fmt.Sprint(i), Groups: []string{"g"}})
				return nil
			}); err != nil {
				t.Error(err)
			}
		})
	}
	replicas.Wait()
	wantAffiliates(t, r, "g", 0, strings.TrimSpace(strings.Repeat("ann ", 8)))
}

// version1 is a record as version 1 stores it. It must stay readable, so never change these bytes.
const version1 = "\x08\x01" + // version
	"\x12\x03ann" + // id
	"\x1a\x2b" + // a client
	"\x0a\x01c" + // its id
	"\x12\x05sip:a" + // public identity
	"\x22\x0f\x08\x01\x12\x0b127.0.0.1:9" + // a TCP flow
	"\x32\x01r" + // replica
	"\x38\xe8\x07" + // registered until 1000
	"\x42\x03\x0a\x01e" + // the entity tag of its settings
	"\x48\x02" + // manual answer
	"\x62\x01g" + // a group
	"\x28\x07" // affiliation revision

func TestStoredRecordsAreReadAndLaterFieldsKept(t *testing.T) {
	const laterField = "\xfa\x07\x05later"
	r := open(t)
	for name, data := range map[store.Field]string{"ann": version1 + laterField, "broken": "\xff"} {
		must(t, r.Store.Apply(t.Context(), "user/"+store.Key(name), store.Change{Set: map[store.Field][]byte{"record": []byte(data)}}))
		must(t, r.Store.Apply(t.Context(), "affiliated/g", store.Change{Set: map[store.Field][]byte{name: nil}}))
	}
	wantAffiliates(t, r, "g", 999, "ann")
	wantAffiliates(t, r, "g", 1000, "")
	var all []string
	must(t, r.All(t.Context(), func(user *statepb.User) {
		c := Client(user, "c")
		all = append(all, fmt.Sprintln(c.GetPublicIdentity(), c.GetFlow().Value(), c.GetReplica(), c.GetSettings().GetEntityTag(), c.GetAnswerMode(), user.GetAffiliationRevision()))
	}))
	if got := strings.Join(all, ""); got != "sip:a TCP 127.0.0.1:9 r e ANSWER_MODE_MANUAL 7\n" {
		t.Errorf("got %q", got)
	}
	must(t, affiliate(r, "ann", "other"))
	if _, stored, err := r.read(t.Context(), "ann"); err != nil || !strings.Contains(string(stored), laterField) {
		t.Errorf("stored %q, error %v", stored, err)
	}
	if _, err := r.Get(t.Context(), "broken"); err == nil || !strings.Contains(err.Error(), "broken") {
		t.Errorf("got %v for a damaged record", err)
	}
}
