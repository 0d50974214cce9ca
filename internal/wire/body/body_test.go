package body_test

import (
	"bytes"
	"errors"
	"io"
	"mime"
	"mime/multipart"
	"os"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/body"
)

const (
	mixed    = "multipart/mixed;boundary=b"
	sdpPart  = "Content-Type: application/sdp\r\n\r\nv=0\r\n"
	infoPart = "Content-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n<i/>"
)

func join(boundary string, parts ...string) string {
	return "--" + boundary + "\r\n" + strings.Join(parts, "\r\n--"+boundary+"\r\n") + "\r\n--" + boundary + "--\r\n"
}

func nest(boundary string, parts ...string) string {
	return "Content-Type: multipart/related;boundary=" + boundary + "\r\n\r\n" + join(boundary, parts...)
}

func repeat(part string, n int) []string {
	return strings.Split(strings.Repeat(part+"|", n-1)+part, "|")
}

func TestParse(t *testing.T) {
	sdp, info := body.Part{Type: body.SDP, Data: []byte("v=0\r\n")}, body.Part{Type: body.Info, Data: []byte("<i/>")}
	both, two := body.Parts{sdp, info}, join("b", sdpPart, infoPart)
	for name, c := range map[string]struct {
		contentType, data string
		want              body.Parts
	}{
		"empty":               {"application/sdp", "\r\n", nil},
		"single":              {"Application / SDP ; charset=utf-8", "v=0\r\n", body.Parts{sdp}},
		"short info":          {"application/vnd.3gpp.mcptt-info", "<i/>", body.Parts{info}},
		"short location":      {"application/vnd.3gpp.location-info+xml", "x", body.Parts{{Type: body.Location, Data: []byte("x")}}},
		"short list":          {"application/resource-lists", "x", body.Parts{{Type: body.ResourceLists, Data: []byte("x")}}},
		"unquoted":            {mixed, two, both},
		"unquoted specials":   {"multipart/mixed;boundary=--=_a/b", join("--=_a/b", sdpPart, infoPart), both},
		"quoted":              {`Multipart/Mixed; x="\";boundary=no"; BOUNDARY = "a b"`, join("a b", sdpPart, infoPart), both},
		"preamble, epilogue":  {mixed, "hello\r\n" + two + "bye", both},
		"no last line ending": {mixed, strings.TrimSpace(two), both},
		"padded delimiter":    {mixed, strings.ReplaceAll(two, "--b\r", "--b \t\r"), both},
		"bare LF":             {mixed, strings.ReplaceAll(join("b", infoPart, infoPart), "\r", ""), body.Parts{info, info}},
		"mixed line endings":  {mixed, strings.Replace(two, "\r", "", 2), both},
		"nested":              {mixed, join("b", nest("b2", sdpPart), infoPart), both},
		"no headers":          {mixed, join("b", "\r\n--bx"), body.Parts{{Type: "text/plain", Data: []byte("--bx")}}},
		"base64":              {mixed, join("b", "Content-Transfer-Encoding: BASE64\r\nc:application/sdp\r\n\r\ndj0w\r\nDQo="), body.Parts{sdp}},
		"part headers": {
			mixed, join("b", "content-type:\r\n application/resource-lists+xml;charset=utf-8\r\nContent-Disposition: recipient-list\r\nContent-ID: <1@x>\r\n\r\nx"),
			body.Parts{{Type: body.ResourceLists, Disposition: "recipient-list", ID: "1@x", Data: []byte("x")}},
		},
	} {
		t.Run(name, func(t *testing.T) {
			data := []byte(c.data)
			got, err := body.Parse(c.contentType, data)
			clear(data)
			if diff := cmp.Diff(c.want, got); err != nil || diff != "" {
				t.Error(err, diff)
			}
		})
	}
}

func TestRefusals(t *testing.T) {
	if parts, err := body.Parse(mixed, []byte(join("b", repeat(infoPart, 16)...))); len(parts) != 16 {
		t.Errorf("at the limit: %d parts, %v", len(parts), err)
	}
	for _, c := range []struct{ contentType, data, cause string }{
		{"", "x", "no Content-Type"},
		{"sdp", "x", "not a media type"},
		{"multipart/mixed", "x", "no boundary"},
		{mixed, join("c", infoPart), `"b" does not occur`},
		{mixed, "--b\r\n" + infoPart, "no closing boundary"},
		{mixed, join("b", repeat(infoPart, 17)...), "limit of 16"},
		{mixed, join("b", infoPart, nest("c", repeat(infoPart, 16)...)), "limit of 16"},
		{mixed, join("b", nest("c", nest("d", nest("e", nest("f", infoPart))))), "limit of 4"},
		{mixed, join("b", "Content-Type: a/b\r\n<token xmlns=\"urn:x\">SECRET</token>"), "no blank line"},
		{mixed, join("b", "Content-ID: a\x01b\r\n\r\nx"), "Content-ID"},
		{mixed, join("b", "Content-Transfer-Encoding: base64\r\n\r\nSECRET!"), "base64"},
		{mixed, join("b", "Content-Transfer-Encoding: rot13\r\n\r\nx"), "rot13"},
	} {
		_, err := body.Parse(c.contentType, []byte(c.data))
		if err == nil || !strings.Contains(err.Error(), c.cause) || strings.Contains(err.Error(), "SECRET") {
			t.Errorf("got %v, want %s", err, c.cause)
		}
	}
}

func TestFind(t *testing.T) {
	parts := body.Parts{{Type: body.SDP, Data: []byte("a")}, {Type: body.Info, Data: []byte("b")}, {Type: body.Info, Data: []byte("c")}}
	if info, pidf := parts.Find(body.Info), parts.Find(body.PIDF); string(info) != "b" || pidf != nil {
		t.Errorf("got %q and %q", info, pidf)
	}
}

