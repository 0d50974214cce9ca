package commands

import "testing"

func TestClientEncrypts(t *testing.T) {
	t.Parallel()
	s := newStation(t)
	s.refuse("listen ben --encrypt --server "+s.Servers[0], "--encrypt needs --kms and --xcap-root")
	for line, want := range map[string]string{"--encrypt": "mc.example, encrypted", "--encrypt --plain": "NOT encrypted", "--kms http://" + s.http: "mc.example, encrypted"} {
		ben := s.start("listen ben --once --output heard.awb --encrypt")
		s.finish(s.start("call ann ben --input b.awb "+line), want)
		s.finish(ben, want)
		s.awaitSame("heard.awb", "b.awb")
	}
	s.start("listen ben")
	s.refuse("call ann ben --encrypt", "488", "the called client has no keys")
}
