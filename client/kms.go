package client

import (
	"cmp"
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
	token := func() (string, error) { return cmp.Or(c.config.KMSToken, c.config.Token), nil }
	c.keeper = kms.Keep(kms.Config{URL: c.config.KMS, Token: token, HTTP: c.config.HTTPClient, Log: c.config.Log})
	context.AfterFunc(c.life, c.keeper.Close)
	return c.keeper.Wait(ctx)
}
