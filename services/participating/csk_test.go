package participating

import (
	"fmt"
	"testing"

	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/runtime/link"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/state/compact"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/conference"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

func TestAnEncryptedListOfParticipantsFitsADatagram(t *testing.T) {
	s, csk := &Service{config: Config{Link: new(link.Link)}}, keys.Wrap(nil, keys.New(keys.CSK))
	for _, c := range []struct {
		csk           []byte
		tcp           bool
		users, listed int
	}{{nil, false, 400, 400}, {csk, true, 400, 400}, {csk, false, 150, 150}, {csk, false, 200, 0}, {csk, false, 400, 0}} {
		d, document := &device{user: new(user)}, conference.Document{Group: "sip:crew@mc.example", Count: c.users}
		d.binding.Store(&bindingIn{record: compact.Of(&statepb.User{Clients: []*statepb.Client{{Csk: c.csk, Flow: &statepb.Flow{Tcp: c.tcp}}}})})
		for i := range c.users {
			document.Users = append(document.Users, conference.User{ID: ident.User(fmt.Sprintf("sip:u%d@mc.example", i))})
		}
		parts := s.fitted(d, body.Parts{{Type: body.ConferenceInfo, Data: document.Marshal()}})
		got, err := conference.Parse(parts[0].Data)
		size := len(s.keyOf(d).Seal(content.Attach(new(sipmsg.Message), parts...)).Body)
		if err != nil || len(got.Users) != c.listed || got.Count != c.users || !c.tcp && size > maxDatagram {
			t.Errorf("%d users gave %d of %d in %d bytes, want %d: %v", c.users, len(got.Users), got.Count, size, c.listed, err)
		}
	}
}
