package client

import (
	"cmp"
	"context"
	"errors"

	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/keys/kms"
)

// fetchKeys gets the user's keys, and keeps them current for the client's life.
func (c *Client) fetchKeys(ctx context.Context) error {
	if c.config.KMS == "" {
		return nil
	}
	c.csk = keys.New(keys.CSK)
	if c.config.XCAPRoot != "" && c.config.KMSToken == "" && kms.CheckURL(c.config.XCAPRoot) != nil {
		return errors.New("the XCAP root must be https, unless it is on loopback: it is sent the token that gets the user's keys")
	}
	token := func() (string, error) { return cmp.Or(c.config.KMSToken, c.config.Token), nil }
	c.keeper = kms.Keep(kms.Config{URL: c.config.KMS, Token: token, HTTP: c.config.HTTPClient, Log: c.config.Log})
	context.AfterFunc(c.life, c.keeper.Close)
	return c.keeper.Wait(ctx)
}
