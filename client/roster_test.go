package client

import (
	"slices"
	"testing"

	"github.com/mcptt/mcptt/internal/wire/conference"
)

func TestRosterFollowsVersions(t *testing.T) {
	type document = conference.Document
	type users = []conference.User
	ann, ben := Participant{User: "ann"}, Participant{"ben", "chief"}
	var r roster
	for _, step := range []struct {
		name     string
		document document
		verdict  verdict
		list     []Participant
		count    int
	}{
		{"a change before the state", document{Partial: true, Version: 1, Users: users{{ID: "cy"}}}, gap, nil, 0},
		{"the state", document{Version: 1, Users: users{{ID: "ann"}}}, applied, []Participant{ann}, 1},
		{"one joins", document{Partial: true, Version: 2, Count: 2, Users: users{{ID: "ben", Alias: "chief"}}}, applied, []Participant{ann, ben}, 2},
		{"an overtaken state", document{Version: 1}, outdated, []Participant{ann, ben}, 2},
		{"one leaves", document{Partial: true, Version: 3, Users: users{{ID: "ann", Gone: true}}}, applied, []Participant{ben}, 1},
		{"a lost change", document{Partial: true, Version: 5, Users: users{{ID: "cy"}}}, gap, []Participant{ben}, 1},
		{"too many to list", document{Version: 6, Count: 401}, applied, nil, 401},
		{"a change is no list", document{Partial: true, Version: 7, Count: 402, Users: users{{ID: "cy"}}}, applied, nil, 402},
		{"few again", document{Version: 8, Users: users{{ID: "ann"}}}, applied, []Participant{ann}, 1},
	} {
		if got := r.take(step.document); got != step.verdict || !slices.Equal(r.list(), step.list) || r.count != step.count {
			t.Errorf("%s: got verdict %d, %v, count %d", step.name, got, r.list(), r.count)
		}
	}
}
