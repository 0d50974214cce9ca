package client

import (
	"reflect"
	"testing"

	"github.com/mcptt/mcptt/internal/wire/mcinfo"
)

func TestOnlyNewsOfAGroupBecomesAnEvent(t *testing.T) {
	const yes, no = mcinfo.True, mcinfo.False
	here, there := &Position{1, 2}, &Position{3, 4}
	s := newStanding("g", "")
	for _, step := range []struct {
		name     string
		entering bool
		info     mcinfo.Info
		position *Position
		want     []Event
	}{
		{name: "an ordinary call", entering: true, info: mcinfo.Info{CallingUser: "ann"}},
		{name: "peril", info: mcinfo.Info{CallingUser: "ann", ImminentPeril: yes}, want: []Event{PriorityChanged{"g", "", ImminentPeril, "ann"}}},
		{name: "no emergency to cancel", info: mcinfo.Info{CallingUser: "ben", Emergency: no}},
		{name: "emergency replaces peril", info: mcinfo.Info{CallingUser: "ann", Emergency: yes, Alert: no}, want: []Event{PriorityChanged{"g", "", Emergency, "ann"}}},
		{name: "repeated by an INVITE", entering: true, info: mcinfo.Info{CallingUser: "ann", Emergency: yes, Alert: no}},
		{name: "repeated without a name", info: mcinfo.Info{Emergency: yes, ImminentPeril: no}},
		{name: "a refresh", info: mcinfo.Info{CallingUser: "cy"}},
		{
			name: "another user's, with an alert", info: mcinfo.Info{CallingUser: "ben", Emergency: yes, Alert: yes, Organisation: "fire"}, position: here,
			want: []Event{PriorityChanged{"g", "", Emergency, "ben"}, AlertRaised{"g", "ben", "fire", here}},
		},
		{name: "the alert repeated", info: mcinfo.Info{CallingUser: "ben", Alert: yes}, position: here},
		{name: "the alert moves", info: mcinfo.Info{CallingUser: "ben", Alert: yes}, position: there, want: []Event{AlertRaised{"g", "ben", "", there}}},
		{name: "a call without an alert cancels none", info: mcinfo.Info{CallingUser: "ben", Emergency: yes, Alert: no}},
		{name: "the emergency ends", info: mcinfo.Info{CallingUser: "cy", Emergency: no, Alert: no}, want: []Event{PriorityChanged{"g", "", Normal, "cy"}}},
		{name: "cancelled by another", info: mcinfo.Info{CallingUser: "cy", OriginatedBy: "ben", Alert: no}, want: []Event{AlertCancelled{"g", "ben", "cy"}}},
		{name: "cancelled again", info: mcinfo.Info{CallingUser: "ben", Alert: no}},
		{name: "acknowledged", info: mcinfo.Info{Alert: yes, AlertReceived: yes}, want: []Event{AlertAcknowledged{"g", false}}},
		{name: "acknowledged again", info: mcinfo.Info{Alert: yes, AlertReceived: yes}},
		{name: "a second emergency", info: mcinfo.Info{CallingUser: "ann", Emergency: yes}, want: []Event{PriorityChanged{"g", "", Emergency, "ann"}}},
		{name: "its end was missed", entering: true, info: mcinfo.Info{CallingUser: "ben"}, want: []Event{PriorityChanged{"g", "", Normal, ""}}},
	} {
		take := s.told
		if step.entering {
			take = s.entered
		}
		if got := take(step.info, step.position); !reflect.DeepEqual(got, step.want) {
			t.Errorf("%s: got %+v, want %+v", step.name, got, step.want)
		}
	}
}
