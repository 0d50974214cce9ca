package fleetmap_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/mcptt/mcptt/internal/fleetmap"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
)

const (
	users  = "user,name,role\nann,Ann Lee,officer\n007,Ben Okafor,\n"
	groups = "group,name\nnorth,North station\nsouth,South\n"
)

// build names the files 1, 2 and so on.
func build(sheets ...string) (fleetxml.Fleet, fleetmap.Report) {
	var files []fleetmap.File
	for i, text := range sheets {
		files = append(files, fleetmap.File{Name: fmt.Sprint(i + 1), Data: []byte(text)})
	}
	return fleetmap.Build(files, fleetmap.Options{Domain: "x.example", MaxMembers: 2})
}

func valid(t *testing.T, sheets ...string) fleetxml.Fleet {
	t.Helper()
	fleet, report := build(sheets...)
	if report.Faults() > 0 {
		t.Fatalf("%q: %v", sheets, report)
	}
	return fleet
}

func TestEveryLayoutGivesTheSameFleet(t *testing.T) {
	want := valid(t, users, groups, "user,group,affiliated\nann,north,yes\nann,south\n007,south,no")
	ann := fleetxml.Member{ID: "sip:ann@x.example", DisplayName: "Ann Lee", Priority: 5, ConferenceState: true}
	ben := fleetxml.Member{ID: "sip:007@x.example", DisplayName: "Ben Okafor", Priority: 3}
	if got := [][]fleetxml.Member{want.Groups[0].Members, want.Groups[1].Members}; !cmp.Equal(got, [][]fleetxml.Member{{ann}, {ben, ann}}) ||
		fmt.Sprint(want.Users[0].Implicit, want.Users[1].Implicit) != "[] [sip:north@x.example]" {
		t.Fatalf("%+v", want)
	}
	for name, sheets := range map[string][]string{
		"matrix":          {"USER;North;SOUTH\nANN;A;X\n007;-;Yes\nTotal;1;2", groups, users},
		"turned matrix":   {users, groups, "talkgroup,Ann Lee,007\nNorth station,a,\nsouth,1,1"},
		"matrix in users": {"ID,First name,Surname,Role,north,south,Notes\nann,Ann,Lee,OFFICER,a,x,new\n007,Ben,Okafor,,,x", groups},
		"lists in users":  {"MCPTT-ID,Display_Name,role,groups,Home Group\nSIP:ann@X.example,Ann Lee,officer,\"north, south\",north\n007@x.example,Ben Okafor,member,south", groups},
		"list in groups":  {users, "id,name,members\nsouth,South,007; ann\nnorth,North station", "user,group,affiliated\nann,north,x"},
	} {
		if diff := cmp.Diff(want, valid(t, sheets...)); diff != "" {
			t.Errorf("%s:\n%s", name, diff)
		}
	}
}

func TestRolesAreOverriddenInTurn(t *testing.T) {
	fleet := valid(t, groups,
		"role,based on,priority,regroup,private call\nchief,Officer,,yes,\nofficer,,7.0,,no",
		"user,role,regroup,enabled\na,chief,,x\nb,chief,no,",
		"user,group,priority,listen only\na,north\nb,north,1.2E+01,ja")
	a, b, members := fleet.Users[0], fleet.Users[1], fleet.Groups[0].Members
	if !a.Rights.Regroup || a.Rights.PrivateCall || !a.Rights.CancelGroupEmergency || a.Disabled || b.Rights.Regroup || !b.Disabled {
		t.Errorf("%+v\n%+v", a, b)
	}
	if members[0].Priority != 7 || members[0].ReceiveOnly || members[1].Priority != 12 || !members[1].ReceiveOnly || !members[1].NoInitiate {
		t.Errorf("%+v", members)
	}
}

func TestInactiveSpellsNoOut(t *testing.T) {
	if u := valid(t, "user,enabled\na,Active\nb,Inactive\nc,yes\nd,").Users; u[0].Disabled || !u[1].Disabled || u[2].Disabled || u[3].Disabled {
		t.Errorf("%+v", u)
	}
}

