package xmlprotect

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/conference"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/location"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/pocsettings"
	"github.com/mcptt/mcptt/internal/wire/presence"
	"github.com/mcptt/mcptt/internal/wire/recipients"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

func testKey() Key {
	return Key{XPK: &keys.Key{ID: 0x2abcdef1, Secret: [keys.Size]byte([]byte("0123456789abcdef"))}, User: "sip:ann@mc.example"}
}

// Every value that has to be hidden holds this.
const secret = "sip:secret@mc.example"

func info() body.Part {
	return body.Part{Type: body.Info, Data: mcinfo.Info{
		AccessToken: "secret<&>", SessionType: "prearranged", RequestURI: secret, CallingUser: secret, CalledParty: secret, CallingGroup: secret,
		Emergency: mcinfo.True, Alert: mcinfo.True, ImminentPeril: mcinfo.True, AssociatedGroup: secret, OriginatedBy: secret, ClientID: secret,
		FunctionalAlias: secret, CalledAlias: secret, NonAcknowledged: []ident.User{secret},
	}.Marshal()}
}

func samples() body.Parts {
	entry := recipients.Entry{URI: secret, Parts: body.Parts{info()}}
	return body.Parts{
		info(), recipients.Part(secret, entry.String()),
		{Type: body.Location, Data: location.Report{Position: new(location.Position)}.Marshal()},
		{Type: body.ConferenceInfo, Data: conference.Document{Group: secret, Count: 1, Users: []conference.User{{ID: secret}}}.Marshal()},
		{Type: body.PocSettings, Data: pocsettings.Settings{Entities: []pocsettings.Entity{{ID: secret, AnswerMode: pocsettings.Manual}}}.Marshal()},
		{Type: body.PIDF, Data: presence.Membership{Group: secret}.Marshal()},
		{Type: body.PIDF, Data: presence.Membership{Group: secret, User: secret, Clients: []ident.Client{secret}}.Marshal()},
	}
}

func message(parts ...body.Part) *sipmsg.Message {
	return with(sipmsg.NewRequest(sipmsg.MESSAGE, "sip:x@y"), parts)
}

type fataler interface{ Fatalf(string, ...any) }

func split(t fataler, m *sipmsg.Message) body.Parts {
	parts, err := partsOf(m)
	if err != nil {
		t.Fatalf("%v", err)
	}
	return parts
}

func open(t fataler, m *sipmsg.Message) body.Parts {
	opened, err := testKey().Open(m)
	if err != nil {
		t.Fatalf("%v", err)
	}
	return split(t, opened)
}

// signed signs XML as it is, as a peer that has encrypted it in its own way.
func signed(t body.MediaType, xml string) *sipmsg.Message {
	parts := body.Parts{{Type: t, ID: "a@b", Data: []byte(xml)}}
	return message(append(parts, testKey().derive().sign(parts))...)
}

