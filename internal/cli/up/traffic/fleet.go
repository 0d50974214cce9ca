package traffic

import (
	"io/fs"
	"testing/fstest"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

// Visitor is the bare name of a member of every crew's group, who is left for a person to sign on as.
const Visitor = "visitor"

type person struct{ name, role string }

// station is a group, those who talk in it, and what they do, over and over.
type station struct {
	name, title string
	place       client.Position
	people      []person
	script      []scene
}

// stations are apart from the example fleet's own users and groups, whose floors stay free for a newcomer.
// Their scripts differ in length, so that they drift against each other. One has emergencies, so that those stay rare.
func stations() []station {
	return []station{
		{
			"east", "East station", client.Position{Latitude: 51.5154, Longitude: -0.0722},
			[]person{{"fay", "Engine 3 officer"}, {"gus", "Engine 3 driver"}, {"hana", "Ladder 3 firefighter"}, {"ivo", "Rescue 3 medic"}},
			[]scene{(*crew).queue, (*crew).exchange, (*crew).emergency, (*crew).exchange, (*crew).lateEntry, (*crew).rest, (*crew).exchange, (*crew).queue, (*crew).exchange, (*crew).rest},
		},
		{
			"west", "West station", client.Position{},
			[]person{{"jade", "Engine 4 officer"}, {"kit", "Engine 4 driver"}, {"lena", "Ladder 4 firefighter"}},
			[]scene{(*crew).lateEntry, (*crew).exchange, (*crew).queue, (*crew).exchange, (*crew).rest},
		},
		{
			"harbour", "Harbour", client.Position{},
			[]person{{"milo", "Fireboat skipper"}, {"nia", "Fireboat engineer"}, {"omar", "Harbour watch"}},
			[]scene{(*crew).exchange, (*crew).refusal, (*crew).queue, (*crew).rest, (*crew).exchange, (*crew).lateEntry},
		},
	}
}

func uri(name string) string { return "sip:" + name + "@mc.example" }

// Fleet returns the crews' groups and profiles. All have one priority, so that they queue and do not pre-empt.
func Fleet() (fleet fleetxml.Fleet) {
	enrol := func(p person, group ident.Group) {
		fleet.Users = append(fleet.Users, fleetxml.User{
			ID: ident.User(uri(p.name)), DisplayName: p.role, Organisation: "Example Fire Brigade", Implicit: []ident.Group{group},
			Rights: fleetxml.Rights{EmergencyGroupCall: true, CancelGroupEmergency: true, ActivateEmergencyAlert: true, CancelEmergencyAlert: true},
		})
	}
	visitor := person{Visitor, "Visiting officer"}
	for _, s := range stations() {
		group := fleetxml.Group{
			ID: ident.Group(uri(s.name)), DisplayName: s.title, HangTimer: 30 * time.Second,
			Everyone: fleetxml.Member{Emergency: true, Alert: true, ConferenceState: true},
		}
		for _, p := range s.people {
			enrol(p, group.ID)
		}
		for _, p := range append(s.people, visitor) {
			group.Members = append(group.Members, fleetxml.Member{ID: ident.User(uri(p.name)), DisplayName: p.role, Priority: 3})
		}
		fleet.Groups = append(fleet.Groups, group)
	}
	enrol(visitor, fleet.Groups[0].ID)
	return fleet
}

// AddTo returns a folder of documents with those of Fleet beside them.
func AddTo(documents fs.FS) (fs.FS, error) {
	files := fstest.MapFS{}
	for _, folder := range [...]fs.FS{documents, Fleet().FS()} {
		if err := fs.WalkDir(folder, ".", func(name string, entry fs.DirEntry, err error) error {
			if err == nil && !entry.IsDir() {
				files[name] = &fstest.MapFile{Mode: 0o644}
				files[name].Data, err = fs.ReadFile(folder, name)
			}
			return err
		}); err != nil {
			return nil, err
		}
	}
	return files, nil
}
