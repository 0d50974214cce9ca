package fleetxml_test

import (
	"io/fs"
	"os"
	"reflect"
	"testing"
	"time"

	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

func everyRight() (rights fleetxml.Rights) {
	for _, right := range reflect.ValueOf(&rights).Elem().Fields() {
		right.SetBool(true)
	}
	return rights
}

// The gms-adapter's tests read these documents back.
func TestWrittenDocumentsAreSchemaValid(t *testing.T) {
	fleet := fleetxml.Fleet{
		Groups: []fleetxml.Group{{ID: "sip:plain@x", Members: fleetxml.Members("sip:a@x", "sip:b@x")}, {
			ID: "sip:full@x", DisplayName: "<Fire & rescue>", Chat: true, Disabled: true, PreconfiguredOnly: true, Protected: true,
			MaxParticipants: 9, MinimumToStart: 2, HangTimer: 250 * time.Millisecond, MaximumDuration: time.Hour,
			MinimumAffiliated: 2, RequiredTimeout: time.Second, Abandon: true, AudioCutIn: true, MaxTalkers: 3,
			Members: []fleetxml.Member{{
				ID: "sip:a@x", DisplayName: "A", Priority: 255,
				ReceiveOnly: true, Required: true, AffiliationRequired: true, NoInitiate: true, NoJoin: true,
				MultiTalker: true, Emergency: true, ImminentPeril: true, Alert: true, ConferenceState: true,
			}},
			RegroupedInto: "sip:temporary@x", Everyone: fleetxml.Member{Alert: true},
		}, {ID: "sip:temporary@x", Constituents: []ident.Group{"sip:plain@x", "sip:full@x"}}},
		Users: []fleetxml.User{{
			ID: "sip:a@x", DisplayName: "A", Disabled: true, N2: new(0), N6: 1, Implicit: []ident.Group{"sip:full@x"},
			EmergencyGroup: "sip:full@x", ImminentPerilGroup: "sip:full@x", AlertGroup: "sip:full@x",
			Organisation: "<Fire>", Aliases: []string{"sip:chief@x"}, MaxAuthorizations: 2,
			Callees: []ident.User{"sip:b@x", "sip:c@x"}, Callers: []ident.User{"sip:b@x"}, Steered: []ident.User{"sip:b@x"},
			EmergencyCallee: "sip:b@x", AlertCallee: "sip:b@x", Rights: everyRight(),
		}, {ID: "sip:c@x", EmergencyCallee: "sip:a@x"}},
		Private:            fleetxml.PrivateCalls{HangTime: time.Second, MaxDuration: time.Hour, MaxDuplexDuration: time.Minute, EmergencyTimeLimit: time.Minute},
		EmergencyTimeLimit: time.Minute, MaxAuthorizations: 3, NormalPriority: fleetxml.ResourcePriority{Namespace: "mcpttq", Priority: 1},
		Aliases: []fleetxml.Alias{{ID: "sip:chief@x", MaxActivations: 2, TakeOver: true, Users: []ident.User{"sip:a@x"}}},
		Floor:   fleetxml.Floor{T2: time.Minute, T55: time.Second, T56: time.Second, QueueDepth: 2},
	}
	dir := t.TempDir()
	if err := fleet.Write(dir); err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{"groups/1.xml", "groups/2.xml", "groups/3.xml", "users/1.xml", "users/2.xml", "users/3.xml", "service-config.xml"} {
		data, err := fs.ReadFile(os.DirFS(dir), name)
		if err != nil {
			t.Fatal(err)
		}
		testkit.ValidateXML(t, data)
	}
}
