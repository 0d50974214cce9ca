package signalling

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

func adding(parts ...handset.Part) edit {
	return func(m handset.Message) handset.Message { return m.WithBody(append(m.Parts(), parts...)...) }
}

func nested(depth int) edit {
	const own = 3 // mcpttinfo, mcptt-Params and anyExt
	return replacing("</mcptt-Params>", "<anyExt>"+strings.Repeat("<x>", depth-own)+strings.Repeat("</x>", depth-own)+"</anyExt></mcptt-Params>")
}

func TestMalformedRequestsNameTheirFaultAndDisturbNoCall_RFC3261_8_2(t *testing.T) {
	s, ann, ben := pair(t)
	call, media := ann.Call(crew, ben), handset.NewMedia(t)
	call[0].Media.Press()
	note := handset.Part{Type: "text/plain", Text: "note"}
	for _, c := range []struct {
		edit   edit
		status int
		cause  string
	}{
		{with("From"), 400, "From is missing"},
		{with("To", "<sip:open"), 400, "malformed To"},
		{with("Call-ID"), 400, "Call-ID is missing"},
		{with("CSeq", "one INVITE"), 400, "malformed CSeq"},
		{with("CSeq", "1 BYE"), 400, "CSeq differs"},
		{with("Via", "nonsense"), 400, "malformed Via"},
		{with("Contact"), 400, "Contact"},
		{with("Subject", "a\x00b"), 400, "control character"},
		{with("Subject", "a\nP-Asserted-Identity: <sip:b@c>"), 400, "control character"},
		{with("Subject", "a\r\nno colon"), 400, "without a colon"},
		{with("Session-Expires", "soon"), 400, "Session-Expires"},
		{with("Content-Length", "-1"), 400, "Content-Length"},
		{with("Content-Length", "60000"), 400, "Content-Length is 60000"},
		{with("Content-Type"), 400, "Content-Type"},
		{with("Content-Type", "multipart/mixed"), 400, "no boundary"},
		{with("Content-Encoding", "gzip"), 415, "Content-Encoding"},
		{replacing("INVITE sip:participating@mc.example", "INVITE participating"), 400, "Request-URI"},
		{replacing(" SIP/2.0\r\n", " SIP/3.0\r\n"), 505, "SIP/2.0"},
		{replacing("INVITE", "DANCE"), 501, "method"},
		{replacing("INVITE", "REFER"), 481, "Target-Dialog"},
		{replacing("7e19--", "7e19x"), 400, "closing boundary"},
		{replacing("</mcptt-Params>", ""), 400, "mcptt-Params"},
		{replacing("<mcpttinfo ", `<!DOCTYPE x [<!ENTITY a "b">]><mcpttinfo `), 400, "DTD"},
		{replacing(crew, "sip:crew&#13;&#10;X: y@mc.example"), 400, "mcptt-request-uri"},
		{replacing(handset.URI("mcptt-request-uri", crew), ""), 400, "mcptt-request-uri is missing"},
		{replacing(handset.Prearranged, handset.Boolean("emergency-ind", "perhaps")), 400, "emergency-ind"},
		{replacing("m=audio ", "m=audio x"), 400, "SDP"},
		{replacing("c=IN IP4 127.0.0.1\r\n", ""), 400, "c="},
		{replacing("application/sdp", "text/plain"), 488, "no SDP"},
		{nested(33), 400, "32"},
		{adding(slices.Repeat([]handset.Part{note}, 15)...), 400, "limit of 16"},
	} {
		t.Run(c.cause, func(t *testing.T) {
			cleo := s.in(t).signOn("cleo")
			cleo.Send(c.edit(cleo.Invite(crew, media)))
			res := cleo.Await("a final response", func(m handset.Message) bool { return m.Status() >= 200 })
			rig.Equal(t, "status", res.Status(), c.status)
			rig.Holds(t, res.Warning(), c.cause)
			cleo.Do(cleo.Register().With("Expires", "0"), 200)
		})
		call[0].Media.Reach(call[1].Media)
	}
	for _, noise := range []handset.Message{"\r\n\r\n", "\x00\x01\x02\xff\xfe\xfd", "GET / HTTP/1.1\r\n\r\n", "SIP/2.0 999\r\n\r\n", call[0].First[:40], call[1].OK} {
		ann.Send(noise)
	}
	rig.Equal(t, "responses to noise", len(ann.Unread()), 1) // the 100 of its call
	call[0].Media.Reach(call[1].Media)

	cleo := s.signOn("cleo") // just within the limits
	cleo.Do(adding(slices.Repeat([]handset.Part{note}, 14)...)(nested(32)(cleo.Invite(crew, media))), 200)
}

func TestMalformedSignOnAndAffiliationNameTheirFault_RFC3261_8_2(t *testing.T) {
	_, ann, _ := pair(t)
	for cause, req := range map[string]handset.Message{
		"Expires is not":    ann.Register().With("Expires", "-1"),
		"expires parameter": ann.Register().With("Contact", ann.Contact()+";expires=x"),
		"malformed Contact": ann.Register().With("Contact", "*"),
		"answer-mode":       ann.Authorise("sometimes"),
		"pidf":              ann.Publish("presence"),
		"group":             ann.Affiliate("1", "sip:two words@mc.example"),
		"Contact is":        ann.Subscribe("presence", ann.User).With("Contact"),
	} {
		rig.Holds(t, ann.Do(req, 400).Warning(), cause)
	}
	rig.Equal(t, "signed on", signedOn(ann), true)
}

func TestMessageSizeIsLimitedOnEachListener(t *testing.T) {
	s := start(t, rig.Fleet("ann"))
	for address, limit := range map[string]int{s.Addresses.SIP: 64 << 10, s.Controlling.Addr().String(): 1 << 20, s.Participating.Addr().String(): 1 << 20} {
		a := handset.Dial(t, "tcp", address)
		sized := func(size int) handset.Message {
			req := a.Request("OPTIONS", handset.Participating, rig.ID("ann")).WithBody(handset.Part{Type: "text/plain", Text: strings.Repeat("x", limit-1000)})
			return req.With("Subject", strings.Repeat("x", size-len(req.With("Subject", ""))))
		}
		rig.Holds(t, a.Do(sized(limit+1), 413).Warning(), fmt.Sprint(limit))
		a.Do(sized(limit), 200) // on the same connection
		rig.Holds(t, a.Do(sized(2*limit), 413).Warning(), fmt.Sprint(limit))
	}
}

func TestRequestRateIsLimitedForEachClient(t *testing.T) {
	s, ann, ben := pair(t, "--request-rate", "2")
	for name, h := range map[string]*handset.Handset{"a client": ann, "a stranger": s.over("tcp", "cleo")} {
		var burst []handset.Message
		for range 60 {
			burst = append(burst, h.Send(h.Request("OPTIONS")))
		}
		statuses := map[int]int{}
		for _, req := range burst {
			res := h.Final(req)
			if statuses[res.Status()]++; res.Status() != 200 {
				headers(t, res, "Retry-After", "1")
				rig.Holds(t, res.Warning(), "2 requests a second", "burst of 8")
			}
		}
		if statuses[200] < 7 || statuses[500] == 0 || len(statuses) != 2 {
			t.Errorf("%s got %v", name, statuses)
		}
	}
	ben.Do(ben.Request("OPTIONS"), 200)
}
