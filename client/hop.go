package client

import (
	"errors"
	"fmt"
	"time"

	"github.com/mcptt/mcptt/internal/keys/mikeysakke"
	"github.com/mcptt/mcptt/internal/keys/xmlprotect"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// xmlKey protects the XML to and from any of the servers, which share the CSK.
func (c *Client) xmlKey(transport.Flow) xmlprotect.Key {
	return xmlprotect.Key{XPK: c.csk, User: string(c.user)}
}

// credentials returns the bodies of a service authorisation (7.2.1, 7.2.2), which are good for
// one request. With a CSK that takes milliseconds, so it is not called on the queue.
func (c *Client) credentials() (body.Parts, error) {
	parts := body.Parts{content.Info(mcinfo.Info{AccessToken: mcinfo.Token(c.config.Token), ClientID: c.id})}
	if c.csk == nil {
		return parts, nil
	}
	now := time.Now()
	own := c.keeper.Ring().Current(now)
	if own == nil {
		return nil, errors.New("send the CSK: the KMS has given no keys for the present key period")
	}
	message, err := mikeysakke.Seal(c.csk, own, c.services.Participating, own.Issuer, now, mikeysakke.Options{})
	if err != nil {
		return nil, fmt.Errorf("send the CSK: %w", err)
	}
	return append(parts, body.Part{Type: body.MIKEY, Data: message}), nil
}

// lacksCSK reports whether a refusal can mean that the server has not had this client's service authorisation.
func (c *Client) lacksCSK(warning int) bool {
	return c.csk != nil && (warning == int(refusal.IntegrityFailed) || warning == int(refusal.CannotDecrypt))
}

// explained is failure with the cause that our servers give after the standard's warning.
func explained(res *sipmsg.Message) error {
	err := failure(res)
	if texts := res.WarningTexts(); len(texts) > 1 {
		return fmt.Errorf("%w: %s", err, texts[len(texts)-1])
	}
	return err
}
