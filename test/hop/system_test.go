// Package hop tests the protection of each hop: the CSK, the SPK, and the XML and floor control under them.
package hop

import (
	"crypto/rand"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/keys/kms"
	"github.com/mcptt/mcptt/internal/keys/mikeysakke"
	"github.com/mcptt/mcptt/internal/keys/xmlprotect"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

func spkFile(t *testing.T) string {
	path := filepath.Join(t.TempDir(), "spk")
	rig.Must(t, os.WriteFile(path, []byte(rand.Text()), 0o600))
	return path
}

func withKMS(url string) func(*client.Config) { return func(c *client.Config) { c.KMS = url } }

// keyed is a handset with a CSK, which protects just what a test says.
type keyed struct {
	*handset.Handset
	t   *testing.T
	key xmlprotect.Key
	own *mikeysakke.KeySet
}

func newKeyed(t *testing.T, access rig.Access, kmsURL, name string) *keyed {
	t.Helper()
	h := access.Handset(t, "udp", name)
	h.Identity = h.User
	token := h.Token
	keeper := kms.Keep(kms.Config{URL: kmsURL, Token: func() (string, error) { return token, nil }})
	defer keeper.Close()
	rig.Must(t, keeper.Wait(rig.Context(t)))
	return &keyed{h, t, xmlprotect.Key{XPK: keys.New(keys.CSK), User: h.User}, keeper.Ring().Current(time.Now())}
}

func parse(t *testing.T, m handset.Message) *sipmsg.Message {
	t.Helper()
	parsed, fault := sipmsg.Parse([]byte(m))
	if fault != nil {
		t.Fatal(fault)
	}
	return parsed
}

func (k *keyed) seal(m handset.Message) handset.Message {
	return handset.Message(k.key.Seal(parse(k.t, m)).Marshal())
}

// keyMessage returns the CSK as it is sent at a time.
func (k *keyed) keyMessage(at time.Time) []byte {
	message, err := mikeysakke.Seal(k.key.XPK, k.own, handset.Participating, k.own.Issuer, at, mikeysakke.Options{})
	rig.Must(k.t, err)
	return message
}

// carrying returns a protected request with a key message.
func (k *keyed) carrying(m handset.Message, keyMessage []byte) handset.Message {
	req := parse(k.t, m)
	parts, err := content.Parts(req)
	rig.Must(k.t, err)
	return handset.Message(k.key.Seal(content.Attach(req, append(parts, body.Part{Type: body.MIKEY, Data: keyMessage})...)).Marshal())
}

func (k *keyed) signOn() *keyed {
	k.t.Helper()
	k.Do(k.carrying(k.Authorise("automatic"), k.keyMessage(time.Now())), 200)
	return k
}

// refused sends a request, and wants 403 with the warning and its cause.
func refused(t *testing.T, a *handset.Agent, req handset.Message, warning, cause string) {
	t.Helper()
	rig.Holds(t, a.Do(req, 403).Header("Warning"), `"`+warning+" ", cause)
}
