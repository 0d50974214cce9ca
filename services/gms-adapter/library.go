package gmsadapter

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/xcap"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
	"github.com/mcptt/mcptt/services/gms-adapter/document"
)

// source is where documents come from: a folder, or a GMS or CMS.
type source interface {
	// Get returns nil for a document that does not exist, and an error if that is not known.
	Get(context.Context, xcap.Selector) (version *document.Version, stale bool, err error)
}

// listedSource is a source that can say what it has.
type listedSource interface {
	source
	// Held returns at least the groups and the profiles in force that are at hand. It fetches nothing.
	Held() map[xcap.Selector]*document.Version
}

// library is every document, and the rules for who may read it.
type library struct {
	groups, others listedSource
	// keys is nil if this gms-adapter gives out none.
	keys *groupKeys
}

// resource is a document as one reader gets it.
type resource struct {
	// tag is the ETag, without quotes.
	tag  string
	weak bool
	text func() ([]byte, error)
}

var errForbidden = errors.New("forbidden")

func (l library) get(ctx context.Context, s xcap.Selector) (version *document.Version, stale bool, err error) {
	if s.Group() != "" {
		return l.groups.Get(ctx, s)
	}
	return l.others.Get(ctx, s)
}

// read is get for a user. No user stands for a reader of everything but keys.
func (l library) read(ctx context.Context, user ident.User, s xcap.Selector) (*resource, error) {
	if err := l.admit(ctx, user, s); err != nil {
		return nil, err
	}
	if s.Kind == xcap.GroupKeys && l.keys == nil {
		return nil, nil
	} else if s.Kind == xcap.GroupKeys {
		return l.keys.read(ctx, l.groups, user, s.Group(), time.Now())
	}
	version, _, err := l.get(ctx, s)
	if version == nil {
		return nil, err
	}
	if user != "" && s.Group() != "" &&
		!slices.ContainsFunc(version.Group(s.Group()).GetMembers(), func(m *mcpttv1.Member) bool { return m.GetUserId() == string(user) }) {
		return nil, fmt.Errorf("%w: %s is not a member of the group", errForbidden, user)
	}
	return &resource{tag: version.Tag, text: func() ([]byte, error) { return version.Text(s.Group()) }}, nil
}

// admit leaves a disabled user the profile, which tells the handset why it gets nothing else.
func (l library) admit(ctx context.Context, user ident.User, s xcap.Selector) error {
	switch owner := s.User(); {
	case user == "" || owner == user && s.Kind == xcap.Profile:
		return nil
	case owner != "" && owner != user:
		return fmt.Errorf("%w: the document is another user's", errForbidden)
	}
	profile, _, err := l.get(ctx, xcap.ProfileSelector(user))
	if err == nil && (profile == nil || !profile.Profile.GetEnabled()) {
		return fmt.Errorf("%w: %s has no enabled profile", errForbidden, user)
	}
	return err
}
