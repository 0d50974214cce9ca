package gmsadapter

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/keys/mikeysakke"
	"github.com/mcptt/mcptt/internal/wire/gktp"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/xcap"
	"github.com/mcptt/mcptt/services/gms-adapter/document"
)

const (
	signer               = "sip:gms@x"
	keyed    ident.Group = "sip:g@x"
	aSecret              = "0123456789abcdefghijklm"
	aKeyLife             = time.Hour
)

// shelf is a source of groups. One that it holds as nil cannot be fetched.
type shelf map[ident.Group]*document.Version

func (s shelf) Get(_ context.Context, selector xcap.Selector) (*document.Version, bool, error) {
	version, listed := s[selector.Group()]
	if listed && version == nil {
		return nil, false, errors.New("the GMS is down")
	}
	return version, false, nil
}

func groupOf(t rapid.TB, id ident.Group, more string, names ...string) *document.Version {
	var entries strings.Builder
	for _, name := range names {
		fmt.Fprintf(&entries, `<entry uri="sip:%s@x"/>`, name)
	}
	version, err := document.ParseVersion(fmt.Appendf(nil, `<group><list-service uri="%s"><list>%s</list>%s</list-service></group>`, id, &entries, more))
	if err != nil {
		t.Fatal(err)
	}
	return version
}

func keysUnder(t rapid.TB, text string, ring mikeysakke.Ring) *groupKeys {
	secret, err := ParseGMKSecret(text)
	if err != nil {
		t.Fatal(err)
	}
	return newGroupKeys(secret, func() mikeysakke.Ring { return ring }, prometheus.NewCounter(prometheus.CounterOpts{Name: "seals"}))
}

func keyIn(t rapid.TB, g *groupKeys, groups shelf, id ident.Group) *groupKey {
	k, err := g.current(context.Background(), groups, id, time.Time{})
	if k == nil {
		t.Fatal("no key: ", err)
	}
	return k
}

// rings returns each user's keys for the period of a time, and for the next.
func rings(t testing.TB, now time.Time, users ...string) (rings []mikeysakke.Ring) {
	authority, err := mikeysakke.NewAuthority("kms.x", aKeyLife)
	if err != nil {
		t.Fatal(err)
	}
	for _, user := range users {
		var ring mikeysakke.Ring
		for next := range uint64(2) {
			set, err := authority.Issue(user, authority.Certificate().PeriodAt(now)+next)
			if err != nil {
				t.Fatal(err)
			}
			ring.Sets = append(ring.Sets, set)
		}
		rings = append(rings, ring)
	}
	return rings
}

// Replicas agree whatever each has seen before, and no key ever serves two sets of members.
func TestKeyBelongsToOneSetOfMembers(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		running, holders := keysUnder(t, aSecret, mikeysakke.Ring{}), map[[keys.Size]byte]string{}
		names := rapid.SliceOfNDistinct(rapid.SampledFrom([]string{"a", "b", "ab", "c"}), 0, 4, rapid.ID)
		for _, members := range rapid.SliceOfN(names, 1, 8).Draw(t, "history") {
			k := keyIn(t, running, shelf{keyed: groupOf(t, keyed, "", members...)}, keyed).key
			slices.Sort(members)
			fresh := keyIn(t, keysUnder(t, aSecret+"\n", mikeysakke.Ring{}), shelf{keyed: groupOf(t, keyed, "<display-name>x</display-name>", members...)}, keyed).key
			if k.ID != fresh.ID || k.Secret != fresh.Secret || !bytes.Equal(k.Rand, fresh.Rand) || k.ID.Purpose() != keys.GMK {
				t.Fatalf("one replica has %v, another %v", k, fresh)
			}
			if had, used := holders[k.Secret]; used && had != fmt.Sprint(members) {
				t.Fatalf("%v got the key of %s", members, had)
			}
			holders[k.Secret] = fmt.Sprint(members)
		}
	})
}

func TestKeyDependsOnSecretAndGroup(t *testing.T) {
	groups := shelf{keyed: groupOf(t, keyed, "", "a"), "sip:h@x": groupOf(t, "sip:h@x", "", "a")}
	g := keysUnder(t, aSecret, mikeysakke.Ring{})
	first := keyIn(t, g, groups, keyed).key.Secret
	if first == keyIn(t, g, groups, "sip:h@x").key.Secret || first == keyIn(t, keysUnder(t, aSecret+"x", mikeysakke.Ring{}), groups, keyed).key.Secret {
		t.Error("the key is the same")
	}
	if _, err := ParseGMKSecret("short" + strings.Repeat(" ", 30)); err == nil {
		t.Error("a short secret is taken")
	}
}

