package sipmsg

import (
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/testkit"
)

const options = "OPTIONS sip:a@mc.example SIP/2.0\r\n" +
	"Via: SIP/2.0/UDP 127.0.0.1:5070;branch=z9hG4bK1\r\n" +
	"From: <sip:b@mc.example>;tag=1\r\nTo: <sip:a@mc.example>\r\nCall-ID: x\r\nCSeq: 1 OPTIONS\r\n" +
	"Content-Length: 2\r\n\r\nhi"

func mustParse(t testing.TB, text string) *Message {
	t.Helper()
	m, err := Parse([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func TestValidTortureMessagesParse(t *testing.T) {
	files, _ := filepath.Glob(testkit.Data(t, "sip", "*.dat"))
	if len(files) != 13 {
		t.Fatalf("found %d of the 13 messages of RFC 4475 3.1.1", len(files))
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			data, err := os.ReadFile(file)
			if err != nil {
				t.Fatal(err)
			}
			m := mustParse(t, string(data))
			if diff := cmp.Diff(m, mustParse(t, string(m.Marshal()))); diff != "" {
				t.Error(diff)
			}
			if filepath.Base(file) != "wsinv.dat" {
				return
			}
			via, _ := m.TopVia()
			number, _ := m.Sequence()
			got := []any{m.Tag(From), m.Tag(To), via.Host, via.Branch(), number, len(m.List(Via)), m.Address(Contact).URI, len(m.Body)}
			want := []any{"98asjd8", "1918181833n", "192.0.2.2", "390skdjuw", uint32(9), 3, "sip:jdrosen@example.com", 150}
			if diff := cmp.Diff(want, got); diff != "" {
				t.Error(diff)
			}
		})
	}
}

func TestLenientForms(t *testing.T) {
	want := mustParse(t, options)
	for name, text := range map[string]string{
		"compact":       strings.NewReplacer("Via:", "v:", "From:", "f:", "To:", "t:", "Call-ID:", "I:", "Content-Length:", "l:").Replace(options),
		"any case":      strings.NewReplacer("CSeq:", "cseq :", "Call-ID", "CALL-id").Replace(options),
		"folded":        strings.Replace(options, "1 OPTIONS", "1\r\n\t OPTIONS", 1),
		"bare LF":       strings.ReplaceAll(options, "\r\n", "\n"),
		"leading CRLF":  "\r\n" + options,
		"trailing junk": options + "more",
		"no length":     strings.Replace(options, "Content-Length: 2\r\n", "", 1),
	} {
		if diff := cmp.Diff(want, mustParse(t, text)); diff != "" {
			t.Errorf("%s: %s", name, diff)
		}
	}
}

func TestMalformedRequestsNameTheCauseAndCanBeAnswered(t *testing.T) {
	for _, c := range []struct{ from, to, cause string }{
		{"Via:", "secret\r\nVia:", "line 2 is a header field without a colon"},
		{"Via:", "X: a\rb\r\nVia:", "line 2 holds a control character"},
		{"Call-ID: x", "Call-ID: x\nEvil: 1", "Call-ID holds a control character"},
		{"Via:", "Bad Name: 1\r\nVia:", "malformed name"},
		{"Call-ID: x\r\n", "", "Call-ID is missing"},
		{"1 OPTIONS", "one OPTIONS", "malformed CSeq"},
		{"1 OPTIONS", "1 BYE", "method in CSeq"},
		{"<sip:a@mc.example>", "<sip:a@mc.example", "malformed To"},
		{"sip:a@mc.example SIP", "sip:a b SIP", "malformed Request-URI"},
		{"sip:a@mc.example SIP", "sip:a@h:port SIP", "malformed Request-URI"},
		{"example SIP/2.0", "example SIP/3.0", "only SIP/2.0"},
		{"Length: 2", "Length: 9", "Content-Length is 9, but the body has 2 bytes"},
		{"Length: 2", "Length: -2", "malformed Content-Length"},
		{"Length: 2", "Length: 2\r\nl: 1", "malformed Content-Length"},
		{"\r\n\r\nhi", "", "no empty line"},
	} {
		m, err := Parse([]byte(strings.Replace(options, c.from, c.to, 1)))
		if err == nil || !strings.Contains(err.Cause, c.cause) || strings.Contains(err.Cause, "secret") {
			t.Errorf("%q: got %v, want %q", c.to, err, c.cause)
		} else if m == nil || m.Get(Via) == "" || m.Get(From) == "" {
			t.Errorf("%q: too little is left to answer: %+v", c.to, m)
		}
	}
}

func TestValuesCannotBreakALine(t *testing.T) {
	m := mustParse(t, options).Add(Warning, "a\r\nEvil: 1\\\n\x00")
	got := mustParse(t, string(m.Marshal()))
	if got.Get("Evil") != "" || got.Get(Warning) != `a  Evil: 1\` {
		t.Errorf("got %q", got.Headers)
	}
}

func TestQuotedParameters(t *testing.T) {
	m := new(Message).Add(Contact, `"A, <b>" <sip:a@h;lr>; +sip.instance="<urn:x;isfocus>" ;EXPIRES = 5, <sip:b@h>;isfocus`)
	contact := m.Address(Contact)
	instance, _ := contact.Params.Get("+sip.instance")
	expires, _ := contact.Params.Get("expires")
	if contact.URI != "sip:a@h;lr" || instance != "<urn:x;isfocus>" || expires != "5" || m.IsFocus() || len(m.List(Contact)) != 2 {
		t.Errorf("got %+v", contact)
	}
}

func TestAcceptsMCPTT(t *testing.T) {
	for value, want := range map[string]bool{
		`*;+g.3gpp.mcptt;require;explicit,*;` + icsiTag:                       true,
		`*;+g.3gpp.mcptt;require;explicit+g.3gpp.icsi-ref="` + ICSI + `"`:     true,
		`*;+g.3gpp.icsi-ref="urn%3Aother,` + ICSI + `";+g.3gpp.mcptt`:         true,
		`*;+g.3gpp.mcptt;require;explicit`:                                    false,
		`*;` + icsiTag:                                                        false,
		`*;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.mmtel"`: false,
	} {
		if got := new(Message).Add(AcceptContact, value).AcceptsMCPTT(); got != want {
			t.Errorf("%s: got %v", value, got)
		}
	}
}

