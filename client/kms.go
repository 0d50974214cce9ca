package client

import (
	"context"

	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/keys/kms"
)

// fetchKeys gets the user's keys, and keeps them current for the client's life.
func (c *Client) fetchKeys(ctx context.Context) error {
	if c.config.KMS == "" {
		return nil
	}
	c.csk = keys.New(keys.CSK)
	c.keeper = kms.Keep(kms.Config{URL: c.config.KMS, Token: func() (string, error) { return c.config.Token, nil }, HTTP: c.config.HTTPClient, Log: c.config.Log})
	context.AfterFunc(c.life, c.keeper.Close)
	return c.keeper.Wait(ctx)
}
