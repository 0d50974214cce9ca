package recipients

import (
	"bytes"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

func summary(e Entry) string {
	text := e.URI
	for _, h := range e.Headers {
		text += fmt.Sprintf("|%s: %s", h.Name, h.Value)
	}
	for _, p := range e.Parts {
		text += fmt.Sprintf("|%s %s", p.Type, p.Data)
	}
	return text
}

// sdpFirst is the order in which bodies are sent.
func sdpFirst(a, b body.Part) int {
	rank := map[body.MediaType]int{body.SDP: -1}
	return rank[a.Type] - rank[b.Type]
}

// entryCases has each URI with its summary, or with a part of its error.
func entryCases() map[string]string {
	return map[string]string{
		"sip:a@h":                          "sip:a@h",
		"sip:a?b@h;user=phone?Subject=s":   "sip:a?b@h;user=phone|Subject: s",
		"sip:h?Subject=a@b":                "sip:h|Subject: a@b",
		"sip:a@h?answer-mode=Auto&a=*%3Bx": "sip:a@h|Answer-Mode: Auto|Accept-Contact: *;x",
		"sip:a@h?X-Unit=a+b%20c&X-None=":   "sip:a@h|X-Unit: a+b c",
		"sip:a@h?P-Asserted-Identity=x&f=x&From=x&Route=x&Call-ID=x&X-a%3Ab=x": "sip:a@h",

		"sip:a@h?body=v%3D0%0D%0A":           "sip:a@h|application/sdp v=0\r\n",
		"sip:a@h?BODY=%3Cx/%3E":              "sip:a@h|" + string(body.Info) + " <x/>",
		"sip:a@h?body=x&c=application%2Fsdp": "sip:a@h|application/sdp x",
		"sip:a@h?body=--b%0D%0AContent-Type:%20application/sdp%0D%0A%0D%0Ax%0D%0A--b--": "sip:a@h|application/sdp x",

		"sip:a@h?Subject=%zz":                            "error: faulty escape",
		"sip:a@h?Subject=a%0D%0AFrom:%20b":               "error: line break",
		"sip:a@h?X-a%0Ab=c":                              "error: line break",
		"sip:a@h?Subject=%00":                            "error: control character",
		"sip:a@h?Content-Type=multipart/mixed&body=text": "error: boundary",
	}
}

func TestParseEntry(t *testing.T) {
	for uri, want := range entryCases() {
		e, err := ParseEntry(uri)
		if cause, fails := strings.CutPrefix(want, "error: "); fails != (err != nil) || fails && !strings.Contains(err.Error(), cause) || !fails && summary(e) != want {
			t.Errorf("%s: got %q, %v, want %q", uri, summary(e), err, want)
		}
	}
}

func TestEntryRoundTripThroughAList(t *testing.T) {
	header := rapid.Custom(func(t *rapid.T) sipmsg.Header {
		return sipmsg.Header{Name: rapid.SampledFrom(append(slices.Clone(honoured), "X-Unit")).Draw(t, "name"), Value: rapid.StringMatching(`[ -~äß]{1,20}`).Draw(t, "value")}
	})
	part := rapid.Custom(func(t *rapid.T) body.Part {
		return body.Part{Type: rapid.SampledFrom([]body.MediaType{body.SDP, body.Info}).Draw(t, "type"), Data: []byte(rapid.StringMatching(`[!-~]([ -~]|\r\nx){0,30}`).Draw(t, "data"))}
	})
	rapid.Check(t, func(t *rapid.T) {
		want := Entry{rapid.StringMatching(`sip:[a-z&?]{1,9}@h`).Draw(t, "uri"), rapid.SliceOfN(header, 0, 4).Draw(t, "headers"), rapid.SliceOfN(part, 0, 3).Draw(t, "parts")}
		slices.SortStableFunc(want.Parts, sdpFirst)
		uris, err := Parse(Part(want.String()).Data)
		if err != nil || len(uris) != 1 {
			t.Fatalf("got %q, %v", uris, err)
		}
		if got, err := ParseEntry(uris[0]); err != nil || summary(got) != summary(want) {
			t.Fatalf("got %q, %v, want %q", summary(got), err, summary(want))
		}
	})
}

func FuzzParseEntry(f *testing.F) {
	for uri := range entryCases() {
		f.Add(uri)
	}
	f.Fuzz(func(t *testing.T, uri string) {
		first, err := ParseEntry(uri)
		if err != nil {
			return
		}
		for _, h := range first.Headers {
			if strings.ContainsAny(string(h.Name)+h.Value, "\r\n\x00") || strings.Contains(string(h.Name), ":") {
				t.Fatalf("%q breaks a line", h)
			}
		}
		first.URI = "sip:a@h" // the rest is left to ident
		slices.SortStableFunc(first.Parts, sdpFirst)
		again, err := ParseEntry(first.String())
		sameData := func(a, b body.Part) bool { return bytes.Equal(bytes.TrimSpace(a.Data), bytes.TrimSpace(b.Data)) }
		empty := func(p body.Part) bool { return len(bytes.TrimSpace(p.Data)) == 0 }
		if err != nil || !reflect.DeepEqual(first.Headers, again.Headers) || !slices.EqualFunc(slices.DeleteFunc(first.Parts, empty), slices.DeleteFunc(again.Parts, empty), sameData) {
			t.Fatalf("%q became %q, %v", summary(first), summary(again), err)
		}
	})
}

func TestUsers(t *testing.T) {
	got, err := Users([]string{"sip:a@h?Subject=x", "sip:b@h", "sip:a@H"})
	if err != nil || !slices.Equal(got, []ident.User{"sip:a@h", "sip:b@h"}) {
		t.Errorf("got %q, %v", got, err)
	}
	if _, err := Users(slices.Repeat([]string{"sip:a@h"}, MaxUsers)); err != nil {
		t.Error(err)
	}
	for cause, uris := range map[string][]string{"limit of 100": slices.Repeat([]string{"sip:a@h"}, MaxUsers+1), "resource-lists": {"sip:a@h", "nobody"}} {
		if _, err := Users(uris); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}
