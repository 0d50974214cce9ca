package signalling

import (
	"net"
	"path/filepath"
	"testing"

	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

// site is a system on Redis and NATS, beside which service binaries can run.
type site struct {
	system
	shared []string
}

func startSite(t *testing.T, args ...string) site {
	t.Helper()
	shared := rig.Shared(t)
	return site{start(t, rig.Fleet("ann", "ben", "cleo"), append(args, shared...)...), shared}
}

func (s site) serve(name string, args ...string) *rig.Process {
	s.t.Helper()
	if name == "mcptt-controlling" {
		keys := s.t.TempDir()
		_, err := token.OpenIssuer(keys)
		rig.Must(s.t, err)
		args = append(args, "--grpc", rig.FreePort, "--oidc-issuer", token.LocalIssuer, "--oidc-jwks", filepath.Join(keys, token.JWKSFile))
	}
	p := rig.Serve(s.t, name, append(append([]string{"--network", "127.0.0.1:0", "--gms-adapter", s.Addresses.GRPC}, s.shared...), args...)...)
	p.Logs.Await(s.t, "msg", "started")
	return p
}

func TestForeignControllingFunctionInvitesOurUsers_10_1_1_3_2(t *testing.T) {
	for _, network := range []string{"udp", "tcp"} {
		t.Run(network, func(t *testing.T) {
			s, ann, ben := pair(t)
			ben.Do(ben.Authorise("manual"), 200)
			focus, annSide, benSide := handset.Dial(t, network, s.Participating.Addr().String()), handset.NewMedia(t), handset.NewMedia(t)

			invite := focus.Send(focus.Terminate(ann.User, rig.ID("far"), crew, annSide).Replace("</mcptt-Params>", "<MKFC-GKTPs/></mcptt-Params>"))
			headers(t, focus.Provisional(invite, 183), "P-Answer-State", "Unconfirmed")
			automatic, annLeg := ann.Answer(), focus.Establish(invite, annSide)
			rig.Lacks(t, automatic.First, "MKFC")
			headers(t, annLeg.OK, "P-Asserted-Identity", "<"+ann.Identity+">", "Session-Expires", "1800;refresher=uas")
			rig.Equal(t, "called party", annLeg.OK.Info("mcptt-called-party-id"), ann.User)

			invite = focus.Send(focus.Terminate(ben.User, rig.ID("far"), crew, benSide))
			offered, media := ben.Expect("INVITE"), handset.NewMedia(t)
			ben.Reply(offered, 180)
			headers(t, focus.Provisional(invite, 180), "P-Answer-State", "")
			ben.Accept(offered, ben.OK(offered, media), media)
			rig.Lacks(t, focus.Establish(invite, benSide).OK, "trunk")

			annSide.Reach(automatic.Media)
			rig.Equal(t, "packets for the other member", len(media.Voice.Unread()), 0)
			media.Reach(benSide)
			media.SendFloor(handset.FloorRequest)
			benSide.AwaitFloor(handset.FloorRequest)
			benSide.SendFloor(handset.FloorGranted)
			media.AwaitFloor(handset.FloorGranted)
			moved := handset.NewMedia(t)
			modify(annLeg, "INVITE", moved)
			automatic.Media.Reach(moved)
		})
	}
}

func TestForeignInvitationIsSpeltAsClientsNeedIt_10_1_1_3_2(t *testing.T) {
	s, ann, _ := pair(t)
	focus := handset.Dial(t, "tcp", s.Participating.Addr().String())
	focus.Send(focus.Terminate(ann.User, rig.ID("far"), crew, handset.NewMedia(t)).With("Answer-Mode", "manual;require").
		With("Priv-Answer-Mode", "automatic;require").With("Resource-Priority", "mcpttp.0, ets.4").With("Require", "100rel, tdialog").
		Replace("mc_priority=1", "mc_priority=12").Replace("</mcptt-Params>", handset.Boolean("alert-ind", "1")+"</mcptt-Params>"))
	offered := ann.Expect("INVITE")
	headers(t, offered, "Answer-Mode", "Manual", "Priv-Answer-Mode", "Auto", "Require", "")
	rig.Holds(t, offered, "Resource-Priority: mcpttp.0\r\nResource-Priority: ets.4\r\n", "mc_priority=9")
	rig.Equal(t, "alert-ind", offered.Info("alert-ind"), "true")
}

func TestNoUnreliableProgressWhenReliabilityIsRequired_RFC3262(t *testing.T) {
	s, ann, _ := pair(t)
	focus, media := handset.Dial(t, "tcp", s.Participating.Addr().String()), handset.NewMedia(t)
	invite := focus.Send(focus.Terminate(ann.User, rig.ID("far"), crew, media).With("Require", "100rel"))
	ann.Answer()
	focus.Establish(invite, media)
	for _, m := range focus.Unread() {
		if m.Status() != 100 {
			headers(t, m, "Require", "100rel")
		}
	}
}

func TestByeIsRelayedWithInfoAndIdentity_6_3_2_1_6_And_6_3_2_2_8_1(t *testing.T) {
	s, ann, _ := pair(t)
	focus, info := handset.Dial(t, "tcp", s.Participating.Addr().String()), handset.Info("<anyExt><release-reason>administrator-action</release-reason></anyExt>")
	for fromClient, asserted := range map[bool]string{true: ann.Identity, false: "sip:focus@partner.invalid"} {
		media := handset.NewMedia(t)
		invite := focus.Send(focus.Terminate(ann.User, rig.ID("far"), crew, media))
		to, from := ann.Answer(), focus.Establish(invite, media)
		if fromClient {
			to, from = from, to
		}
		bye := from.Send(from.Request("BYE").With("P-Asserted-Identity", "<sip:focus@partner.invalid>").WithBody(info))
		relayed := to.Expect("BYE")
		headers(t, relayed, "P-Asserted-Identity", "<"+asserted+">")
		rig.Equal(t, "Request-URI", relayed.URI(), handset.Between(to.Contact(), "<", ">"))
		rig.Equal(t, "release-reason", relayed.Info("release-reason"), "administrator-action")
		for _, m := range from.Unread() {
			rig.Lacks(t, m.Header("CSeq"), "BYE") // its 200 waits for the other side's
		}
		to.Reply(relayed, 200)
		from.Want(bye, 200)
	}
	s.awaitIdle()
}

func TestOurUserCallsThroughAForeignControllingFunction_10_1_1_3_1_1(t *testing.T) {
	idms := newIssuer(t)
	s, focus := startSite(t), handset.Listen(t)
	p := s.serve("mcptt-participating", append(idms.flags(), "--sip", "127.0.0.1:0", "--controlling", focus.Addr())...)
	ann, media, far := handset.Dial(t, "udp", p.Address(t, "sip")).Handset(rig.ID("ann"), idms.token()).SignOn(), handset.NewMedia(t), handset.NewMedia(t)
	location := handset.Part{Type: "application/vnd.3gpp.mcptt-location-info+xml", Text: `<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"/>`}
	invite := ann.Send(adding(location)(ann.Invite(crew, media)).With("Answer-Mode", "Auto").With("Priv-Answer-Mode", "Auto").With("Resource-Priority", "mcpttp.0").
		Replace("</mcptt-Params>", handset.String("mcptt-access-token", ann.Token)+"<anyExt>"+handset.URI("functional-alias-URI", rig.ID("chief"))+"</anyExt></mcptt-Params>"))
	offered := focus.Expect("INVITE")
	rig.Equal(t, "Request-URI", offered.URI(), handset.Controlling)
	headers(t, offered, "Answer-Mode", "", "Priv-Answer-Mode", "", "Resource-Priority", "mcpttp.0", "Accept-Contact", invite.Header("Accept-Contact"),
		"P-Asserted-Identity", "<"+ann.Identity+">", "P-Asserted-Service", handset.ICSI)
	rig.Equal(t, "calling user", offered.Info("mcptt-calling-user-id"), ann.User)
	rig.Equal(t, "location", offered.Part(location.Type), location.Text)
	rig.Lacks(t, offered, ann.Token, "chief", "isfocus")
	testkit.ValidateXML(t, []byte(offered.Part(handset.InfoType)))

	warnings := `399 far "123 MCPTT session already exists", 399 far "no code"`
	leg := focus.Accept(offered, focus.OK(offered, far).With("Warning", warnings).With("P-Asserted-Identity", "<sip:focus@partner.invalid>").
		WithBody(far.SDP(), handset.Info(handset.Prearranged, "<MKFC-GKTPs/>")), far)
	caller := ann.Establish(invite, media)
	headers(t, caller.OK, "Warning", warnings, "P-Asserted-Identity", "<sip:focus@partner.invalid>")
	rig.Lacks(t, caller.OK, "MKFC", focus.Addr())
	media.Reach(far)
	far.Reach(media)
	far.SendFloor(handset.FloorIdle)
	media.AwaitFloor(handset.FloorIdle)
	bye := ann.Send(caller.Request("BYE"))
	leg.Serve("BYE")
	ann.Want(bye, 200)

	invite = s.invite(ann, crew)
	focus.Send(focus.Expect("INVITE").Reply(486, "f").With("Warning", `399 far "122 too many participants"`))
	rig.Equal(t, "warning", ann.Want(invite, 486).Warning(), "122 too many participants")
	invite = s.invite(ann, crew)
	focus.Expect("INVITE")
	focus.Close()
	headers(t, ann.Want(invite, 500), "Retry-After", "1")
}

func TestForeignParticipatingFunctionGetsAStreamForEachMember_10_1_1_4_2(t *testing.T) {
	s, members := startSite(t), handset.Listen(t)
	for _, name := range []string{"ann", "ben", "cleo"} {
		s.signOn(name)
	}
	p := s.serve("mcptt-controlling", "--participating", members.Addr())
	origin, media := handset.Dial(t, "udp", p.Address(t, "network")), handset.NewMedia(t)
	invite := origin.Send(origin.Originate(rig.ID("ann"), crew, media))
	ben, cleo := members.Answer(), members.Answer()
	rig.Equal(t, "invited", ben.First.Info("mcptt-request-uri")+cleo.First.Info("mcptt-request-uri"), rig.ID("ben")+rig.ID("cleo"))
	headers(t, ben.First, "P-Asserted-Identity", "<"+handset.Controlling+">", "P-Asserted-Service", handset.ICSI, "Session-Expires", "1800")
	rig.Holds(t, ben.First.Header("Contact"), ";gr=", ";isfocus")
	testkit.ValidateXML(t, []byte(ben.First.Part(handset.InfoType)))
	caller := origin.Establish(invite, media)
	rig.Lacks(t, caller.OK, "trunk")

	ben.Media.Press().Reach(media, cleo.Media)
	rig.Holds(t, string(cleo.Media.AwaitFloor(handset.FloorTaken)), rig.ID("ben"))
	cleo.Media.SendFloor(handset.FloorRequest)
	cleo.Media.AwaitFloor(handset.FloorDeny)
	rig.Equal(t, "packets back to the talker", len(ben.Media.Voice.Unread()), 0)
	cleo.Hangup()
	ben.Hangup()
	caller.Serve("BYE")
}

func TestUnreachableDocumentsAndStrangersAreRefused_10_1_1_4_2_Step5(t *testing.T) {
	s := startSite(t)
	mute, err := net.Listen("tcp", "127.0.0.1:0") // a gms-adapter that hangs up
	rig.Must(t, err)
	t.Cleanup(func() { mute.Close() })
	go func() {
		for conn, err := mute.Accept(); err == nil; conn, err = mute.Accept() {
			conn.Close()
		}
	}()
	p := s.serve("mcptt-controlling", "--gms-adapter", mute.Addr().String(), "--peers", "127.0.0.1", "--participating", s.Participating.Addr().String())
	media, address := handset.NewMedia(t), p.Address(t, "network")
	peer := handset.Dial(t, "tcp", address)
	refusal{404, "114 unable to retrieve group document", rig.ID("ann"), crew, "10.1.1.4.2 step 5 a"}.
		check(t, peer.Final(peer.Send(peer.Originate(rig.ID("ann"), crew, media))), p.Logs, 0)
	for _, network := range []string{"udp", "tcp"} {
		stranger := handset.DialFrom(t, network, "127.0.0.2", address)
		rig.Holds(t, stranger.Do(stranger.Originate(rig.ID("ann"), crew, media), 403).Warning(), "127.0.0.2 is not a configured peer")
	}
}
