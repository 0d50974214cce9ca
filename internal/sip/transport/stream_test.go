package transport

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

func request(id, body string) string {
	return fmt.Sprintf("MESSAGE sip:a@h SIP/2.0\r\nv: SIP/2.0/TCP h;branch=z9hG4bK1\r\nf: <sip:b@h>\r\n ;tag=1\r\nt: <sip:a@h>\r\n"+
		"i: %s\r\nCSeq: 1 MESSAGE\r\nc: text/plain\r\nl: %d\r\n\r\n%s", id, len(body), body)
}

// segments is a connection whose reads return at most so many bytes each.
type segments struct {
	net.Conn
	data io.Reader
	size func() int
}

func (s segments) Read(p []byte) (int, error)      { return s.data.Read(p[:min(len(p), s.size())]) }
func (s segments) SetReadDeadline(time.Time) error { return nil }

type recorder []string

func (r *recorder) Lost(Flow)           {}
func (r *recorder) KeepAlive(Flow) bool { return true }

func (r *recorder) Receive(_ Flow, m *sipmsg.Message, fault *sipmsg.ParseError) {
	switch {
	case m == nil:
		*r = append(*r, "not SIP")
	case fault != nil:
		*r = append(*r, fmt.Sprintf("%s %d", m.Get(sipmsg.CallID), fault.Status))
	default:
		*r = append(*r, m.Get(sipmsg.CallID)+" "+string(m.Body))
	}
}

func cut(data []byte, size func() int) []string {
	var got recorder
	reply := func([]byte) error { got = append(got, "pong"); return nil }
	(&stream{conn: segments{data: bytes.NewReader(data), size: size}, limit: 10_000, receiver: &got, reply: reply}).read()
	return got
}

func TestFaultsEndTheStreamOnlyWhenTheNextMessageCannotBeFound(t *testing.T) {
	next := request("next", "ok")
	for name, c := range map[string]struct {
		first string
		want  []string
	}{
		"keep-alive":     {ping, []string{"pong", "next ok"}},
		"bad header":     {strings.Replace(request("a", "x"), "CSeq", "junk\r\nCSeq", 1), []string{"a 400", "next ok"}},
		"large body":     {request("a", strings.Repeat("x", 50_000)), []string{"a 413", "next ok"}},
		"large head":     {strings.Replace(request("a", ""), "c: ", "c: "+strings.Repeat("x", 50_000), 1), []string{"a 413"}},
		"bad length":     {strings.Replace(request("a", "x"), "l: 1", "l: x", 1), []string{"a 400"}},
		"no length":      {strings.Replace(request("a", "x"), "l: 1\r\n", "", 1), []string{"a 400"}},
		"no body at all": {strings.Replace(request("a", ""), "c: text/plain\r\nl: 0\r\n", "", 1), []string{"a ", "next ok"}},
		"HTTP":           {"GET / HTTP/1.1\r\n\r\n", []string{"not SIP"}},
	} {
		if got := cut([]byte(c.first+next), func() int { return 1500 }); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestMessagesSurviveAnySegmentation(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var wire []byte
		var want []string
		for i, n := range rapid.SliceOfN(rapid.IntRange(0, 1200), 1, 5).Draw(t, "sizes") {
			body := strings.Repeat("x\r\n\r\n", n)
			wire, want = append(wire, request(fmt.Sprint(i), body)...), append(want, fmt.Sprint(i, " ", body))
		}
		if got := cut(wire, func() int { return rapid.IntRange(1, 9000).Draw(t, "segment") }); !slices.Equal(got, want) {
			t.Fatalf("got %q", got)
		}
	})
}

func FuzzStream(f *testing.F) {
	f.Add([]byte(request("a", "x")+ping+request("b", "")), uint8(7))
	f.Fuzz(func(t *testing.T, data []byte, size uint8) {
		if len(data) > 10_000 {
			return
		}
		messages := func(size int) []string {
			return slices.DeleteFunc(cut(data, func() int { return size }), func(s string) bool { return s == "pong" })
		}
		if whole, pieces := messages(len(data)+1), messages(int(size)+1); !slices.Equal(whole, pieces) {
			t.Fatalf("whole: %q\nin pieces: %q", whole, pieces)
		}
	})
}
