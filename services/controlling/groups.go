package controlling

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/state/documents"
	"github.com/mcptt/mcptt/internal/state/regroups"
	"github.com/mcptt/mcptt/internal/state/roster"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// errNoRegroup is the error for a regroup that has been removed.
var errNoRegroup = fmt.Errorf("the regroup has been removed: %w", documents.ErrNotFound)

func constituentIDs(names []string) (ids []ident.Group) {
	for _, name := range names {
		ids = append(ids, ident.Group(name))
	}
	return ids
}

// ourConstituents leaves out a partner's groups, of which nothing is known here.
func (s *Service) ourConstituents(group *documents.Group) []ident.Group {
	return slices.DeleteFunc(constituentIDs(group.GetConstituentGroupIds()), func(id ident.Group) bool { return s.partners.OfGroup(id) != nil })
}

// group returns a group's document, or what stands for one in a regroup (10.1.1.4.2 steps 5 a and 6).
// The members of our own constituent groups are a temporary group's too.
func (s *Service) group(ctx context.Context, id ident.Group) (*documents.Group, error) {
	group, err := s.config.Documents.Group(ctx, id)
	if err != nil { // a regroup has no document, so it does not matter that none can be fetched
		group, err = s.regroupAsGroup(ctx, id, err)
	}
	if err != nil || !group.Temporary() {
		return group, err
	}
	var parts []*documents.Group
	for _, id := range s.ourConstituents(group) {
		if part, err := s.config.Documents.Group(ctx, id); err == nil { // its non-controlling function refuses it otherwise
			parts = append(parts, part)
		}
	}
	return group.With(func(user ident.User) *mcpttv1.Member {
		for _, part := range parts {
			if member := part.Member(user); member != nil {
				return member
			}
		}
		return nil
	}), nil
}

func (s *Service) regroupAsGroup(ctx context.Context, id ident.Group, noDocument error) (*documents.Group, error) {
	record, err := s.regroups.Get(ctx, id)
	switch {
	case err != nil:
		return nil, focus.StoreDown(err)
	case record.GetState() == regroups.Absent:
		return nil, noDocument
	case !regroups.Counts(record):
		return nil, errNoRegroup
	}
	preconfigured, err := s.config.Documents.Group(ctx, ident.Group(record.GetPreconfigured()))
	if err != nil {
		return nil, err
	}
	group := preconfigured.Regroup(id, record.GetGroups())
	for _, user := range record.GetUsers() {
		group.Members = append(group.Members, cmp.Or(preconfigured.Member(ident.User(user)), &mcpttv1.Member{UserId: user, Permissions: group.GetDefaultPermissions()}))
	}
	regroup := documents.NewGroup(group.Group)
	regroup.OfUsers = len(record.GetUsers()) > 0
	return regroup, nil
}

// affiliates returns the clients that are affiliated to the group itself. A partner's user in a user regroup counts as one.
func (s *Service) affiliates(ctx context.Context, group *documents.Group) ([]users.Affiliate, error) {
	affiliates, err := s.users.Affiliates(ctx, ident.Group(group.GetId()), time.Now())
	if err != nil {
		return nil, focus.StoreDown(err)
	}
	for i := 0; group.OfUsers && i < len(group.GetMembers()); i++ {
		if user := ident.User(group.GetMembers()[i].GetUserId()); s.partners.OfUser(user) != nil {
			affiliates = append(affiliates, users.Affiliate{User: user})
		}
	}
	return affiliates, nil
}

// members returns every client that can be reached and is affiliated to a group, or to one of ours that it is made of.
func (s *Service) members(ctx context.Context, id ident.Group) ([]focus.Invitee, error) {
	group, err := s.group(ctx, id)
	if err != nil {
		return nil, err
	}
	affiliates, err := s.affiliates(ctx, group)
	if err != nil {
		return nil, err
	}
	members, err := s.directory.Reach(ctx, group, affiliates)
	for _, id := range s.ourConstituents(group) {
		if part, missing := s.config.Documents.Group(ctx, id); missing == nil && err == nil {
			var more []focus.Invitee
			if affiliates, err = s.affiliates(ctx, part); err == nil {
				more, err = s.directory.Reach(ctx, part, affiliates)
			}
			members = append(members, focus.Without(more, members)...)
		}
	}
	return members, err
}

