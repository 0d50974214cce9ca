package testkit

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"os"
	"strings"
	"testing"
)

// Unhex decodes hexadecimal digits, which spaces may group.
func Unhex(t testing.TB, digits string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(digits, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func readVectors(t testing.TB, name string, into any) {
	t.Helper()
	data, err := os.ReadFile(Data(t, "keys", name))
	if err := errors.Join(err, json.Unmarshal(data, into)); err != nil {
		t.Fatal(err)
	}
}

// RFCVectors returns a function that joins the named values of a section of the vectors of RFC 6507 to 6509.
func RFCVectors(t testing.TB, section string) func(names ...string) []byte {
	t.Helper()
	var file map[string]json.RawMessage
	var values map[string]string
	readVectors(t, "rfc6507-6509-vectors.json", &file)
	if err := json.Unmarshal(file[section], &values); err != nil {
		t.Fatal(err)
	}
	return func(names ...string) (b []byte) {
		for _, name := range names {
			if values[name] == "" {
				t.Fatalf("no vector %s", name)
			}
			b = append(b, Unhex(t, values[name])...)
		}
		return b
	}
}

// SRTPVector returns a key and its RAND from the published derivations, and the packets that libsrtp agrees on for them.
func SRTPVector(t testing.TB, derivation, sample int) (secret, rand, plain, protected []byte) {
	t.Helper()
	var v struct {
		Masters []struct{ Key, Rand string } `json:"srtp_master"`
		Cases   []struct{ Plain, Protected string }
	}
	readVectors(t, "ts33180-vectors.json", &v)
	readVectors(t, "srtp-vectors.json", &v)
	m, c := v.Masters[derivation], v.Cases[sample]
	return Unhex(t, m.Key), Unhex(t, m.Rand), Unhex(t, c.Plain), Unhex(t, c.Protected)
}
