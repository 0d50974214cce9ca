package admin

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/mcptt/mcptt/internal/state/documents"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/store"
	"github.com/mcptt/mcptt/internal/state/store/boltstore"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/ident"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

type directory documents.Names

func (d directory) Names(context.Context) (documents.Names, error) {
	if d.Users == nil {
		return documents.Names{}, documents.ErrUnavailable
	}
	return documents.Names(d), nil
}

// crowd returns a server with so many users, ten to a group. All are also in a group that has no document.
func crowd(tb testing.TB, n int) *server {
	bolt, err := boltstore.Open(filepath.Join(tb.TempDir(), "store.db"))
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { bolt.Close() })
	names := directory{Groups: map[string]*mcpttv1.GroupSummary{}, Users: map[string]string{}}
	s := &server{users: users.Records{Store: bolt}}
	s.Directory = names
	var writes errgroup.Group
	writes.SetLimit(500)
	for i := range n {
		group := fmt.Sprintf("sip:g%d@h", i/10)
		names.Users[fmt.Sprintf("sip:u@h%d", i)], names.Groups[group] = fmt.Sprintf("Unit %d.", i), &mcpttv1.GroupSummary{Id: group, DisplayName: fmt.Sprintf("Station %d.", i/10)}
		writes.Go(func() error {
			_, _, err := s.users.Update(tb.Context(), ident.User(fmt.Sprintf("sip:u@h%d", i)), func(user *statepb.User) error {
				user.Clients = []*statepb.Client{{Id: "c", Groups: []string{group, "sip:all@h"}}}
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

func TestGroupsWithoutADocumentAreListedWhileAnybodyIsAffiliated(t *testing.T) {
	s := crowd(t, 20)
	if err := s.users.Store.Apply(t.Context(), "affiliated/sip:left@h", store.Change{Set: map[store.Field][]byte{"sip:u@h1": nil}}); err != nil {
		t.Fatal(err)
	}
	page, err := s.ListGroups(t.Context(), &mcpttv1.ListGroupsRequest{})
	var got string
	for _, g := range page.GetGroups() {
		got += fmt.Sprintf("%s %d;", g.GetGroup().GetId(), g.GetAffiliatedCount())
	}
	if got != "sip:all@h 20;sip:g0@h 10;sip:g1@h 10;" {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestUsersAreListedWithoutTheDocuments(t *testing.T) {
	s := crowd(t, 3)
	s.Directory = directory{}
	if page, err := s.ListSignedOnUsers(t.Context(), &mcpttv1.ListSignedOnUsersRequest{}); len(page.GetUsers()) != 3 {
		t.Errorf("got %v, %v", page, err)
	}
	if _, err := s.ListGroups(t.Context(), &mcpttv1.ListGroupsRequest{}); !errors.Is(err, documents.ErrUnavailable) {
		t.Errorf("got %v", err)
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
	b.Run("users by name", func(b *testing.B) {
		for b.Loop() {
			if page, err := s.ListSignedOnUsers(b.Context(), &mcpttv1.ListSignedOnUsersRequest{Search: "unit 9999."}); len(page.GetUsers()) != 1 {
				b.Fatal(err)
			}
		}
	})
	for name, search := range map[string]string{"all groups, one of everybody": "", "all groups by name": "station"} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				if page, err := s.ListGroups(b.Context(), &mcpttv1.ListGroupsRequest{Search: search}); len(page.GetGroups()) != defaultPageSize {
					b.Fatal(err)
				}
			}
		})
	}
	b.Run("groups", func(b *testing.B) {
		for b.Loop() {
			if page, err := s.ListActiveGroups(b.Context(), &mcpttv1.ListActiveGroupsRequest{}); len(page.GetGroups()) != defaultPageSize {
				b.Fatal(err)
			}
		}
	})
}