func TestMarshal(t *testing.T) {
	for name, c := range map[string]struct {
		parts             body.Parts
		contentType, data string
	}{
		"none": {},
		"one":  {body.Parts{{Type: body.SDP, Data: []byte("v=0\r\n")}}, "application/sdp", "v=0\r\n"},
		"as the MCOP client needs it": {
			body.Parts{
				{Type: body.Location, Data: []byte("\n<a>\n\n \r\n</a>")},
				{Type: body.SIPMessage, Disposition: "x\r\nInjected: 1", ID: "1@x", Data: []byte("a\r\n\r\nb\n")},
				{Type: body.SDP, Data: []byte("v=0\n")},
			},
			"multipart/mixed;boundary=mcptt-boundary",
			join("mcptt-boundary", sdpPart,
				"Content-Type: application/vnd.3gpp.mcptt-location-info+xml\r\n\r\n<a>\r\n</a>",
				"Content-Type: message/sip\r\nContent-Disposition: x  Injected: 1\r\nContent-ID: <1@x>\r\n\r\na\r\n\r\nb\n"),
		},
	} {
		if contentType, data := c.parts.Marshal(); contentType != c.contentType || string(data) != c.data {
			t.Errorf("%s: got %q\n%q", name, contentType, data)
		}
	}
}

// readWithStandardLibrary is a second opinion on a flat multipart.
func readWithStandardLibrary(t rapid.TB, contentType string, data []byte) body.Parts {
	_, params, err := mime.ParseMediaType(contentType)
	if err != nil {
		t.Fatal(err)
	}
	var parts body.Parts
	for reader := multipart.NewReader(bytes.NewReader(data), params["boundary"]); ; {
		part, err := reader.NextRawPart()
		if errors.Is(err, io.EOF) {
			return parts
		} else if err != nil {
			t.Fatal(err)
		}
		content, err := io.ReadAll(part)
		if err != nil {
			t.Fatal(err)
		}
		get := part.Header.Get
		parts = append(parts, body.Part{
			Type: body.MediaType(get("Content-Type")), Disposition: get("Content-Disposition"), ID: strings.Trim(get("Content-ID"), "<>"), Data: content,
		})
	}
}

func TestBinaryMultipartOfRFC4475(t *testing.T) {
	message, err := os.ReadFile(testkit.Data(t, "sip", "mpart01.dat"))
	if err != nil {
		t.Fatal(err)
	}
	const contentType = "multipart/mixed;boundary=7a9cbec02ceef655"
	_, data, _ := bytes.Cut(message, []byte("\r\n\r\n"))
	got, err := body.Parse(contentType, data)
	if diff := cmp.Diff(readWithStandardLibrary(t, contentType, data), got); len(got) != 2 || diff != "" {
		t.Error(err, diff)
	}
}

func TestRoundTrip(t *testing.T) {
	piece := rapid.SampledFrom([]string{"\r\n", "\n", "\r", "--", "--mcptt-boundary", "\x00\xff", "a", " "})
	part := rapid.Custom(func(t *rapid.T) body.Part {
		return body.Part{
			Type:        rapid.SampledFrom([]body.MediaType{body.SIPMessage, "application/octet-stream"}).Draw(t, "type"),
			Disposition: rapid.SampledFrom([]string{"", "recipient-list;handling=required"}).Draw(t, "disposition"),
			ID:          rapid.StringMatching(`[a-z@.]{0,5}`).Draw(t, "id"),
			Data:        []byte(strings.Join(rapid.SliceOf(piece).Draw(t, "data"), "")),
		}
	})
	rapid.Check(t, func(t *rapid.T) {
		want := body.Parts(rapid.SliceOfN(part, 2, body.MaxParts).Draw(t, "parts"))
		contentType, data := want.Marshal()
		got, err := body.Parse(contentType, data)
		if diff := cmp.Diff(want, got, cmpopts.EquateEmpty()); err != nil || diff != "" {
			t.Fatal(err, diff)
		}
		if diff := cmp.Diff(want, readWithStandardLibrary(t, contentType, data), cmpopts.EquateEmpty()); diff != "" {
			t.Fatal("mime/multipart: ", diff)
		}
	})
}

// FuzzParse compares the second generation with the third, since Marshal may
// reorder parts and tidy their lines once.
func FuzzParse(f *testing.F) {
	f.Add(mixed, []byte(join("b", infoPart, nest("c", sdpPart, "Content-ID: <a>\r\n\r\n--mcptt-boundary"))))
	f.Add("application/sdp", []byte("v=0"))
	f.Fuzz(func(t *testing.T, contentType string, data []byte) {
		first, err := body.Parse(contentType, data)
		if err != nil || len(first) == 1 && len(bytes.TrimSpace(first[0].Data)) == 0 {
			return
		}
		second, err := body.Parse(first.Marshal())
		if err != nil || len(second) != len(first) {
			t.Fatalf("%d parts became %d: %v", len(first), len(second), err)
		}
		third, err := body.Parse(second.Marshal())
		if diff := cmp.Diff(second, third); err != nil || diff != "" {
			t.Fatal(err, diff)
		}
	})
}

func BenchmarkMarshalAndParse(b *testing.B) {
	parts := body.Parts{
		{Type: body.SDP, Data: bytes.Repeat([]byte("a=rtpmap:97 AMR-WB/16000\r\n"), 14)},
		{Type: body.Info, Data: bytes.Repeat([]byte("<element/>"), 60)},
	}
	b.ReportAllocs()
	for b.Loop() {
		if _, err := body.Parse(parts.Marshal()); err != nil {
			b.Fatal(err)
		}
	}
}