// resolve finds a request's group, and how its user belongs to that. What fails is left to the checks.
func (s *Service) resolve(ctx context.Context, r *request) error {
	if r.group, r.groupErr = s.group(ctx, r.groupID); r.groupErr != nil {
		return nil
	}
	if r.affiliated = r.group.OfUsers && r.partner != nil; !r.group.Temporary() {
		return nil
	}
	candidates := constituentIDs(r.group.GetConstituentGroupIds())
	if named := cmp.Or(r.info.AssociatedGroup, r.info.CallingGroup); slices.Contains(candidates, named) {
		candidates = []ident.Group{named}
	}
	clients, err := s.clientsOf(ctx, r)
	if err != nil {
		return focus.StoreDown(err)
	}
	var foreign []ident.Group
	for _, id := range candidates {
		if s.partners.OfGroup(id) != nil {
			foreign = append(foreign, id)
		} else if part, err := s.config.Documents.Group(ctx, id); err == nil && !part.GetDisabled() && part.Member(r.user) != nil &&
			slices.ContainsFunc(clients, func(c *statepb.Client) bool { return users.Affiliated(c, id, r.received) }) {
			r.entry, r.through, r.affiliated = part.Member(r.user), id, true // steps 14 a ii and 15 a ii
			return nil
		}
	}
	if len(foreign) > 0 && !slices.ContainsFunc(clients, func(c *statepb.Client) bool { return users.Affiliated(c, r.groupID, r.received) }) {
		r.asked = true
		s.authoriseAbroad(ctx, r, foreign)
	}
	return nil
}

// askTime is how long another function has to answer a request that a user waits for.
const askTime = 3 * time.Second

// authoriseAbroad asks the non-controlling functions of partners' constituent groups about a user (6.3.3.1.13.7).
func (s *Service) authoriseAbroad(ctx context.Context, r *request, groups []ident.Group) {
	ctx, cancel := context.WithTimeout(ctx, askTime)
	defer cancel()
	psi, answers := s.config.Identities.Controlling, make(chan ident.Group, len(groups))
	for _, id := range groups {
		question := content.Attach(focus.ServiceHeaders(psi), content.Info(mcinfo.Info{RequestURI: string(id), CallingUser: r.user, CallingGroup: r.groupID}))
		question.Method = sipmsg.OPTIONS
		go func() {
			if res := s.directory.Ask(ctx, roster.NonControlling, s.partners.OfGroup(id), string(id), psi, question); !res.Status.Success() || !refusal.Has(res, refusal.AuthorisedForTemporary) {
				id = ""
			}
			answers <- id
		}()
	}
	for range groups {
		if id := <-answers; id != "" {
			r.entry, r.through, r.affiliated = vouchedFor(r.group, r.user), id, true
			return
		}
	}
}

// vouchedFor returns the entry of a user whose own group is a partner's. The temporary group's rules say what more it may do.
func vouchedFor(group *documents.Group, user ident.User) *mcpttv1.Member {
	permissions := new(mcpttv1.MemberPermissions)
	proto.Merge(permissions, group.GetDefaultPermissions())
	permissions.Initiate, permissions.Join = true, true
	return &mcpttv1.Member{UserId: string(user), Permissions: permissions}
}

// conform brings the calls into line with documents that have changed. A temporary group's rests on several.
func (s *Service) conform(ctx context.Context, changes documents.Changes) error {
	if !changes.AnyGroup() || len(s.groupCalls()) == 0 {
		return nil
	}
	service, err := s.config.Documents.ServiceConfiguration(ctx)
	if err != nil {
		return err
	}
	for _, c := range s.groupCalls() {
		group, missing := s.group(ctx, c.Group)
		if errors.Is(missing, documents.ErrNotFound) && s.roster.Recovering() { // a regroup that the store has lost
			continue
		}
		err = errors.Join(err, focus.Conform(c, group, missing, service, missing == nil && len(s.ourConstituents(group)) < len(group.GetConstituentGroupIds())))
	}
	return err
}

// Revised implements focus.Conformer.
func (c *call) Revised(leg *focus.Leg) { c.arbiter.update(leg) }