func TestIdentitiesAreHiddenAndComeBack(t *testing.T) {
	for _, want := range samples() {
		sealed := testKey().Seal(message(want))
		for _, hidden := range []string{"secret@", "secret&", "mcpttBoolean", "threebytes"} {
			if bytes.Contains(sealed.Body, []byte(hidden)) {
				t.Errorf("%s shows in %s", hidden, sealed.Body)
			}
		}
		if got := open(t, sealed); len(got) != 1 || !bytes.Equal(got[0].Data, want.Data) || got[0].Disposition != want.Disposition {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestWhatHasNoXMLOrNoKeyIsUntouched(t *testing.T) {
	for key, m := range map[Key]*sipmsg.Message{
		{}: message(info()), testKey(): message(body.Part{Type: body.SDP, Data: []byte("v=0")}, body.Part{Type: "application/3gpp-ims+xml", Data: []byte("<a/>")}),
	} {
		if opened, err := key.Open(m); key.Seal(m) != m || opened != m || err != nil {
			t.Errorf("%v changed %s: %v", key, m.Body, err)
		}
	}
}

func TestOpenRefuses(t *testing.T) {
	d, other := testKey().derive(), Key{XPK: keys.New(keys.CSK), User: testKey().User}
	sealed := func(change func(body.Parts) body.Parts) *sipmsg.Message {
		return message(change(split(t, testKey().Seal(message(samples()[:2]...))))...)
	}
	replaced := func(i int, old, with string) *sipmsg.Message {
		return sealed(func(p body.Parts) body.Parts {
			p[i].Data = bytes.Replace(p[i].Data, []byte(old), []byte(with), 1)
			return p
		})
	}
	encrypted := string(d.encrypt(info()))
	list := func(uri string) *sipmsg.Message { return signed(body.ResourceLists, string(recipients.Part(uri).Data)) }
	for _, c := range []struct {
		m     *sipmsg.Message
		want  error
		cause string
	}{
		{message(info()), ErrIntegrity, "is not signed"},
		{other.Seal(message(info())), ErrIntegrity, "this hop's key"},
		{Key{XPK: testKey().XPK, User: "sip:ben@mc.example"}.Seal(message(info())), ErrIntegrity, "this hop's key"},
		{replaced(0, "prearranged", "chat"), ErrIntegrity, "not the one that was signed"},
		{replaced(2, "cid:", "cid:x"), ErrIntegrity, "this hop's key"},
		{replaced(2, "</signatures>", ""), ErrIntegrity, "the signatures"},
		{replaced(2, "</signatures>", "</signatures></a>"), ErrIntegrity, "no start tag"},
		{replaced(2, "<KeyInfo>", strings.Repeat("<a>", 40)), ErrIntegrity, "deeper than"},
		{replaced(2, "<KeyInfo>", strings.Repeat(" ", maxSignatures)), ErrIntegrity, "limit"},
		{sealed(func(p body.Parts) body.Parts { return p[1:] }), ErrIntegrity, "is missing"},
		{sealed(func(p body.Parts) body.Parts { return append(p, info()) }), ErrIntegrity, "is not signed"},
		{sealed(func(p body.Parts) body.Parts {
			return append(p, body.Part{Type: body.Info, ID: p[0].ID, Data: info().Data})
		}), ErrIntegrity, "is not signed"},
		{signed(body.Info, string(other.derive().encrypt(info()))), ErrDecryption, "not this hop's"},
		{signed(body.Info, strings.Replace(encrypted, "<CipherValue>", "<CipherValue>AAAA", 1)), ErrDecryption, "damaged"},
		{signed(body.Info, strings.Replace(encrypted, "<CipherValue>", "<CipherValue>!", 1)), ErrDecryption, "base64"},
		{signed(body.Info, strings.Replace(encrypted, "aes128-gcm", "aes128-cbc", 1)), ErrDecryption, "algorithm"},
		{list(other.derive().encryptURI(secret)), ErrDecryption, "not this hop's"},
		{list(strings.Replace(d.encryptURI(secret), ";iv=", ";iv=AAAA", 1)), ErrDecryption, "damaged"},
		{list(strings.Replace(d.encryptURI(secret), "128-aes", "256-aes", 1)), ErrDecryption, "algorithm"},
	} {
		if _, err := testKey().Open(c.m); !errors.Is(err, c.want) || !strings.Contains(err.Error(), c.cause) || strings.Contains(err.Error(), "secret") {
			t.Errorf("got %v, want %v: %s", err, c.want, c.cause)
		}
	}
}

func TestOtherSendersFormsAreRead(t *testing.T) {
	d := testKey().derive()
	for _, plain := range []string{"a&b", "a&amp;b", "<mcpttString>a&amp;b</mcpttString>", "<m:mcpttString>a&amp;b</m:mcpttString>"} {
		value := base64.StdEncoding.EncodeToString(d.cipher.Seal(nil, nil, []byte(plain), nil))
		xml := fmt.Sprintf(`<mcpttinfo><mcptt-Params><mcptt-access-token type="Encrypted"><e:EncryptedData xmlns:e="%s"><e:CipherData>`+
			"<e:CipherValue> %s\r\n%s</e:CipherValue></e:CipherData></e:EncryptedData></mcptt-access-token></mcptt-Params></mcpttinfo>", encSpace, value[:9], value[9:])
		if got, err := mcinfo.Parse(open(t, signed(body.Info, xml))[0].Data); err != nil || got.AccessToken != "a&b" {
			t.Errorf("%s gave %q, %v", plain, string(got.AccessToken), err)
		}
	}
	outside := recipients.Entry{URI: d.encryptURI(secret), Parts: body.Parts{{Type: body.Info, Data: d.encrypt(info())}}}
	want := recipients.Part(recipients.Entry{URI: secret, Parts: body.Parts{info()}}.String(), "sip:plain@h")
	if got := open(t, signed(body.ResourceLists, string(recipients.Part(outside.String(), "sip:plain@h").Data))); !bytes.Equal(got[0].Data, want.Data) {
		t.Errorf("got %s, want %s", got[0].Data, want.Data)
	}
}

func TestWhatIsEncryptedForAnotherPassesTheHop(t *testing.T) {
	want := samples()[2]
	want.Data = Key{XPK: keys.New(keys.SPK)}.derive().encrypt(want)
	got := open(t, testKey().Seal(message(want)))[0].Data
	if got = bytes.ReplaceAll(got, []byte(`"Normal"`), []byte(`"Encrypted"`)); !bytes.Equal(got, want.Data) {
		t.Errorf("got %s, want %s", got, want.Data)
	}
}

func TestRoundTrip(t *testing.T) {
	text := rapid.StringMatching(`[!-~äß]([ -~]|\r\n|\n\n){0,20}[!-~]`)
	rapid.Check(t, func(t *rapid.T) {
		list := recipients.Part(text.Draw(t, "uri"))
		list.ID = rapid.StringMatching(`[!-;=?-~]{1,12}`).Draw(t, "id")
		want := body.Parts{
			{Type: body.SDP, Data: []byte("v=0\r\n")}, list, {Type: body.Info, Data: mcinfo.Info{AccessToken: mcinfo.Token(text.Draw(t, "token"))}.Marshal()},
			{Type: "application/xcap-diff+xml", Data: []byte(text.Draw(t, "any"))}, {Type: body.MIKEY, Data: rapid.SliceOfN(rapid.Byte(), 1, 40).Draw(t, "binary")},
		}
		got := open(t, testKey().Seal(message(want...)))
		if !slices.EqualFunc(got, want, func(a, b body.Part) bool { return a.Type == b.Type && bytes.Equal(a.Data, b.AsSent().Data) }) || got[1].ID != list.ID {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}

// FuzzOpen has the input read as signatures, and as a signed body. What opens is the same after one more hop.
func FuzzOpen(f *testing.F) {
	for i, p := range samples() {
		for _, part := range split(f, testKey().Seal(message(p))) {
			f.Add(uint8(i), part.Data)
		}
	}
	all := samples()
	f.Fuzz(func(t *testing.T, kind uint8, data []byte) {
		if _, err := testKey().Open(message(body.Part{Type: body.Info, ID: "a@b", Data: []byte("<a/>")}, body.Part{Type: body.Signatures, Data: data})); err == nil {
			t.Fatal("a signature was made without the key")
		}
		p := body.Part{Type: all[int(kind)%len(all)].Type, Data: data}.AsSent()
		if _, err := xmltree.Parse(p.Data); err != nil {
			return
		}
		first, err := testKey().Open(signed(p.Type, string(p.Data)))
		if err != nil {
			return
		}
		second := open(t, testKey().Seal(first)) // it has set type="Normal" where that was left out
		if third := open(t, testKey().Seal(message(second...))); !bytes.Equal(third[0].Data, second[0].Data) {
			t.Fatalf("%s became %s", second[0].Data, third[0].Data)
		}
	})
}

func BenchmarkHop(b *testing.B) {
	m := message(body.Part{Type: body.SDP, Data: []byte("v=0\r\n")}, body.Part{Type: body.Info, Data: mcinfo.Info{
		SessionType: "prearranged", RequestURI: secret, CallingUser: secret, CallingGroup: secret,
	}.Marshal()})
	sealed := testKey().Seal(m)
	b.Run("seal", func(b *testing.B) {
		for b.Loop() {
			testKey().Seal(m)
		}
		b.ReportMetric(float64(len(sealed.Body)-len(m.Body)), "bytes-added")
	})
	b.Run("open", func(b *testing.B) {
		for b.Loop() {
			if _, err := testKey().Open(sealed); err != nil {
				b.Fatal(err)
			}
		}
	})
}
