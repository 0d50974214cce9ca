package hop

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

func TestTheServiceConfigurationLetsAClientLeaveStepsOut(t *testing.T) {
	t.Parallel()
	dir := rig.Documents(t, rig.Fleet("ann", "ben", "cleo", "dev", "eve"))
	rig.Must(t, os.WriteFile(filepath.Join(dir, "service-config.xml"), []byte(`<service-configuration-info><service-configuration-params><on-network>
		<signalling-protection><confidentiality-protection>false</confidentiality-protection><integrity-protection>false</integrity-protection></signalling-protection>
		</on-network></service-configuration-params></service-configuration-info>`), 0o600))
	s := rig.Start(t, rig.Fleet(), "--documents", dir)
	for i, name := range []string{"ann", "ben", "cleo", "dev"} {
		unsigned, unencrypted := i&1 != 0, i&2 != 0
		t.Run(fmt.Sprintf("unsigned=%t,unencrypted=%t", unsigned, unencrypted), func(t *testing.T) {
			k := newKeyed(t, s.Access, s.Addresses.KMS, name)
			if k.key.Unsigned, k.key.Unencrypted = unsigned, unencrypted; unsigned && unencrypted {
				k.Identity = "sip:4711@ims.example" // only the token says who it is
			}
			k.signOn()
			k.Do(k.seal(k.Authorise("manual")), 200) // the CSK stays
			k.Do(k.seal(k.Subscribe("presence", k.User)), 200)
			notify := k.Expect("NOTIFY")
			k.Send(notify.Reply(200, ""))
			rig.Equal(t, "signed", strings.Contains(notify.Body(), string(body.Signatures)), !unsigned)
			rig.Equal(t, "readable", strings.Contains(notify.Body(), rig.Crew), unencrypted)
			opened, err := k.key.Open(parse(t, notify))
			rig.Must(t, err)
			rig.Holds(t, string(opened.Body), rig.Crew)

			k.key.Unsigned, k.key.Unencrypted = false, false
			k.Do(k.seal(k.Affiliate("1", rig.Crew)), 200)
			refused(t, k.Agent, k.seal(k.Invite(rig.Crew, handset.NewMedia(t))).Replace("prearranged", "prearrangeD"), "139", "not the one that was signed")
		})
	}
	s.Access.SignOn(t, "eve", withKMS(s.Addresses.KMS))
	rig.Lacks(t, s.Logs.String(), "dropped the XML")
}
