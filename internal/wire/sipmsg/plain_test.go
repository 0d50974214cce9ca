package sipmsg

import (
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

const plainHead = "BYE sip:a@mc.example SIP/2.0\r\nv:SIP/2.0/UDP h;branch=z9hG4bK1\r\nFrom : \"B, b\" <sip:b@mc.example>;tag=1 \r\n" +
	"To: <sip:a@mc.example>\r\nCall-ID: x\r\nCSeq: 1 BYE\r\nSubject:\r\nContent-Length: 0\r\n\r\n"

// checkPlain reports whether the fields were plain.
func checkPlain(t rapid.TB, text string) bool {
	plain := plainFields(text)
	if plain == nil {
		return false
	}
	if want, fault := anyFields([]byte("SIP/2.0 200 OK\r\n" + text)); fault != nil || !slices.Equal(plain, want) {
		t.Fatalf("%q is read as %q, and by sipgo as %q, %v", text, plain, want, fault)
	}
	return true
}

func TestPlainFieldsAreWhatSipgoReads(t *testing.T) {
	_, fields, _ := strings.Cut(plainHead, "\r\n")
	if !checkPlain(t, fields) {
		t.Fatal("an ordinary head is not plain")
	}
	rapid.Check(t, func(t *rapid.T) {
		at := rapid.IntRange(0, len(fields)-1).Draw(t, "at")
		checkPlain(t, fields[:at]+rapid.SampledFrom([]string{"", " ", "\t", ":", ",", "\r", "\n", "\r\n", "\r\n ", "\x00", "\xe9"}).Draw(t, "edit")+fields[at+1:])
	})
}

func FuzzPlainFields(f *testing.F) {
	f.Add(plainHead[strings.IndexByte(plainHead, '\n')+1:])
	f.Fuzz(func(t *testing.T, text string) { checkPlain(t, text) })
}

func TestPrintableKnowsEveryByteInEveryPlace(t *testing.T) {
	for _, filler := range []string{" ", "~"} {
		for at := range 17 {
			for c := range 256 {
				text := []byte(strings.Repeat(filler, 17))
				if text[at] = byte(c); printable(string(text)) != (c >= ' ' && c <= '~') {
					t.Fatalf("wrong for %q", text)
				}
			}
		}
	}
}

func BenchmarkFields(b *testing.B) {
	_, fields, _ := strings.Cut(plainHead, "\r\n")
	b.Run("plain", func(b *testing.B) {
		for b.Loop() {
			plainFields(fields)
		}
	})
	b.Run("sipgo", func(b *testing.B) {
		for data := []byte(plainHead); b.Loop(); {
			_, _ = anyFields(data)
		}
	})
}