func TestTemporaryGroupsKeyFollowsItsConstituents(t *testing.T) {
	const part, partners ident.Group = "sip:part@x", "sip:part@y"
	temporary := fmt.Sprintf("<on-network-temporary><constituent-MCPTT-group-IDs><%[1]s>%[2]s</%[1]s><%[1]s>%[3]s</%[1]s></constituent-MCPTT-group-IDs></on-network-temporary>",
		"constituent-MCPTT-group-ID", part, partners)
	g, groups := keysUnder(t, aSecret, mikeysakke.Ring{}), shelf{keyed: groupOf(t, keyed, temporary, "a"), part: groupOf(t, part, "", "b", "a")}
	before := keyIn(t, g, groups, keyed)
	groups[part] = groupOf(t, part, "", "a")
	after := keyIn(t, g, groups, keyed)
	if fmt.Sprint(before.members, after.members) != "[sip:a@x sip:b@x] [sip:a@x]" || before.key.Secret == after.key.Secret {
		t.Errorf("%v had %v, and %v has %v", before.members, before.key, after.members, after.key)
	}
	if also := g.changed([]xcap.Selector{xcap.GroupSelector(part)}); !slices.Equal(also, []xcap.Selector{xcap.KeySelector(keyed)}) {
		t.Errorf("a constituent's change is also that of %v", also)
	}
	groups[part] = nil
	if k, err := g.current(t.Context(), groups, keyed, time.Time{}); k != nil || err == nil {
		t.Errorf("with a constituent's members unknown: %v", err)
	}
}

func TestKeyIsSealedOnceInEachKeyPeriod(t *testing.T) {
	now := time.Date(2030, 1, 1, 0, 30, 0, 0, time.UTC)
	ring := rings(t, now, signer, "sip:a@x")
	g, groups := keysUnder(t, aSecret, ring[0]), shelf{keyed: groupOf(t, keyed, "", "a", "b")}
	read := func(at time.Time) (tag string, text []byte) {
		found, err := g.read(t.Context(), groups, "sip:a@x", keyed, at)
		if err == nil {
			text, err = found.text()
		}
		if err != nil {
			t.Fatal(err)
		}
		return found.tag, text
	}
	tag, text := read(now)
	if _, again := read(now.Add(time.Minute)); !bytes.Equal(again, text) || len(g.known[keyed].sealed) != 1 {
		t.Error("the key is sealed again, or for a member who has not asked")
	}
	nextTag, next := read(now.Add(aKeyLife))
	for period, text := range [][]byte{text, next} {
		got := open(t, mikeysakke.Ring{Sets: ring[1].Sets[period : period+1]}, text)
		if want := g.known[keyed].key; got.Key.ID != want.ID || got.Key.Secret != want.Secret || nextTag == tag {
			t.Errorf("period %d: %v; ETags %s and %s", period, got.Key, tag, nextTag)
		}
	}
	if _, err := g.read(t.Context(), groups, "sip:a@x", keyed, now.Add(2*aKeyLife)); err == nil || errors.Is(err, errForbidden) {
		t.Errorf("without keys from the KMS: %v", err)
	}
}

func TestNewKeyWaitsUntilAllWhoHadTheOldCanHaveIt(t *testing.T) {
	now := time.Date(2030, 1, 1, 0, 30, 0, 0, time.UTC)
	ring := rings(t, now, signer, "sip:a@x")
	for holders, want := range map[int]time.Time{100: {}, 1000: now.Add(5 * time.Second), 20_000: now.Add(time.Minute)} {
		g := keysUnder(t, aSecret, ring[0])
		g.sealers = make(chan struct{}, 2)
		old := keyIn(t, g, shelf{keyed: groupOf(t, keyed, "", "a", "b")}, keyed)
		for i := range holders {
			old.sealed[ident.User(fmt.Sprint(i))] = nil
		}
		g.changed([]xcap.Selector{xcap.GroupSelector(keyed)})
		found, err := g.read(t.Context(), shelf{keyed: groupOf(t, keyed, "", "a")}, "sip:a@x", keyed, now)
		if err != nil {
			t.Fatal(err)
		}
		text, err := found.text()
		if err != nil {
			t.Fatal(err)
		}
		if got := open(t, ring[1], text).Parameters.Activation; !got.Equal(want) {
			t.Errorf("after %d holders: %v, want %v", holders, got, want)
		}
	}
}

func open(t *testing.T, ring mikeysakke.Ring, text []byte) *mikeysakke.Received {
	t.Helper()
	d, err := gktp.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	received, err := ring.Open(d.GMKs[0].Message, keys.GMK, signer, nil, time.Time{})
	if err != nil {
		t.Fatal(err)
	}
	return received
}

// BenchmarkGroupKey is what a change of members costs: once for a group of 10,000, and for each member who fetches.
func BenchmarkGroupKey(b *testing.B) {
	now, names := time.Now(), make([]string, document.MaxMembers)
	for i := range names {
		names[i] = fmt.Sprint("user", i)
	}
	g, groups := keysUnder(b, aSecret, rings(b, now, signer)[0]), shelf{keyed: groupOf(b, keyed, "", names...)}
	b.Run("derive", func(b *testing.B) {
		for b.Loop() {
			clear(g.known)
			keyIn(b, g, groups, keyed)
		}
	})
	for name, members := range map[string]int{"seal first": len(names), "seal again": 1} {
		b.Run(name, func(b *testing.B) {
			k := keyIn(b, g, groups, keyed)
			for i := 0; b.Loop(); i++ {
				if _, err := g.seal(k, ident.User(k.members[i%members]), g.ring().Current(now), now); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
