package client

import (
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcptt/mcptt/internal/keys/mikeysakke"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

func TestKMSOfAUser_6_2_8_3_x(t *testing.T) {
	kms := func(uri string) string {
		return "<anyExt><PrivateCallKMSURI><PrivateCallKMSURI><uri-entry>" + uri + "</uri-entry></PrivateCallKMSURI></PrivateCallKMSURI></anyExt>"
	}
	entry := func(name, within string) string {
		return "<PrivateCallURI><uri-entry>sip:" + name + "@mc.example</uri-entry>" + within + "</PrivateCallURI>"
	}
	var down atomic.Bool
	var fetches atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if fetches.Add(1); down.Load() {
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		fmt.Fprint(w, "<mcptt-user-profile><Common><PrivateCall><PrivateCallList>", entry("none", ""), entry("after", ""), kms("kms.far"),
			entry("within", kms("kms.other")), entry("empty", ""), kms(""), "</PrivateCallList></PrivateCall></Common></mcptt-user-profile>")
	}))
	defer server.Close()
	c := &Client{config: Config{XCAPRoot: server.URL, Log: slog.New(slog.DiscardHandler)}, user: "sip:ann@mc.example", keying: newKeying()}
	for round := range int32(2) {
		for name, want := range map[string]string{"none": "own", "after": "kms.far", "within": "kms.other", "empty": "own", "unlisted": "own"} {
			if got := c.kmsOf(t.Context(), ident.User("sip:"+name+"@mc.example"), "own"); got != want {
				t.Errorf("round %d: the KMS of %s is %q, want %q", round, name, got, want)
			}
		}
		if n := fetches.Load(); n != round+1 {
			t.Errorf("round %d: %d fetches", round, n)
		}
		down.Store(true) // what is known stays
		c.keying.fetched = time.Time{}
	}
}

func TestAnotherKMSCountsOnlyForThoseWhomTheProfileOrItsCertificateNames(t *testing.T) {
	const ann, ben = "sip:ann@mc.example", "sip:ben@far.example"
	party := func(kms string, user ident.User) (*Client, mikeysakke.Ring) {
		authority, err := mikeysakke.NewAuthority(kms, 100*365*24*time.Hour)
		must(t, err)
		set, err := authority.Issue(string(user), authority.Certificate().PeriodAt(time.Now()))
		must(t, err)
		return &Client{user: user, keying: newKeying()}, mikeysakke.Ring{Sets: []*mikeysakke.KeySet{set}}
	}
	caller, callers := party("kms.near", ann)
	callee, callees := party("kms.far", ben)
	caller.keying.kmsURIs = map[ident.User]string{ben: "kms.far"}
	if _, err := caller.makePCK(t.Context(), callers, ben); err == nil {
		t.Error("a key is made without the certificate of the callee's KMS")
	}
	callers.Certificates, callees.Certificates = []*mikeysakke.Certificate{callees.Sets[0].Issuer}, []*mikeysakke.Certificate{callers.Sets[0].Issuer}
	for named, want := range map[string]error{"": mikeysakke.ErrSignature, "kms.near": nil} {
		callee.keying.kmsURIs = map[ident.User]string{ann: named}
		made, err := caller.makePCK(t.Context(), callers, ben)
		must(t, err)
		got, err := callee.openPCK(t.Context(), callees, made.message, "sip:cleo@mc.example", ann)
		if !errors.Is(err, want) || err == nil && (got.key.Secret != made.key.Secret || got.sender != ann) {
			t.Errorf("with the KMS %q in the profile: %v, want %v", named, err, want)
		}
	}
	callee.keying.kmsURIs, callers.Sets[0].Issuer.Domains = nil, []string{"MC.example"}
	made, err := caller.makePCK(t.Context(), callers, ben)
	must(t, err)
	if _, err := callee.openPCK(t.Context(), callees, made.message, ann); err != nil {
		t.Errorf("with the domain in the KMS's certificate: %v", err)
	}
}
