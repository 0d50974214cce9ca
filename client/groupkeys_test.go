package client

import (
	"cmp"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/keys/mikeysakke"
	"github.com/mcptt/mcptt/internal/wire/gktp"
)

func TestNewGroupKeyIsHeardBeforeItIsSentUnder(t *testing.T) {
	var s keySchedule
	for _, step := range []struct {
		second int
		// given is the key that a fetch brings, or 0.
		given keys.ID
		want  string
	}{
		{0, 1, "[1]"}, {1, 1, "[1]"},
		{10, 2, "[1 2]"}, {11, 2, "[1 2]"}, {12, 0, "[2 1]"}, {41, 0, "[2 1]"}, {42, 0, "[2]"},
		// A further change does not put off the one before, and an earlier key can come back.
		{50, 3, "[2 3]"}, {51, 2, "[2 3]"}, {52, 0, "[3 2]"}, {53, 0, "[2 3]"}, {83, 0, "[2]"},
		// This one is active only after 5 s.
		{90, 4, "[2 4]"}, {96, 0, "[2 4]"}, {97, 0, "[4 2]"},
	} {
		now := time.Date(2030, 1, 1, 0, 0, step.second, 0, time.UTC)
		if step.given != 0 {
			s, _ = s.with(&keys.Key{ID: step.given}, map[keys.ID]time.Duration{4: 5 * time.Second}[step.given], now)
		}
		var got []keys.ID
		for _, key := range s.at(now) {
			got = append(got, key.ID)
		}
		if fmt.Sprint(got) != step.want {
			t.Errorf("after %d s: %v, want %s", step.second, got, step.want)
		}
	}
}

func TestGroupKeyIsTakenOnlyFromTheGMSAndForTheGroup(t *testing.T) {
	const ann, gms, group = "sip:ann@x", "sip:gms@x", "sip:g@x"
	now, key := time.Date(2030, 1, 1, 0, 30, 0, 0, time.UTC), keys.New(keys.GMK)
	kms := func(uri string) func(user string) *mikeysakke.KeySet {
		authority, err := mikeysakke.NewAuthority(uri, time.Hour)
		if err != nil {
			t.Fatal(err)
		}
		return func(user string) *mikeysakke.KeySet {
			set, err := authority.Issue(user, authority.Certificate().PeriodAt(now))
			if err != nil {
				t.Fatal(err)
			}
			return set
		}
	}
	issue, foreign := kms("kms.x"), kms("kms.y")(gms)
	ring, signer := mikeysakke.Ring{Sets: []*mikeysakke.KeySet{issue(ann)}, Certificates: []*mikeysakke.Certificate{foreign.Issuer}}, issue(gms)
	named := []string{"sip:other@x", "sip:g@X"}
	for _, c := range []struct {
		from    *mikeysakke.KeySet
		to      string
		options mikeysakke.Options
		cause   string
	}{
		{signer, ann, mikeysakke.Options{Groups: named}, ""},
		{signer, "sip:ben@x", mikeysakke.Options{Groups: named}, "somebody else"},
		{issue("sip:ben@x"), ann, mikeysakke.Options{Groups: named}, "not signed by its sender"},
		{foreign, ann, mikeysakke.Options{Groups: named}, "another KMS"},
		{signer, ann, mikeysakke.Options{Groups: named[:1]}, "another group"},
		{signer, ann, mikeysakke.Options{Groups: named, Expiry: now}, "not in force"},
		{signer, ann, mikeysakke.Options{Groups: named, Activation: now.Add(time.Hour)}, "not in force"},
		{signer, ann, mikeysakke.Options{Groups: named, Activation: now.Add(time.Minute)}, ""},
	} {
		message, err := mikeysakke.Seal(key, c.from, c.to, signer.Issuer, now, c.options)
		if err != nil {
			t.Fatal(err)
		}
		got, err := openGroupKey(ring, gktp.Document{Group: group, GMKs: []gktp.Payload{{Message: message}}}.Marshal(), group, gms, now)
		if c.cause == "" && (err != nil || got.Key.Secret != key.Secret || !got.Sent.Add(untilActive(got)).Equal(cmp.Or(c.options.Activation, now))) || c.cause != "" && (err == nil || !strings.Contains(err.Error(), c.cause)) {
			t.Errorf("got %v, %v; want %q", got, err, c.cause)
		}
	}
}
