package client

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/presence"
)

// aliases is what the client knows of the user's functional aliases.
type aliases struct {
	subscription
	// used is set once there has been a subscription.
	used bool
	// had is what was active before the server was lost.
	active, had []string
	// contested are those that the user could take over, as of the latest PUBLISH.
	contested []string
}

func parseAlias(alias string) (string, error) {
	id, err := ident.ParseUser(alias)
	if err != nil {
		return "", fmt.Errorf("functional alias: %w", err)
	}
	return string(id), nil
}

// Aliases returns the user's active functional aliases, in order. The client follows them from the first time that it sets them.
func (c *Client) Aliases() (active []string) {
	c.queue.Wait(func() { active = slices.Clone(c.aliases.active) })
	return active
}

// ActivateAliases makes these the user's functional aliases, and deactivates all
// others. If the server leaves some out, the error is a *NotActivatedError.
func (c *Client) ActivateAliases(ctx context.Context, aliases ...string) error {
	return c.setAliases(ctx, aliases, false)
}

// TakeOverAliases is ActivateAliases, but displaces other holders where the user may.
func (c *Client) TakeOverAliases(ctx context.Context, aliases ...string) error {
	return c.setAliases(ctx, aliases, true)
}

func (c *Client) setAliases(ctx context.Context, aliases []string, takeOver bool) (err error) {
	wanted := make([]string, len(aliases))
	for i, alias := range aliases {
		if wanted[i], err = parseAlias(alias); err != nil {
			return err
		}
	}
	unlock, err := c.lock(ctx)
	if err != nil {
		return err
	}
	defer unlock()
	a := &c.aliases
	var used bool
	if c.queue.Wait(func() { used = a.used }); !used {
		if err := c.subscribe(ctx, &a.subscription); err != nil {
			return err
		}
	}
	c.queue.Do(func() { a.used, a.contested = true, nil })
	if err := c.publishAliases(ctx, wanted, takeOver); err != nil {
		return err
	}
	var refused NotActivatedError
	c.queue.Wait(func() {
		refused.Aliases = slices.DeleteFunc(wanted, func(alias string) bool { return slices.Contains(a.active, alias) })
		for _, alias := range refused.Aliases {
			if slices.Contains(a.contested, alias) {
				refused.TakeOverPossible = append(refused.TakeOverPossible, alias)
			}
		}
	})
	if len(refused.Aliases) > 0 {
		return &refused
	}
	return nil
}

// restoreAliases does not take over: whoever has activated an alias meanwhile keeps it.
func (c *Client) restoreAliases(ctx context.Context) error {
	a := &c.aliases
	var used bool
	if c.queue.Wait(func() { used = a.used }); !used {
		return nil
	}
	err := c.subscribe(ctx, &a.subscription)
	var had, active []string
	if c.queue.Wait(func() { had, active = a.had, a.active }); err == nil && !slices.Equal(had, active) {
		err = c.publishAliases(ctx, had, false)
	}
	if refused, ok := errors.AsType[*RefusedError](err); ok && refused.Status < 500 { // a lost right must not keep the user offline
		c.config.Log.Warn("could not restore the functional aliases", "error", err)
		return nil
	}
	return err
}

// publishAliases is 9A.2.1.2.
func (c *Client) publishAliases(ctx context.Context, wanted []string, takeOver bool) error {
	tuple := presence.AliasTuple{ID: c.id}
	for _, alias := range wanted {
		tuple.Aliases = append(tuple.Aliases, presence.Alias{ID: alias})
	}
	document := presence.AliasDocument{Entity: string(c.user), Tuples: []presence.AliasTuple{tuple}, PID: stack.NewToken(), TakeOver: takeOver}
	return c.publish(ctx, &c.aliases.subscription, document.PID, document.Marshal())
}

func (c *Client) readAliases(data []byte) (pid string, apply func(), err error) {
	document, err := presence.ParseAliases(data)
	return document.PID, func() {
		a := &c.aliases
		var active []string
		for _, tuple := range document.Tuples {
			for _, alias := range tuple.Aliases {
				if alias.Status == presence.Activated {
					active = append(active, alias.ID)
				} else if alias.Status == presence.TakeOverPossible && !slices.Contains(a.contested, alias.ID) {
					a.contested = append(a.contested, alias.ID)
				}
			}
		}
		slices.Sort(active)
		a.active = slices.Compact(active)
		c.remember()
	}, err
}
