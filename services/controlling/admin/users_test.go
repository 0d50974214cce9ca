package admin

import (
	"fmt"
	"path/filepath"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/store/boltstore"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/ident"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// crowd returns a server with so many users, ten to a group.
func crowd(tb testing.TB, n int) *server {
	bolt, err := boltstore.Open(filepath.Join(tb.TempDir(), "store.db"))
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { bolt.Close() })
	s := &server{users: users.Records{Store: bolt}}
	var writes errgroup.Group
	writes.SetLimit(500)
	for i := range n {
		writes.Go(func() error {
			_, _, err := s.users.Update(tb.Context(), ident.User(fmt.Sprintf("sip:u@h%d", i)), func(user *statepb.User) error {
				user.Clients = []*statepb.Client{{Id: "c", Groups: []string{fmt.Sprintf("sip:g%d@h", i/10), "sip:all@h"}}}
				return nil
			})
			return err
		})
	}
	if err := writes.Wait(); err != nil {
		tb.Fatal(err)
	}
	return s
}

// Some of the IDs begin with others, and pages end in the middle of a user and of a read.
func TestPagesCoverACrowd(t *testing.T) {
	const n = 600
	s, seen := crowd(t, n), map[string]bool{}
	request := &mcpttv1.ListAffiliationsRequest{PageSize: 3}
	for more := true; more; more = request.GetPageToken() != "" {
		page, err := s.ListAffiliations(t.Context(), request)
		if err != nil {
			t.Fatal(err)
		}
		for _, a := range page.GetAffiliations() {
			key := a.GetUserId() + " " + a.GetGroupId()
			if seen[key] {
				t.Fatalf("%s came twice", key)
			}
			seen[key] = true
		}
		request.PageToken, request.PageSize = page.GetNextPageToken(), 2*request.GetPageSize()+1
	}
	if len(seen) != 2*n {
		t.Errorf("saw %d", len(seen))
	}
}

func BenchmarkPageOf10000Users(b *testing.B) {
	s := crowd(b, 10_000)
	b.Run("users", func(b *testing.B) {
		for b.Loop() {
			if page, err := s.ListSignedOnUsers(b.Context(), &mcpttv1.ListSignedOnUsersRequest{}); len(page.GetUsers()) != defaultPageSize {
				b.Fatal(err)
			}
		}
	})
	b.Run("groups", func(b *testing.B) {
		for b.Loop() {
			if page, err := s.ListActiveGroups(b.Context(), &mcpttv1.ListActiveGroupsRequest{}); len(page.GetGroups()) != defaultPageSize {
				b.Fatal(err)
			}
		}
	})
}
