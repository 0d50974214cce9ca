// Package fleetxml writes schema-valid group documents, user profiles and a
// service configuration from a few Go values, for tests and benchmarks. Zero
// values make an ordinary fleet: prearranged groups without media protection,
// whose members may all start and join a call.
package fleetxml

import (
	"fmt"
	"io/fs"
	"os"
	"testing/fstest"
	"time"

	"github.com/mcptt/mcptt/internal/wire/ident"
)

// Fleet is a set of documents.
type Fleet struct {
	Groups []Group
	// Users need list only those who differ from the zero User: every other
	// member of a group gets a plain profile.
	Users []User
	// Floor, unless it is zero, adds a service configuration.
	Floor Floor
}

// Group is a group document. A zero number or duration is left out.
type Group struct {
	ID                ident.Group
	DisplayName       string
	Members           []Member
	Chat              bool
	Disabled          bool
	PreconfiguredOnly bool
	// Protected asks for protected media and floor control.
	Protected       bool
	MaxParticipants uint16
	MinimumToStart  uint16
	HangTimer       time.Duration
	MaximumDuration time.Duration
}

// Member is an entry of a group.
type Member struct {
	ID                  ident.User
	DisplayName         string
	Priority            uint8
	ReceiveOnly         bool
	Required            bool
	AffiliationRequired bool
	// NoInitiate withholds the permission to start a call, NoJoin that to join one.
	NoInitiate, NoJoin bool
}

// Members returns plain members.
func Members(users ...ident.User) []Member {
	members := make([]Member, len(users))
	for i, user := range users {
		members[i].ID = user
	}
	return members
}

// User is a user profile. It lists the groups that have the user as a member.
type User struct {
	ID          ident.User
	DisplayName string
	Disabled    bool
	// N2 limits affiliations; nil is no limit, and new(0) allows none.
	N2 *int
	// N6 limits simultaneous group calls; 0 is no limit.
	N6 int
	// Implicit are the groups to which signing on affiliates the user.
	Implicit []ident.Group
}

// Floor holds the floor timers and counters of TS 24.380. Zero stands for the default.
type Floor struct {
	T1, T2, T3, T7, T8, T20 time.Duration
	C7, C20, QueueDepth     uint16
}

// FS returns the documents as groups/N.xml, users/N.xml and service-config.xml.
// Files are numbered from 1, since an identity need not make a file name.
func (f Fleet) FS() fs.FS {
	files := fstest.MapFS{}
	add := func(name string, data []byte) { files[name] = &fstest.MapFile{Data: data, Mode: 0o644} }
	groupsOf := map[ident.User][]ident.Group{}
	for i, group := range f.Groups {
		add(fmt.Sprintf("groups/%d.xml", i+1), group.document())
		for _, member := range group.Members {
			groupsOf[member.ID] = append(groupsOf[member.ID], group.ID)
		}
	}
	for i, user := range f.everyone() {
		add(fmt.Sprintf("users/%d.xml", i+1), user.document(groupsOf[user.ID]))
	}
	if f.Floor != (Floor{}) {
		add("service-config.xml", f.Floor.document())
	}
	return files
}

// Write puts the files of FS into a folder, which it makes if need be. It overwrites nothing.
func (f Fleet) Write(dir string) error {
	if err := os.CopyFS(dir, f.FS()); err != nil {
		return fmt.Errorf("writing the fleet: %w", err)
	}
	return nil
}

func (f Fleet) everyone() []User {
	users := append([]User(nil), f.Users...)
	listed := map[ident.User]bool{}
	for _, user := range users {
		listed[user.ID] = true
	}
	for _, group := range f.Groups {
		for _, member := range group.Members {
			if !listed[member.ID] {
				listed[member.ID] = true
				users = append(users, User{ID: member.ID, DisplayName: member.DisplayName})
			}
		}
	}
	return users
}
