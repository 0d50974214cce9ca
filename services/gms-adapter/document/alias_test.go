package document_test

import (
	"strings"
	"testing"

	"github.com/mcptt/mcptt/services/gms-adapter/document"
)

func aliases(entries ...string) string {
	const start, end = "<functional-alias-entry>", "</functional-alias-entry>"
	return configuration("<functional-alias-list>" + start + strings.Join(entries, end+start) + end + "</functional-alias-list>")
}

const chief = "<functional-alias>sip:chief@X</functional-alias>"

func TestAliasUsersMayBeBareOrRepeated(t *testing.T) {
	doc := parse(t, aliases(chief+"<mcptt-user-list><entry>sip:a@X</entry><entry><uri-entry>sip:a@x</uri-entry></entry></mcptt-user-list>"))
	expect(t, doc.ServiceConfiguration.GetFunctionalAliases()[0], `id: "sip:chief@x" user_ids: "sip:a@x"`)
}

func TestAliasAndAuthorizationFaults(t *testing.T) {
	for cause, text := range map[string]string{
		"there is no <functional-alias>":    aliases(""),
		"already a functional alias":        aliases(chief, chief),
		"<max-simultaneous-activations>":    aliases(chief + "<max-simultaneous-activations>0</max-simultaneous-activations>"),
		"<max-simultaneous-authorizations>": configuration("<max-simultaneous-authorizations>0</max-simultaneous-authorizations>"),
		"<entry>":                           profile("<OnNetwork><FunctionalAliasList><entry/></FunctionalAliasList></OnNetwork>"),
	} {
		if _, err := document.Parse([]byte(text)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: %v", cause, err)
		}
	}
}
