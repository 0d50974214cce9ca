package xmlprotect

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
)

func TestEncryptedBodiesAreValid(t *testing.T) {
	all := samples()
	for _, p := range all[:len(all)-1] { // a tuple's id is a URI, which PIDF's schema does not allow in the clear either
		testkit.ValidateXML(t, split(t, testKey().Seal(message(p)))[0].Data)
	}
}

func file(t *testing.T, data []byte) string {
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func run(t *testing.T, program string, args ...string) []byte {
	t.Helper()
	var stderr bytes.Buffer
	cmd := exec.Command(testkit.Program(t, program), args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v: %s", program, err, stderr.Bytes())
	}
	return out
}

// keyFile has OpenSSL derive one of testKey's keys: FC, then the MCPTT ID and the key's ID, each with its length.
func keyFile(t *testing.T, fc string) string {
	input := file(t, []byte(fc+"sip:ann@mc.example\x00\x12\x2a\xbc\xde\xf1\x00\x04"))
	return file(t, run(t, "openssl", "dgst", "-sha256", "-binary", "-hmac", "0123456789abcdef", input)[16:])
}

const keyName = "Krze8Q=="

func TestXMLSecVerifiesAndDecrypts(t *testing.T) {
	plain := body.Part{Type: body.Info, ID: "info@h", Data: mcinfo.Info{CallingUser: secret}.Marshal()}
	parts := split(t, testKey().Seal(message(plain)))
	encrypted := file(t, parts[0].Data)
	run(t, "xmlsec1", "--verify", "--hmackey:"+keyName, keyFile(t, "\x52"), "--url-map:cid:info@h", encrypted, file(t, parts[1].Data))
	decrypted := run(t, "xmlsec1", "--decrypt", "--aeskey:"+keyName, keyFile(t, "\x51"), encrypted)
	if got, err := mcinfo.Parse(bytes.Replace(decrypted, []byte(`"Encrypted"`), []byte(`"Normal"`), 1)); err != nil || got.CallingUser != secret {
		t.Errorf("xmlsec1 made %s of it: %v", decrypted, err)
	}
}

func TestWhatXMLSecSignsAndEncryptsIsOpened(t *testing.T) {
	plain := body.Part{Type: body.Info, ID: "info@h", Data: mcinfo.Info{CallingUser: secret}.Marshal()}
	template := `<EncryptedData xmlns="` + encSpace + `" Type="` + encSpace + `Content"><EncryptionMethod Algorithm="` + aesGCM + `"/>` +
		`<KeyInfo xmlns="` + signatureSpace + `"><KeyName>` + keyName + `</KeyName></KeyInfo><CipherData><CipherValue/></CipherData></EncryptedData>`
	part := plain
	part.Data = run(t, "xmlsec1", "--encrypt", "--aeskey:"+keyName, keyFile(t, "\x51"), "--xml-data", file(t, plain.Data),
		"--node-name", "urn:3gpp:ns:mcpttInfo:1.0:mcptt-calling-user-id", file(t, []byte(template)))
	if part = part.AsSent(); bytes.Contains(part.Data, []byte(secret)) {
		t.Fatalf("nothing is encrypted in %s", part.Data)
	}
	for _, method := range []string{"http://www.w3.org/TR/2001/REC-xml-c14n-20010315", "http://www.w3.org/2001/10/xml-exc-c14n#"} {
		for prefix, declaration := range map[string]string{"": "xmlns", "ds:": "xmlns:ds"} {
			template := fmt.Sprintf(`<signatures xmlns="urn:3gpp:ns:mcpttSignedDoc:1.0" xmlns:unused="urn:x"><_Signature %s="%s">
	<_SignedInfo> <!-- a comment -->
		<_CanonicalizationMethod Algorithm='%s'/><_SignatureMethod Algorithm="%s"/>
		<_Reference URI="cid:info@h" Id="r" Type="urn:a&amp;b"><_DigestMethod Algorithm="%s"/><_DigestValue/></_Reference>
	</_SignedInfo><_SignatureValue/></_Signature></signatures>`, declaration, signatureSpace, method, hmacSHA256, digestSHA256)
			signatures := run(t, "xmlsec1", "--sign", "--hmackey", keyFile(t, "\x52"), "--url-map:cid:info@h", file(t, part.Data), file(t, []byte(strings.ReplaceAll(template, "_", prefix))))
			if got := open(t, message(part, body.Part{Type: body.Signatures, Data: signatures})); !bytes.Equal(got[0].Data, plain.Data) {
				t.Errorf("%s, %q: got %s", method, prefix, got[0].Data)
			}
		}
	}
}
