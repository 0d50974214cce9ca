package encryption

import (
	"testing"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/test/rig"
)

func TestKMSGetsATokenOfItsOwn(t *testing.T) {
	s := start(t, fleet("ann"))
	_, err := client.SignOn(rig.Context(t), client.Config{Servers: s.Access.Servers, Token: s.Access.Token(t, "ann"), KMS: s.Addresses.KMS, KMSToken: "none"})
	if err == nil {
		t.Fatal("the KMS was shown the other token")
	}
	rig.Holds(t, err.Error(), "KMS", "401")
	s.Access.SignOn(t, "ann", func(c *client.Config) { c.KMS, c.KMSToken = s.Addresses.KMS, s.Access.Token(t, "ann") })
}

func TestTokenThatGetsKeysIsNotSentInTheClear(t *testing.T) {
	s := start(t, fleet("ann"))
	_, err := client.SignOn(rig.Context(t), client.Config{Servers: s.Access.Servers, Token: s.Access.Token(t, "ann"), KMS: s.Addresses.KMS, XCAPRoot: "http://gms.invalid/"})
	rig.Holds(t, errorText(t, err), "must be https")
}
