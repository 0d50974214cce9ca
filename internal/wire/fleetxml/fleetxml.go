// Package fleetxml writes schema-valid group documents, user profiles and a
// service configuration from a few Go values. Zero
// values make an ordinary fleet: prearranged groups without media protection,
// whose members may all start and join a call.
package fleetxml

import (
	"cmp"
	"fmt"
	"io/fs"
	"os"
	"testing/fstest"
	"time"

	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

// Fleet is a set of documents.
type Fleet struct {
	Groups []Group
	// Users need list only those who differ from the zero User: every other
	// member of a group gets a plain profile.
	Users []User

	// Any of the following that is not zero adds a service configuration.

	Floor   Floor
	Private PrivateCalls
	// EmergencyTimeLimit is timer TNG2.
	EmergencyTimeLimit time.Duration
	// MaxAuthorizations limits the clients of each user.
	MaxAuthorizations uint16
	Aliases           []Alias
	// The resource priorities default to mcpttp.15, mcpttp.8 and mcpttp.0.
	EmergencyPriority, ImminentPerilPriority, NormalPriority ResourcePriority
}

// Alias is a functional alias of the service configuration.
type Alias struct {
	ID string
	// MaxActivations is left out if it is zero.
	MaxActivations uint16
	TakeOver       bool
	Users          []ident.User
}

// ResourcePriority is a value of the Resource-Priority header. An empty Namespace is mcpttp.
type ResourcePriority struct {
	Namespace string
	Priority  uint8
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
	Protected         bool
	MaxParticipants   uint16
	MinimumToStart    uint16
	HangTimer         time.Duration
	MaximumDuration   time.Duration
	MinimumAffiliated uint16
	// RequiredTimeout is timer TNG1. Abandon gives the call up when it expires.
	RequiredTimeout time.Duration
	Abandon         bool
	AudioCutIn      bool
	// MaxTalkers, unless it is zero, turns multi-talker control on.
	MaxTalkers uint16
	// Constituents make it a temporary group.
	Constituents []ident.Group
	// RegroupedInto is the temporary group of which it is a constituent.
	RegroupedInto ident.Group
	// Everyone grants Emergency, ImminentPeril, Alert and ConferenceState without naming anybody, so that a regroup's users have them.
	Everyone Member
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
	MultiTalker        bool
	// These grant the group's permissions. The first three also need the user's Rights.
	Emergency, ImminentPeril, Alert, ConferenceState bool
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
	Rights   Rights
	// EmergencyGroup, ImminentPerilGroup and AlertGroup each confine a right to a dedicated group.
	EmergencyGroup, ImminentPerilGroup, AlertGroup ident.Group
	Organisation                                   string
	// Aliases are the functional aliases that the user may activate.
	Aliases []string
	// MaxAuthorizations limits the user's clients; 0 leaves that to the fleet.
	MaxAuthorizations uint16
	// Callees are whom the user may call privately, and Callers who may call it. Empty is anybody.
	Callees, Callers []ident.User
	// Steered are the users whose selected group this one may change.
	Steered []ident.User
	// EmergencyCallee and AlertCallee each confine a right to one user.
	EmergencyCallee, AlertCallee ident.User
}

// PrivateCalls holds the timers of private calls. Zero is left out.
type PrivateCalls struct {
	HangTime, MaxDuration, MaxDuplexDuration, EmergencyTimeLimit time.Duration
}

// Rights are what a user profile allows.
type Rights struct {
	EmergencyGroupCall                     bool
	CancelGroupEmergency                   bool
	ImminentPerilCall                      bool
	CancelImminentPeril                    bool
	ActivateEmergencyAlert                 bool
	CancelEmergencyAlert                   bool
	RequestAffiliatedGroups                bool
	RequestToAffiliateOtherUsers           bool
	RecommendToAffiliateOtherUsers         bool
	ReceiveNonAcknowledgedUsersInformation bool
	LocationInfoWhenTalking                bool
	TakeOverFunctionalAlias                bool
	QueryFunctionalAlias                   bool
	PrivateCall                            bool
	PrivateCallToAnyUser                   bool
	PrivateCallParticipation               bool
	ManualCommencement                     bool
	AutomaticCommencement                  bool
	ForceAutoAnswer                        bool
	EmergencyPrivateCall                   bool
	CancelPrivateEmergencyCall             bool
	PrivateCallFromAnyUser                 bool
	FirstToAnswerCall                      bool
	RemoteAmbientListening                 bool
	LocalAmbientListening                  bool
	CallBack                               bool
	CancelCallBack                         bool
	RemotePrivateCall                      bool
	RemoteGroupCall                        bool
	Regroup                                bool
}

// Floor holds the floor timers and counters of TS 24.380. Zero stands for the default.
type Floor struct {
	T1, T2, T3, T7, T8, T20, T55, T56 time.Duration
	C7, C20, QueueDepth               uint16
}

// FS returns the documents as groups/N.xml, users/N.xml and service-config.xml.
// Files are numbered from 1, since an identity need not make a file name.
func (f Fleet) FS() fs.FS {
	files := fstest.MapFS{}
	add := func(name string, data []byte) { files[name] = &fstest.MapFile{Data: data, Mode: 0o644} }
	groupsOf := map[ident.User][]ident.Group{}
	for i, group := range f.Groups {
		add(fmt.Sprintf("groups/%d.xml", i+1), group.document(xmltree.Marshal))
		for _, member := range group.Members {
			groupsOf[member.ID] = append(groupsOf[member.ID], group.ID)
		}
	}
	for i, user := range f.everyone() {
		add(fmt.Sprintf("users/%d.xml", i+1), user.document(groupsOf[user.ID], xmltree.Marshal))
	}
	if f.configured() {
		add("service-config.xml", f.configuration())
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

func (f Fleet) configured() bool {
	return f.Floor != (Floor{}) || f.Private != (PrivateCalls{}) || f.EmergencyTimeLimit > 0 || f.MaxAuthorizations > 0 || len(f.Aliases) > 0 ||
		cmp.Or(f.EmergencyPriority, f.ImminentPerilPriority, f.NormalPriority) != (ResourcePriority{})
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
