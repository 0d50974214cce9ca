package stack

import (
	"errors"

	"github.com/mcptt/mcptt/internal/keys/xmlprotect"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// XML is protected here, at the edge, so that everything above reads and writes it plain.

// Keys returns the key for the XML of the hop that a flow is. It is asked once for each transaction, and must not block.
type Keys func(transport.Flow) xmlprotect.Key

// Under returns the same endpoint with other keys, or with nil none, for the requests that
// are sent and the dialogs that are routed through it. It is for peers whom a flow does not tell apart.
func (e *Endpoint) Under(keys Keys) *Endpoint { return &Endpoint{e.shared, keys} }

func (e *Endpoint) keyFor(flow transport.Flow) xmlprotect.Key {
	if e.keys == nil {
		return xmlprotect.Key{}
	}
	return e.keys(flow)
}

// Open returns a message with its XML checked and decrypted, or else the refusal for it.
func (e *Endpoint) Open(m *sipmsg.Message, key xmlprotect.Key) (*sipmsg.Message, error) {
	opened, err := key.Open(m)
	switch {
	case err == nil:
		if observer := e.config.Tap.Observer(); observer != nil && opened != m {
			observer.Opened(opened)
		}
		return opened, nil
	case errors.Is(err, xmlprotect.ErrIntegrity):
		e.config.Metrics.unprotected("integrity")
		return nil, refusal.Warn(sipmsg.Forbidden, refusal.IntegrityFailed, "6.6.3", err.Error()).Explained()
	case errors.Is(err, xmlprotect.ErrDecryption):
		e.config.Metrics.unprotected("decryption")
		return nil, refusal.Warn(sipmsg.Forbidden, refusal.CannotDecrypt, "6.6.2", err.Error()).Explained()
	}
	return nil, refusal.Malformed(err)
}

// Open puts the transaction under the keys, which then hold for its responses and for the Endpoint that it returns,
// and makes Request plain. It is for a request that Config.Keys has no key for, before anything else shares it.
func (tx *ServerTx) Open(keys Keys) error {
	e := tx.endpoint.Under(keys)
	key := e.keyFor(tx.Flow)
	opened, err := e.Open(tx.Request, key)
	if err != nil {
		return err
	}
	tx.mu.Lock()
	defer tx.mu.Unlock()
	tx.endpoint, tx.xml, tx.Request = e, key, opened
	return nil
}

// hand gives a handler the request once that is open.
func (tx *ServerTx) hand(h Handler, keys Keys) {
	if tx.xml.XPK == nil && keys != nil {
		if err := tx.Open(keys); err != nil {
			tx.Refuse(err)
			return
		}
	}
	h(tx)
}

// open drops a response's XML if that fails. A response cannot be refused, and its status was never signed.
func (tx *ClientTx) open(res *sipmsg.Message) *sipmsg.Message {
	opened, err := tx.endpoint.Open(res, tx.xml)
	if err != nil {
		tx.endpoint.config.Log.Warn("dropped the XML of a response", "from", tx.flow.String(), "reason", refusal.From(err).Reason)
		return xmlprotect.WithoutXML(res)
	}
	return opened
}
