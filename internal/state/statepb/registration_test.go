package statepb

import (
	"os"
	"testing"

	"google.golang.org/protobuf/proto"
)

// The file was written in format 1, and must never be written again.
func TestARegistrationOfFormat1IsRead(t *testing.T) {
	data, err := os.ReadFile("testdata/registration.v1.bin")
	if err != nil {
		t.Fatal(err)
	}
	got, want := new(Registration), &Registration{
		Version: 1, User: "sip:ann@mc.example", Client: "urn:radio:ann", Until: 1_800_000_000_015,
		Identities: []string{"sip:ann@ims.example", "tel:+12025550101"}, ResourceSharing: true, Token: "first",
	}
	if err := Decode(data, got); err != nil || !proto.Equal(got, want) {
		t.Errorf("got %v, %v, want %v", got, err, want)
	}
}
