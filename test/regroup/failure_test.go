package regroup

import (
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/runtime/bus/embedded"
	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

const abroad = "sip:river@far.example"

// vendor returns the non-controlling function of the group abroad, and the table that leads to it.
func vendor(t *testing.T) (*handset.Agent, string) {
	t.Helper()
	function := handset.Listen(t)
	return function, rig.Partners(t, rig.Partner{Domain: "far.example", Aid: "ordinary", IP: rig.Loopback(t), NonControlling: function.Addr()})
}

func TestRefusalOrSilenceMidwayIsUndone_16_2_3_1(t *testing.T) {
	for name, c := range map[string]struct{ answer, status, warning int }{"refusal": {403, 403, 148}, "failure": {500, 480, 0}, "silence": {0, 480, 0}} {
		t.Run(name, func(t *testing.T) {
			far, table := vendor(t)
			s := start(t, "--partners", table)
			ann, ben, result := s.Access.SignOn(t, "ann"), s.Access.SignOn(t, "ben"), make(chan error)
			go func() { result <- s.dispatch.CreateRegroup(t.Context(), ofGroups(flood, north, abroad)) }()
			asked := far.Expect("MESSAGE")
			rig.Equal(t, "Request-URI", asked.URI(), "sip:non-controlling@far.example")
			rig.Equal(t, "the request", asked.Regrouping("regroup-action")+" "+asked.Regrouping("group"), "create "+north+" "+abroad)
			toldOf(t, flood, ann, ben)
			if c.answer != 0 {
				far.Send(asked.Reply(c.answer, "far").With("Warning", `399 far "148 MCPTT group is regrouped"`))
			}
			undo := far.Expect("MESSAGE")
			rig.Equal(t, "what follows", undo.Regrouping("regroup-action"), "remove")
			if c.answer != 0 {
				far.Reply(undo, 200)
			}
			rig.Refused(t, <-result, c.status, c.warning)
			rig.Equal(t, "what is removed", rig.Next[client.RegroupRemoved](t, ben).ID, flood)
			rig.Refused(t, rig.TryCall(t, ann, flood), 404, 163)
			rig.ConnectTo(t, north, ann, ben)
			create(t, s.dispatch, ofGroups("sip:next@mc.example", north, south), ann, ben)
			if c.answer == 0 {
				rig.Equal(t, "what is repeated", far.Serve("MESSAGE").Regrouping("regroup-action"), "remove")
			}
		})
	}
}

func TestKillMidwayLeavesNoGroupStuck(t *testing.T) {
	t.Parallel()
	far, table := vendor(t)
	data, documents, address := t.TempDir(), rig.Documents(t, fleet()), rig.Loopback(t)+":15060"
	up := func(table string) *rig.Process {
		p := rig.Serve(t, "mcptt", "up", "--data", data, "--documents", documents, "--sip", address, "--grpc", rig.FreePort, "--partners", table)
		p.AwaitReady(t)
		return p
	}
	first := up(table)
	issuer, err := token.OpenIssuer(data)
	rig.Must(t, err)
	access := rig.Access{Servers: []string{address}, Issuer: issuer}
	dispatch, ann, ben, cleo := access.SignOn(t, "dispatch"), access.SignOn(t, "ann"), access.SignOn(t, "ben"), access.SignOn(t, "cleo")
	create(t, dispatch, ofGroups("sip:lasting@mc.example", south), cleo)

	giver := handset.Dial(t, "tcp", address).Handset(rig.ID("dispatch"), access.Token(t, "dispatch")).SignOn()
	giver.Send(giver.Request("MESSAGE").WithBody(handset.Info(), handset.Regroup("create", flood, spare, []string{north, abroad}, nil)))
	far.Expect("MESSAGE")
	toldOf(t, flood, ann, ben)
	first.Kill()

	far, table = vendor(t)
	up(table)
	rig.Equal(t, "what the partner gets", far.Serve("MESSAGE").Regrouping("regroup-action"), "remove")
	rig.Equal(t, "what is removed", rig.Next[client.RegroupRemoved](t, ben).ID, flood)
	rig.ConnectTo(t, north, ann, ben)
	rig.Refused(t, rig.TryCall(t, cleo, south), 403, 148)
}

func TestClientsOnTwoParticipatingReplicas(t *testing.T) {
	nats, err := embedded.Start(slog.New(slog.DiscardHandler))
	rig.Must(t, err)
	t.Cleanup(nats.Close)
	data, shared := t.TempDir(), []string{"--redis", testkit.Redis(t), "--nats", nats.URL()}
	s := start(t, append(shared, "--data", data)...)
	p := rig.Serve(t, "mcptt-participating", append(shared, "--replica", "other", "--sip", rig.FreePort, "--network", rig.FreePort,
		"--gms-adapter", s.Addresses.GRPC, "--oidc-issuer", token.LocalIssuer, "--oidc-jwks", filepath.Join(data, token.JWKSFile))...)
	p.AwaitReady(t)
	other := rig.Access{Servers: []string{p.Address(t, "sip")}, Issuer: s.Issuer}

	all := []*rig.Member{s.Access.SignOn(t, "ben"), other.SignOn(t, "dev"), other.SignOn(t, "both"), s.Access.SignOn(t, "both")}
	for i, r := range []client.Regroup{ofGroups(flood, north, south), ofUsers("sip:few@mc.example", "ben", "dev", "both", "ann"), ofGroups("sip:third@mc.example", north, south)} {
		create(t, s.dispatch, r, all...)
		ann := other.SignOn(t, "ann")
		toldOf(t, r.ID, ann)
		if len(r.Groups) > 0 {
			rig.Refused(t, rig.TryCall(t, all[1], south), 403, 148)
			toldOf(t, r.ID, all[1])
		}
		rig.Turn(t, rig.ConnectTo(t, r.ID, append(all, ann)...)[0], byte(i), append(all[1:], ann)...)
		remove(t, s.dispatch, r.ID, append(all, ann)...)
		ended(t, all...)
		rig.Must(t, ann.Close(rig.Context(t)))
	}
	for _, m := range all {
		rig.Must(t, m.Close(rig.Context(t)))
	}
	race(t, 15, s.dispatch, other.SignOn(t, "dispatch"), other)
}

func TestRegroupCommand(t *testing.T) {
	data := t.TempDir()
	s := start(t, "--data", data)
	begin := func(line string) *rig.Process {
		cmd := exec.Command(rig.Binary(t, "mcptt"), append(strings.Fields("client "+line), "--data", data, "--server", s.Addresses.SIP, "--domain", "mc.example")...)
		cmd.Env = append(os.Environ(), "GORACE=atexit_sleep_ms=0")
		return rig.Run(t, cmd)
	}
	run := func(line string, code int, text string) {
		p := begin(line)
		rig.Equal(t, "the exit code of "+line, p.Wait(t), code)
		p.Logs.AwaitText(t, text)
	}
	ann, cleo := begin("listen ann"), s.Access.SignOn(t, "cleo")
	run("regroup ben flood --preconfigured spare --group north", 1, "403/160")
	run("regroup dispatch flood --preconfigured spare --group north --group south", 0, flood+": the regroup is created")
	ann.Logs.AwaitText(t, flood+": the regroup is created by "+rig.ID("dispatch")+" from "+north+", "+south)
	toldOf(t, flood, cleo)
	run("regroup dispatch flood --remove", 0, flood+": the regroup is removed")
	ann.Logs.AwaitText(t, flood+": the regroup is removed by "+rig.ID("dispatch"))
	run("regroup dispatch flood --preconfigured spare --user cleo,dev", 0, flood+": the regroup is created")
	toldOf(t, flood, cleo)
}
