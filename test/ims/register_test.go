package ims

import (
	"strings"
	"testing"

	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

func (u subscriber) unknown(t *testing.T, req handset.Message) {
	t.Helper()
	begins(t, "the warning", u.Do(req, 404).Warning(), "141 ")
}

func (u subscriber) settingsAs(identities ...string) handset.Message {
	return u.settings().With("P-Asserted-Identity", identities...)
}

func TestThirdPartyRegister_7_3_2(t *testing.T) {
	t.Parallel()
	cases := map[string]func(*testing.T, subscriber){
		"alone": func(t *testing.T, u subscriber) {
			u.unknown(t, u.settings())
			rig.Equal(t, "Expires", u.Do(u.thirdParty("600", enclosed(u.Register())), 200).Header("Expires"), "600")
			u.Do(u.settings(), 200)
			u.unknown(t, u.settingsAs()) // From is the client's own word
			u.Do(u.thirdParty("0"), 200)
			u.unknown(t, u.settings())
		},
		"with-response": func(t *testing.T, u subscriber) {
			own := u.Register().WithBody(handset.Part{Type: "application/vnd.3gpp.mcdata-info+xml", Text: "<mcdatainfo/>"}, u.Credentials())
			u.Do(u.withAliases(own.Replace("0b5e7c1a", "inner"), `"Desk" <tel:+1-202-555-0101>`), 200)
			u.Do(u.settingsAs("<tel:+12025550101>"), 200)
			u.Do(u.settingsAs("<tel:+1(202)555.0101>", `"A, B" <`+u.Identity+";user=phone>"), 200)
			u.unknown(t, u.settingsAs("<tel:+12025550102>"))
			u.Do(u.thirdParty("0"), 200)
			u.unknown(t, u.settingsAs("<tel:+12025550101>"))
		},
		"new-aliases": func(t *testing.T, u subscriber) {
			u.Do(u.withAliases(u.Register(), "<tel:+12025550103>"), 200)
			u.Do(u.withAliases(u.Register().WithBody(), "<tel:+12025550104>"), 200)
			u.Do(u.settingsAs("<tel:+12025550104>"), 200)
			u.unknown(t, u.settingsAs("<tel:+12025550103>"))
		},
		"token-by-publish": func(t *testing.T, u subscriber) {
			u.Do(u.thirdParty("600"), 200)
			u.Do(u.withAliases(u.Register().WithBody(), "<tel:+12025550105>"), 200)
			u.unknown(t, u.settings())
			begins(t, "without an identity", u.Do(u.Authorise("automatic"), 403).Warning(), "101 ")
			u.Do(u.asserted(u.Authorise("automatic")), 200)
			u.Do(u.thirdParty("600"), 200)
			u.Do(u.settingsAs("<tel:+12025550105>"), 200)
			u.Do(u.thirdParty("0"), 200)
			u.unknown(t, u.settings())
		},
		"number-passed-on": func(t *testing.T, u subscriber) {
			former := subscriber{u.Agent.Handset("sip:former@mc.example", "")}
			u.Do(former.withAliases(former.Register().WithBody(), "<tel:+12025550106>"), 200)
			u.Do(u.Authorise("automatic").With("P-Asserted-Identity", "<"+u.Identity+">, <tel:+12025550106>"), 200)
			u.unknown(t, u.settingsAs("<"+former.Identity+">"))
		},
		"shared-number": func(t *testing.T, u subscriber) {
			u.Do(u.withAliases(u.Register(), "<tel:+12025550107>"), 200)
			u.unknown(t, u.settingsAs("<sip:other@mc.example>", "<tel:+12025550107>"))
			u.Do(u.settingsAs("<tel:+12025550107>"), 200)
		},
		"refused-successor": func(t *testing.T, u subscriber) {
			u.signOn().Do(u.thirdParty("600", enclosed(u.Register().Replace(u.Token, "bad"))), 403)
			u.Do(u.settings(), 200) // the same client, whose token may have run out
			next := subscriber{u.Agent.Handset(u.User, "bad")}
			for _, req := range []handset.Message{next.thirdParty("600", enclosed(next.Register())), next.asserted(next.Authorise("automatic"))} {
				u.signOn().Do(req, 403)
				u.unknown(t, u.settings())
			}
		},
		"in-order": func(_ *testing.T, u subscriber) {
			for range 10 { // the core does not wait for the answer to its REGISTER
				for _, req := range []handset.Message{u.Send(u.thirdParty("0")), u.Send(u.thirdParty("600", enclosed(u.Register()))), u.Send(u.settings())} {
					u.Want(req, 200)
				}
			}
		},
		"new-client": func(t *testing.T, u subscriber) {
			u.signOn()
			next := subscriber{u.Agent.Handset(u.User, u.Token)}
			named := handset.Info(handset.URI("mcptt-request-uri", u.User), handset.String("mcptt-client-id", next.Client))
			u.unknown(t, next.settings().WithBody(named, handset.Settings(next.Client, "automatic")))
			rig.Equal(t, "a body that tells of other clients", u.Do(next.asserted(next.Authorise("automatic")), 200).Body(), "")
		},
		"refused": func(t *testing.T, u subscriber) {
			begins(t, "a bad token", u.Do(u.thirdParty("600", enclosed(u.Register().Replace(u.Token, "bad"))), 403).Warning(), "101 ")
			u.Do(u.thirdParty("600", enclosed("no SIP at all")), 400)
			u.Do(u.thirdParty("soon", enclosed(u.Register())), 400)
			u.unknown(t, u.settings())
		},
	}
	var names []string
	for name := range cases {
		names = append(names, name)
	}
	s := rig.Start(t, fleet(names...), "--ims-core", rig.AddrOf(rig.Socket(t, "127.0.0.1")).String(), "--ims-core-sources", "127.0.0.1")
	for name, run := range cases {
		t.Run(name, func(t *testing.T) {
			core := handset.NewCore(t, "udp")
			core.Aim(s.Addresses.SIP)
			run(t, newSubscriber(t, core, s.Access, name))
		})
	}
	t.Run("refused-user", func(t *testing.T) {
		core := handset.NewCore(t, "udp")
		core.Aim(s.Addresses.SIP)
		u := newSubscriber(t, core, s.Access, "refused").signOn()
		u.Do(u.thirdParty("600", enclosed(u.Register().Replace(u.Token, s.Access.Token(t, "nobody")))), 403)
		u.unknown(t, u.settings())
	})
}

func TestBindingEndsWithTheCoresRegistration_7_3_2(t *testing.T) {
	t.Parallel()
	s, core := behindCore(t, fleet("ann", "ben"))
	ann, ben := newSubscriber(t, core, s.Access, "ann"), newSubscriber(t, core, s.Access, "ben")
	ann.Do(ann.thirdParty("3", enclosed(ann.Register())), 200)
	ann.Do(ann.settings(), 200)
	ben.Do(ben.thirdParty("3"), 200)
	ben.Do(ben.asserted(ben.Authorise("automatic")), 200)
	s.AwaitMetric(t, "mcptt_clients", 0)
}

func TestSessionNeedsTheCoresResourceSharing_8_2_2(t *testing.T) {
	t.Parallel()
	invite := func(u subscriber, token string) handset.Message {
		return u.asserted(u.SessionInvite(handset.NewMedia(t))).With("Feature-Caps", `*;+g.3gpp.registration-token="`+token+`"`)
	}
	accepted := func(u subscriber, req handset.Message) string {
		session := u.Establish(u.Send(req), handset.NewMedia(t))
		session.Hangup()
		return session.OK.Header("Resource-Share")
	}
	const refusal = "100 function not allowed due to pre-established session not supported"
	s, core := behindCore(t, fleet("ann"))
	ann := newSubscriber(t, core, s.Access, "ann").signOn()
	rig.Equal(t, "without sharing", ann.Do(invite(ann, "first"), 403).Warning(), refusal)
	ann.Do(ann.thirdParty("600").With("Resource-Share", "supported"), 200)
	rig.Equal(t, "with another token", ann.Do(invite(ann, "second"), 403).Warning(), refusal)
	rig.Equal(t, "with no token", ann.Do(invite(ann, "").With("Feature-Caps"), 403).Warning(), refusal)
	begins(t, "Resource-Share", accepted(ann, invite(ann, "first")), "media-sharing;session-initiator;rules=")

	s, core = behindCore(t, fleet("ann"), "--own-resource-sharing")
	ann = newSubscriber(t, core, s.Access, "ann").signOn()
	rig.Equal(t, "Resource-Share when the core has no part in it", accepted(ann, invite(ann, "second")), "")
}

func TestRateIsLimitedForEachUserOfACore(t *testing.T) {
	t.Parallel()
	s, core := behindCore(t, fleet("ann", "ben"), "--request-rate", "1")
	for _, u := range []subscriber{
		newSubscriber(t, core, s.Access, "ann").signOn(), newSubscriber(t, core, s.Access, "nobody"), newSubscriber(t, core, s.Access, "ben"),
	} {
		served := 0
		for ; !strings.Contains(u.Final(u.Send(u.settings())).Warning(), "the limit of 1 requests a second"); served++ {
			if served > 100 {
				t.Fatalf("%s is not limited", u.User)
			}
		}
		if served < 3 {
			t.Errorf("%s was limited after %d requests", u.User, served)
		}
	}
}