func TestReceived(t *testing.T) {
	for line, want := range map[string]string{
		"SIP/2.0/UDP 127.0.0.1:5;branch=a":                    "SIP/2.0/UDP 127.0.0.1:5;branch=a",
		"SIP/2.0/UDP h;branch=a, SIP/2.0/UDP g":               "SIP/2.0/UDP h;branch=a;received=127.0.0.1, SIP/2.0/UDP g",
		"SIP/2.0/UDP 127.0.0.1:5;rport;branch=a;received=bad": "SIP/2.0/UDP 127.0.0.1:5;branch=a;rport=7;received=127.0.0.1",
	} {
		if got := Received(line, netip.MustParseAddrPort("127.0.0.1:7")); got != want {
			t.Errorf("%s: got %s", line, got)
		}
	}
}

func TestSeconds(t *testing.T) {
	for value, want := range map[string]uint32{"": 7, "0": 0, "4294967295": MaxSeconds, "99999999999": MaxSeconds, "90;refresher=uac": 90} {
		if got, err := new(Message).Add(Expires, value).Seconds(Expires, 7); err != nil || got != want {
			t.Errorf("%q: got %d, %v", value, got, err)
		}
	}
	if _, err := new(Message).Add(Expires, "-1").Seconds(Expires, 7); err == nil {
		t.Error("a negative Expires was accepted")
	}
}

func TestMessagesRoundTrip(t *testing.T) {
	base := mustParse(t, options)
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.StringMatching(`[ -~äö]{0,30}`).Draw(t, "text")
		contact := Address{rapid.StringMatching(`sip:[a-z,;]{1,9}@[a-z]{1,9}(;lr)?`).Draw(t, "uri"), Params("note=" + Quote(text))}
		want := base.Clone().Add(Contact, contact.String()).Add(Warning, "399 h "+Quote(text))
		want.Body = rapid.SliceOf(rapid.Byte()).Draw(t, "body")
		got, err := Parse(want.Marshal())
		if err != nil {
			t.Fatal(err)
		}
		if diff := cmp.Diff(want, got, cmpopts.EquateEmpty()); diff != "" {
			t.Fatal(diff)
		}
		note, _ := got.Address(Contact).Params.Get("note")
		if got.Address(Contact) != contact || note != text || got.WarningTexts()[0] != text {
			t.Fatalf("got %+v and %q", got.Address(Contact), got.WarningTexts())
		}
	})
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(options))
	f.Add([]byte(strings.Replace(options, "OPTIONS sip:a@mc.example SIP/2.0", "SIP/2.0 200 OK\r\nm: \"a\" <sip:[::1]:5;lr?x=y>;q=1\r\na: *;+g.3gpp.mcptt", 1)))
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := Parse(data)
		if err != nil {
			return
		}
		again, err := Parse(m.Marshal())
		if err != nil {
			t.Fatalf("%q does not parse: %v", m.Marshal(), err)
		}
		if diff := cmp.Diff(m, again); diff != "" {
			t.Fatal(diff)
		}
		if again.AcceptsMCPTT() != m.AcceptsMCPTT() || len(again.WarningTexts()) != len(m.WarningTexts()) {
			t.Fatal("the header fields read differently")
		}
		if _, err := parseHop(new(Message).Add(Via, Received(m.Get(Via), netip.MustParseAddrPort("127.0.0.1:7"))).List(Via)[0]); err != nil {
			t.Fatalf("noting the source broke %q", m.Get(Via))
		}
	})
}

func FuzzParseAddress(f *testing.F) {
	f.Add(`"a\"" <sip:a@[::1]:5;lr?x=y>;tag="1;2"`)
	f.Add("tel:+1;tag=1")
	f.Fuzz(func(t *testing.T, value string) {
		a, err := ParseAddress(value)
		if err != nil {
			return
		}
		again, err := ParseAddress(a.String())
		tag, _ := a.Params.Get("tag")
		if tagAgain, _ := again.Params.Get("tag"); err != nil || again.URI != a.URI || tag != tagAgain {
			t.Fatalf("%+v became %+v, %v", a, again, err)
		}
		if uri, err := ParseURI(a.URI); err == nil && uri.Scheme == "sip" && uri.Host == "" {
			t.Fatalf("%q has no host", a.URI)
		}
	})
}
