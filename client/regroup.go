package client

import (
	"context"
	"errors"
	"fmt"

	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/regroup"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// Regroup brings groups, or users, together under a new group ID (TS 24.379 16).
type Regroup struct {
	// ID is what is called while the regroup lasts.
	ID string
	// Preconfigured is the group whose settings it takes.
	Preconfigured string
	// Groups cannot be called meanwhile. The groups of Users can. In an event, a list may be partial or absent.
	Groups, Users []string
}

// RegroupCreated reports a regroup that the user is in. It comes again if the user calls one of its groups.
type RegroupCreated struct {
	Regroup
	// By is the user who did it, or empty if the server does not say.
	By string
}

// RegroupRemoved reports the end of a regroup. Only its ID is sure to be set.
type RegroupRemoved struct {
	Regroup
	// By is the user who did it, or empty if the server does not say.
	By string
}

func (RegroupCreated) event() {}
func (RegroupRemoved) event() {}

// CreateRegroup creates a regroup of groups or of users (16.2.1.1, 16.3.1.1). A refusal is a *RefusedError.
func (c *Client) CreateRegroup(ctx context.Context, r Regroup) (err error) {
	if (len(r.Groups) == 0) == (len(r.Users) == 0) {
		return errors.New("a regroup needs either groups or users")
	}
	notice := regroup.Notice{Action: regroup.Create}
	if notice.Preconfigured, err = ident.ParseGroup(r.Preconfigured); err != nil {
		return fmt.Errorf("preconfigured group: %w", err)
	}
	if notice.Groups, err = distinct(r.Groups, ident.ParseGroup); err != nil {
		return fmt.Errorf("groups: %w", err)
	}
	if notice.Users, err = distinct(r.Users, ident.ParseUser); err != nil {
		return fmt.Errorf("users: %w", err)
	}
	return c.requestRegroup(ctx, r.ID, notice)
}

// RemoveRegroup removes a regroup, which ends its call (16.2.1.2). A refusal is a *RefusedError.
func (c *Client) RemoveRegroup(ctx context.Context, id string) error {
	return c.requestRegroup(ctx, id, regroup.Notice{Action: regroup.Remove})
}

func (c *Client) requestRegroup(ctx context.Context, id string, notice regroup.Notice) (err error) {
	if notice.ID, err = ident.ParseGroup(id); err != nil {
		return fmt.Errorf("regroup ID: %w", err)
	}
	err = c.message(ctx, body.Parts{content.Info(mcinfo.Info{RequestURI: string(notice.ID), ClientID: c.id}), notice.Part()})
	if err == nil { // whoever asks is not always among those who are told
		c.keyRegroup(notice.ID, notice.Preconfigured)
	}
	return err
}

func distinct[T ~string](uris []string, parse func(string) (T, error)) (ids []T, err error) {
	seen := map[T]bool{}
	for _, uri := range uris {
		id, err := parse(uri)
		if err != nil {
			return nil, err
		}
		if !seen[id] {
			seen[id], ids = true, append(ids, id)
		}
	}
	return ids, nil
}

// regrouped is 16.2.1.3 and 16.2.1.4.
func (c *Client) regrouped(tx *stack.ServerTx, data []byte, by ident.User) error {
	notice, err := regroup.Parse(data)
	if err != nil {
		return refusal.Malformed(err)
	}
	tx.Respond(sipmsg.NewResponse(sipmsg.OK))
	r := Regroup{ID: string(notice.ID), Preconfigured: string(notice.Preconfigured), Groups: texts(notice.Groups), Users: texts(notice.Users)}
	if notice.Action == regroup.Create {
		c.keyRegroup(notice.ID, notice.Preconfigured)
		c.events.put(RegroupCreated{r, string(by)})
		return nil
	}
	delete(c.standings, notice.ID) // the ID may be used again
	c.keyRegroup(notice.ID, "")
	c.events.put(RegroupRemoved{r, string(by)})
	return nil
}
