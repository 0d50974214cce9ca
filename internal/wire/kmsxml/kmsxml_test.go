package kmsxml

import (
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/testkit"
)

func vendor(t *testing.T, name string) *Response {
	data, err := os.ReadFile(testkit.Data(t, "keys", name))
	if err != nil {
		t.Fatal(err)
	}
	r, err := Parse(data)
	if err != nil {
		t.Fatal(err)
	}
	roundTrip(t, r)
	return r
}

func roundTrip(t rapid.TB, r *Response) {
	if got, err := Parse(r.Marshal()); err != nil || !reflect.DeepEqual(got, r) {
		t.Fatalf("%+v became %+v, %v", r, got, err)
	}
}

func TestVendorResponses(t *testing.T) {
	r := vendor(t, "kms-init-response.xml")
	if c := r.Certificates[0]; r.Kind != Init || r.Time != time.Date(2021, 5, 10, 11, 23, 2, 0, time.UTC) || c.KMS != "localhost:8080" || c.Period != 2592000 || len(c.Z) != 257 || len(c.KPAK) != 65 {
		t.Errorf("got %+v", r)
	}
	r = vendor(t, "kms-keyprov-response.xml")
	if k := r.KeySets[0]; r.Kind != KeyProv || k.User != "alice@org.com" || k.Period != 625 || len(k.UID) != 32 || len(k.RSK) != 257 || len(k.SSK) != 32 || len(k.PVT) != 65 {
		t.Errorf("got %+v", r)
	}
}

func samples(text string, b []byte, n uint64, v Validity) []*Response {
	c := Certificate{text, v.Revoked, v, n, n / 2, b, b[1:], []string{text, "b.example"}}
	return []*Response{
		{User: text, KMS: "k", Time: v.From, RequestURL: PathInit, Kind: Init, Certificates: []Certificate{c}},
		{Kind: KeyProv, KeySets: []KeySet{{"k", text, b, v, n, Secret{0x5e, 0xc7}, b[1:], b[:1]}}},
		{Kind: CertCache, Certificates: []Certificate{c, c}},
		{Kind: CertCache},
		{Error: &Error{n, text}},
	}
}

func TestRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		at := time.Unix(rapid.Int64Range(0, 1e10).Draw(t, "time"), 0).UTC()
		v := Validity{at, at.Add(time.Hour), rapid.Bool().Draw(t, "revoked")}
		for _, r := range samples(rapid.StringMatching(`[!-~é]+`).Draw(t, "text"), rapid.SliceOfN(rapid.Byte(), 2, 9).Draw(t, "key"), rapid.Uint64().Draw(t, "n"), v) {
			roundTrip(t, r)
		}
	})
}

func TestFaultsAreNamedWithoutKeys(t *testing.T) {
	all := samples("u", []byte{1, 2}, 7, Validity{})
	for _, c := range []struct {
		sample         int
		old, new, want string
	}{
		{0, "KmsResponse", "html", "not a <KmsResponse>"},
		{0, "KmsInit", "KmsOther", "neither"},
		{0, "KmsCertificate", "Other", "<KmsCertificate> is missing"},
		{0, "Format>2", "Format>1", "UserIdFormat"},
		{0, "Period>7", "Period>-7", "<UserKeyPeriod> is not a whole number"},
		{0, "PubAuthKey", "Other", "<PubAuthKey> is missing"},
		{1, "5EC7", "5EC7x", "<UserDecryptKey> is not hexadecimal"},
		{1, "5EC7", "<EncryptedKey>5EC7</EncryptedKey>", "transport key"},
	} {
		_, err := Parse([]byte(strings.ReplaceAll(string(all[c.sample].Marshal()), c.old, c.new)))
		if err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "5EC7") {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}

func TestSignedWrappersAreOpened(t *testing.T) {
	want := samples("u", []byte{1, 2}, 7, Validity{})[2]
	wrapped := strings.NewReplacer("<KmsResponse", "<SignedKmsResponse><KmsResponse", "</KmsResponse>", "</KmsResponse></SignedKmsResponse>",
		"<KmsCertificate", "<SignedKmsCertificate><KmsCertificate", "</KmsCertificate>", "</KmsCertificate></SignedKmsCertificate>").Replace(string(want.Marshal()))
	if got, err := Parse([]byte(wrapped)); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func FuzzResponse(f *testing.F) {
	for _, r := range samples("u", []byte{1, 2}, 7, Validity{To: time.Unix(2e9, 0), Revoked: true}) {
		f.Add(r.Marshal())
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if r, err := Parse(data); err == nil {
			roundTrip(t, r)
		}
	})
}
