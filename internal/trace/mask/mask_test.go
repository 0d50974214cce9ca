package mask

import (
	"encoding/base64"
	"net/url"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/recipients"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// secret is short and plain, so that only its place can tell what it is.
const (
	secret = "c0ffee5ec2e7"
	jwt    = "eyJhbGciOiJFUzI1NiJ9.eyJzdWIiOiJhIn0." + secret
	head   = "PUBLISH sip:a@b SIP/2.0\r\nVia: SIP/2.0/UDP 127.0.0.1;branch=z9hG4bKa\r\nFrom: <sip:a@b>;tag=1\r\nTo: <sip:a@b>\r\nCall-ID: c\r\nCSeq: 1 PUBLISH\r\n"
	info   = `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><mcptt-access-token type="Normal"><mcpttString>` + secret +
		`</mcpttString></mcptt-access-token><mcptt-client-id>urn:visible</mcptt-client-id></mcptt-Params></mcpttinfo>`
	offer = "v=0\r\nm=audio 4000 RTP/SAVP 97\r\n"
)

func with(contentType body.MediaType, text string) string {
	return head + "Content-Type: " + string(contentType) + "\r\n\r\n" + text
}

func multipart(headers, text string) string {
	return with("multipart/mixed;boundary=x", "--x\r\n"+headers+"\r\n\r\n"+text+"\r\n--x--\r\n")
}

func masked(datagram string) string {
	m, fault := sipmsg.Parse([]byte(datagram))
	if m == nil {
		return ""
	}
	return string(SIP(m, fault != nil).Marshal())
}

func cases() map[string]struct{ message, shown string } {
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(info)
	encoded := base64.StdEncoding.EncodeToString([]byte(info))
	callee := recipients.Entry{URI: "sip:callee@b", Parts: body.Parts{{Type: body.SDP, Data: []byte(offer + "a=key-mgmt:mikey " + secret + "\r\n")}, {Type: body.Info, Data: []byte(info)}}}
	list := func(uri string) string {
		return with(body.ResourceLists, `<resource-lists><list><entry uri="`+strings.ReplaceAll(uri, "&", "&amp;")+`"/></list></resource-lists>`)
	}
	return map[string]struct{ message, shown string }{
		"token":              {with(body.Info, info), "urn:visible"},
		"prefix and CDATA":   {with(body.Info, `<p:i xmlns:p="u"><p:MCPTT-Access-Token ><![CDATA[`+secret+`]]></p:MCPTT-Access-Token></p:i>`), "MCPTT-Access-Token"},
		"references":         {with(body.Info, `<i><mcptt-access-token>&#99;`+secret[1:]+`</mcptt-access-token></i>`), Mark},
		"attribute":          {with(body.Info, `<i access-token="`+secret+`"><token value="`+secret+`"/></i>`), Mark},
		"comment":            {with(body.Info, `<i><!-- `+secret+` --><?pi `+secret+`?></i>`), "<i/>"},
		"misspelt element":   {with(body.Info, `<i><mcptt-acces>`+jwt+`</mcptt-acces></i>`), "mcptt-acces"},
		"escaped XML":        {with(body.Info, `<i>&lt;mcptt-access-token type="Normal"&gt;`+secret+`</i>`), Mark},
		"broken XML":         {with(body.Info, info[:len(info)-5]), "left out"},
		"UTF-16":             {with(body.Info, wide), "Content-Type"},
		"UTF-16 as SDP":      {with(body.SDP, wide), "left out"},
		"XML as SDP":         {with(body.SDP, info), "left-out"},
		"wrong type":         {with("text/plain", info), "left out"},
		"JWT in a type":      {with("application/"+jwt, info), "left out: a part"},
		"no type":            {head + "\r\n" + info, "left out"},
		"base64 part":        {multipart("Content-Type: "+string(body.Info)+"\r\nContent-Transfer-Encoding: base64", encoded), "urn:visible"},
		"undeclared base64":  {with(body.Info, encoded), "left out"},
		"preamble":           {with("multipart/mixed;boundary=x", secret+"\r\n--x\r\nContent-Type: application/sdp\r\nX: "+secret+"\r\n\r\n"+offer+"--x--\r\n"+secret), "m=audio"},
		"enclosed":           {multipart("Content-Type: message/sip", strings.Replace(with(body.Info, info), "To:", "Authorization: "+secret+"\r\nTo:", 1)), "urn:visible"},
		"deeply enclosed":    {with(body.SIPMessage, with(body.SIPMessage, with(body.SIPMessage, with(body.Info, info)))), "left out"},
		"fragment":           {with(body.SIPFragment, "SIP/2.0 200 OK\r\nAuthorization: "+secret+"\r\n"), "200 OK"},
		"Authorization":      {head + "authorization: Bearer\r\n " + secret + "\r\nProxy-Authorization: " + secret + "\r\n\r\n", "Bearer " + Mark},
		"IMS AKA":            {head + `WWW-Authenticate: Digest ck="` + secret + "\"\r\nX-Api-Key: " + secret + "\r\n\r\n", "Digest " + Mark},
		"other header":       {head + "Subject: " + jwt + "\r\nContact: <sip:a:" + secret + "@b;access_token=" + secret + ">\r\n\r\n", "sip:a:masked@b"},
		"no empty line":      {head + "a=key-mgmt:mikey " + secret + "\r\nk: " + secret + "\r\n" + info, "Call-ID: c"},
		"folded body":        {head + " " + info + "\r\n", "Call-ID: c"},
		"MIKEY in SDP":       {with(body.SDP, offer+"A=KEY-MGMT:mikey "+secret+"\r\na=key-mgmt:mikey\r\n "+secret+"\ra=crypto:1 x inline:"+secret+"\nk=clear:"+secret+"\r\n"), "a=key-mgmt:" + Mark},
		"trunk":              {with(body.SDP, offer+"a=mcptt-trunk:1 ::1 5000 "+secret+" 77 3\r\na=mcptt-trunk:1  ::1 5000 "+secret+"\r\n"), "::1 5000 " + Mark + " 77 3"},
		"MIKEY body":         {with(body.MIKEY, secret), "application/mikey, 12 bytes"},
		"keys in XML":        {with("application/xml", `<d><GKTP id="`+secret+`">`+secret+`</GKTP><UserDecryptKey>`+secret+`</UserDecryptKey><CipherValue>`+secret+`</CipherValue></d>`), "GKTP"},
		"REFER":              {list(callee.String()), url.QueryEscape("urn:visible")},
		"broken REFER":       {list(callee.String() + "%"), "sip:callee@b"},
		"Refer-To":           {head + "Refer-To: <" + callee.String() + ">\r\n\r\n", "sip:callee@b"},
		"namespaces":         {with(body.Info, `<i xmlns="urn:token=`+secret+`" xmlns:p="urn:key=`+secret+`"><j p:a="1"/><p:k/></i>`), "urn:key=" + Mark},
		"longest namespace":  {with(body.Info, `<i xmlns="`+strings.Repeat("u:", maxNamespace/2)+`"><shown/></i>`), "<shown"},
		"long namespace":     {with(body.Info, `<i xmlns:p="u`+strings.Repeat("u:", maxNamespace/2)+`"><p:j/><k/></i>`), "left out"},
		"long for attribute": {with(body.Info, `<i xmlns:p="u`+strings.Repeat("u:", maxNamespace/2)+`"><j p:a="1" b="2"/></i>`), "left out"},
		"too large":          {with(body.Info, info+strings.Repeat(" ", MaxBody)), "too large"},
	}
}

func TestNoSecretIsLeft(t *testing.T) {
	for name, c := range cases() {
		out := masked(c.message)
		if narrow := strings.ReplaceAll(out, "\x00", ""); strings.Contains(narrow, secret[1:]) || strings.Contains(narrow, "PG1jcHR0") || !strings.Contains(out, c.shown) {
			t.Errorf("%s: want %q and no secret in:\n%s", name, c.shown, out)
		}
	}
}

func TestOrdinaryValuesAreKept(t *testing.T) {
	for _, text := range []string{
		`<sip:session@127.0.0.1:5060;gr=` + strings.Repeat("c2lwOmNyZXdA", 9) + `>;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";isfocus`,
		"on-network-action-upon-expiration-of-timeout-for-acknowledgement-of-required-members",
		"SIP/2.0/UDP [::1]:5060;branch=z9hG4bK1a2b.0123456789abcdef0123456789abcdef.0", "<sip:127.0.0.1:5060;lr>, <sip:a@b>", "sip:monkey@b",
	} {
		if got := Text(text); got != text {
			t.Errorf("%s became %s", text, got)
		}
	}
}

func TestAJWTSurvivesNowhere(t *testing.T) {
	var messages []string
	for _, c := range cases() {
		messages = append(messages, c.message)
	}
	slices.Sort(messages)
	rapid.Check(t, func(t *rapid.T) {
		m := rapid.SampledFrom(messages).Draw(t, "message")
		at := rapid.IntRange(0, min(len(m), 2000)).Draw(t, "at")
		if out := masked(m[:at] + "eyJhbGciOiJFUzI1NiJ9.eyJzdWIiOiJhIn0.signed" + m[at:]); strings.Contains(strings.ToLower(out), "eyjzdwiioijhin0") {
			t.Fatal(out)
		}
	})
}

// What is written must be text that can be read again.
func FuzzSIP(f *testing.F) {
	for _, c := range cases() {
		f.Add(c.message)
	}
	f.Fuzz(func(t *testing.T, datagram string) {
		out := masked(datagram)
		if !utf8.ValidString(out) || len(out) > 3*MaxBody || out != "" && sipmsg.HeadLength([]byte(out)) < 0 {
			t.Fatalf("%q", out)
		}
	})
}