func TestDurations(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"30": 30 * time.Second, "30 s": 30 * time.Second, "0:30": 30 * time.Second, "00:00:30": 30 * time.Second, "PT30S": 30 * time.Second,
		"1,5 Min.": 90 * time.Second, "1h 30 minutes": 90 * time.Minute, "250ms": 250 * time.Millisecond, "-": 0,
	} {
		group := valid(t, "group;hang time;Max duration (min)\ng;"+text+";90").Groups[0]
		if group.HangTimer != want || group.MaximumDuration != 90*time.Minute {
			t.Errorf("%q: %v, %v", text, group.HangTimer, group.MaximumDuration)
		}
	}
}

func TestFindingsNameFileLineAndCause(t *testing.T) {
	for text, want := range map[string]string{
		"user,group\nzoe,north":                             `3:2: the member "zoe" has no profile`,
		"user,group\n7,north":                               "there is sip:007@x.example, so the spreadsheet may have dropped leading zeros",
		"user,group\nann,west":                              `3:2: the group "west" does not exist`,
		"user,group\nann,north\nAnn,north":                  "3:3: sip:ann@x.example is already a member of sip:north@x.example, at 3:2",
		"user,group\npc@police.example,north":               "3:2: warning: sip:pc@police.example has no profile here",
		"user,north,wets\nann,x,x":                          `3:1: the group "wets" does not exist`,
		"user,north\nann,x\n007,maybe":                      `3:3: north@x.example: "maybe" is no mark`,
		"user\n\nANN":                                       "3:3: sip:ANN@x.example is already defined at 1:2",
		"user\nnorth":                                       "3:2: sip:north@x.example is also a group, at 2:2",
		"user\nJörg M":                                      `3:2: user: "Jörg M" is no identity`,
		"user\n2.62E+11":                                    "the spreadsheet has rounded",
		"user,role\nzoe,boss":                               `3:2: there is no role "boss"`,
		"user,enabeld\nzoe,no":                              `3:1: there is no column "enabeld"; did you mean "enabled"?`,
		"user,phone\nzoe,555":                               `3:1: warning: column 2, "phone", means nothing`,
		"user,enabled\nzoe,yes\nyan,":                       "3:3: enabled: the column holds only yes and empty cells",
		"user,enabled\nzoe,Active\nyan,":                    "3:3: enabled: the column holds only yes and empty cells",
		"user,priority\nzoe,256":                            `3:2: priority: "256" is not a whole number from 0 to 255`,
		"user,emergency group\nzoe,north":                   "3:2: emergency group: sip:zoe@x.example is no member",
		"user,name,full name\nzoe":                          `3:1: the columns "name" and "full name" both give the name`,
		"user,groups\na,north\nb,north\nc,north":            "2:2: 3 members are more than the limit of 2",
		"group,constituents\nall,north;west":                `3:2: the group "west" does not exist`,
		"group,constituents\na,north\nb,north":              "3:3: constituents: sip:north@x.example is already a constituent of sip:a@x.example",
		"group,constituents\na,a":                           "3:2: constituents: sip:a@x.example is itself a temporary group",
		"group,max duration\ng,1:30":                        "could be hours and minutes, or minutes and seconds",
		"group,max duration\ng,60":                          "needs a unit",
		"group,hang time\ng,1.500":                          "a decimal point or a thousands separator",
		"group,hang time\ng,0":                              "could mean at once or never",
		"group,hang time\ng,00:30:00":                       "3:2: warning: hang time: 00:30:00 is read as 30m0s",
		"group,type\ng,open":                                `3:2: type: "open" is none of`,
		"group,max participants\ng,5\nTotal,5":              "3:3: warning: this row is taken for the sheet's totals",
		"role,based on\na,b\nb,a":                           `3:3: based on: "a" is itself based on "b"`,
		"id,name\na,b":                                      "3:1: the header does not tell users from groups",
		"":                                                  "3: there is no header",
		"user,max affiliations,home group\nz,1,north;south": "3:2: max affiliations: 1 is fewer than the 2 groups",
	} {
		if _, report := build(users, groups, text); !strings.Contains(fmt.Sprint(report), want) {
			t.Errorf("%q: got %v, want %q", text, report, want)
		}
	}
}
