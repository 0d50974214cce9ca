package client

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/keys/mikeysakke"
	"github.com/mcptt/mcptt/internal/keys/srtcp"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/xcap"
	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

const (
	// clockTolerance is how far a key message's time may be from ours (RFC 3830 5.4), and rememberedKeys how many are told from their replays.
	clockTolerance = 5 * time.Minute
	rememberedKeys = 4096
	// The KMS URIs of the user profile are fetched at most once in profileLife, and a call waits for them no longer than profileWait.
	profileLife = time.Minute
	profileWait = 2 * time.Second
)

// keying is what a client's calls share for their protection.
type keying struct {
	ranges srtcp.Ranges
	window *mikeysakke.Window
	// changed is closed and replaced when a group's keys change. It belongs to the queue.
	changed chan struct{}

	mu      sync.Mutex
	kmsURIs map[ident.User]string
	fetched time.Time
}

func newKeying() *keying {
	return &keying{ranges: srtcp.ClientRanges(), window: mikeysakke.NewWindow(clockTolerance, rememberedKeys), changed: make(chan struct{})}
}

// pck is a private call's key, with the I_MESSAGE that carries it.
type pck struct {
	key     *keys.Key
	message []byte
	// sender is empty if this client has made it.
	sender ident.User
}

// makePCK is 11.1.1.2.1.1 step 11, and 11.1.1.2.1.2 step 5. It is too slow for the queue.
func (c *Client) makePCK(ctx context.Context, to ident.User) (*pck, error) {
	ring := c.keeper.Ring()
	own := ring.Current(time.Now())
	if own == nil {
		return nil, errors.New("the KMS has given no keys for the present key period")
	}
	uri, now := c.kmsOf(ctx, to, own.KMS), time.Now()
	theirs := ring.Certificate(uri, now)
	if theirs == nil {
		return nil, fmt.Errorf("there is no certificate of %q, the KMS of %s", uri, to)
	}
	if next := ring.Current(now); next != nil { // the period may have changed during the fetch
		own = next
	}
	key := keys.New(keys.PCK)
	message, err := mikeysakke.Seal(key, own, string(to), theirs, now, mikeysakke.Options{})
	if err != nil {
		return nil, fmt.Errorf("encrypt the call's key: %w", err)
	}
	return &pck{key: key, message: message}, nil
}

// openPCK verifies that one of the senders has signed a message, and decrypts it. It is too slow for the queue.
func (c *Client) openPCK(ctx context.Context, message []byte, senders ...ident.User) (*pck, error) {
	ring, err := c.keeper.Ring(), mikeysakke.ErrSignature
	for _, sender := range senders {
		var received *mikeysakke.Received
		if received, err = ring.Open(message, keys.PCK, string(sender), c.keying.window, time.Now()); errors.Is(err, mikeysakke.ErrSignature) {
			continue
		} else if err != nil {
			break
		}
		// Another organisation's KMS could otherwise sign as anybody.
		if own := ring.Current(received.Sent).KMS; received.SenderKMS != own && received.SenderKMS != c.kmsOf(ctx, sender, own) {
			return nil, fmt.Errorf("%w: the user profile does not give %q as the KMS of %s", mikeysakke.ErrSignature, received.SenderKMS, sender)
		}
		return &pck{received.Key, message, sender}, nil
	}
	return nil, err
}

// kmsOf is 6.2.8.3.x. Config.KMS stands for the UE initial configuration's <kms>, and own is that one's URI.
func (c *Client) kmsOf(ctx context.Context, user ident.User, own string) string {
	k := c.keying
	k.mu.Lock()
	defer k.mu.Unlock()
	if c.config.XCAPRoot != "" && time.Since(k.fetched) > profileLife {
		fetch, cancel := context.WithTimeout(ctx, profileWait)
		defer cancel()
		if profile, err := c.fetchDocument(fetch, xcap.ProfileSelector(c.user), map[string]string{}); err == nil {
			k.kmsURIs = kmsURIsIn(profile)
		} else { // the call goes ahead with what is known
			c.config.Log.Warn("could not fetch the user profile for its KMS URIs", "error", err)
		}
		if ctx.Err() == nil {
			k.fetched = time.Now()
		}
	}
	if uri := k.kmsURIs[user]; uri != "" { // step 1 a
		return uri
	}
	return own // step 1 b
}

// kmsURIsIn reads PrivateCallList, where a user's PrivateCallKMSURI is in the anyExt that follows its entry, or is within it.
func kmsURIsIn(profile *xmltree.Element) map[ident.User]string {
	uris := map[ident.User]string{}
	for _, list := range profile.Child("Common", "PrivateCall").All("PrivateCallList") {
		var user ident.User
		for _, e := range list.Children {
			if e.Name == "PrivateCallURI" {
				user, _ = ident.ParseUser(e.Child("uri-entry").Value()) // what is no identity is never looked up
				e = e.Child("anyExt")
			}
			named := e.Child("PrivateCallKMSURI")
			if inner := named.Child("PrivateCallKMSURI"); inner != nil { // as the schema has it
				named = inner
			}
			if uri := named.Child("uri-entry").Value(); uri != "" && user != "" {
				uris[user] = uri
			}
		}
	}
	return uris
}
