package users

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

func TestAffiliateForeign(t *testing.T) {
	for name, c := range map[string]struct {
		clients []ident.Client
		only    bool
		want    string // each client's groups with the times of arrival
	}{
		"the same again":    {[]ident.Client{"a", "b"}, true, "a map[north:1 south:1] b map[north:1]"},
		"one more":          {[]ident.Client{"c"}, false, "a map[north:1 south:1] b map[north:1] c map[north:2]"},
		"another in place":  {[]ident.Client{"c", "c"}, true, "a map[south:1] c map[north:2]"},
		"none":              {nil, true, "a map[south:1]"},
		"none, but no less": {nil, false, "a map[north:1 south:1] b map[north:1]"},
	} {
		user, now := &statepb.User{}, time.UnixMicro(2)
		AffiliateForeign(user, "north", []ident.Client{"a", "b"}, true, time.UnixMicro(1))
		AffiliateForeign(user, "south", []ident.Client{"a"}, true, time.UnixMicro(1))
		AffiliateForeign(user, "north", c.clients, c.only, now)
		var got []string
		for _, client := range user.GetClients() {
			got = append(got, fmt.Sprint(client.GetId(), " ", client.GetArrived()))
			if _, arrived := client.GetArrived()["north"]; !client.GetForeign() || Affiliated(client, "north", now) != arrived || len(client.GetGroups()) != len(client.GetArrived()) {
				t.Errorf("%s: a client is %v", name, client)
			}
		}
		if strings.Join(got, " ") != c.want {
			t.Errorf("%s: got %v, want %s", name, got, c.want)
		}
	}
}
