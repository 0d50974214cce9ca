package eccsi

import (
	"bytes"
	"slices"
	"testing"

	"github.com/mcptt/mcptt/internal/testkit"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestRFC6507(t *testing.T) {
	v := testkit.RFCVectors(t, "rfc6507_eccsi")
	master, identity := must(NewMaster(v("KSAK"))), v("identity_hex")
	ssk, pvt := master.issue(identity, reduced(v("v")))
	if got := slices.Concat(master.Public(), ssk, pvt); !bytes.Equal(got, v("KPAK", "SSK", "PVT")) {
		t.Fatalf("KPAK, SSK and PVT %x", got)
	}
	kms := must(NewPublicKey(v("KPAK")))
	if got := must(NewSigner(kms, identity, ssk, pvt)).sign(v("message_hex"), reduced(v("j"))); !bytes.Equal(got, v("signature")) {
		t.Errorf("signature %x", got)
	}
	if !kms.Verify(identity, v("message_hex"), v("signature")) {
		t.Error("the RFC's signature is refused")
	}
}

func TestRefusesBadSignatures(t *testing.T) {
	master, identity, message := must(NewMaster(GenerateMaster())), []byte("alice"), []byte("hello")
	kms := must(NewPublicKey(master.Public()))
	ssk, pvt := master.Issue(identity)
	signer := must(NewSigner(kms, identity, ssk, pvt))
	good, zero := signer.Sign(message), make([]byte, scalarSize)
	if !kms.Verify(identity, message, good) || kms.Verify(message, message, good) || kms.Verify(identity, identity, good) {
		t.Error("the signature is not for just this identity and message")
	}
	if bytes.Equal(good[:scalarSize], signer.Sign(message)[:scalarSize]) {
		t.Error("j was used twice")
	}
	bad := [][]byte{nil, good[1:], slices.Concat(zero, good[scalarSize:]), slices.Concat(good[:scalarSize], zero, pvt), slices.Concat(zero, zero, pvt)}
	for i := range good {
		bad = append(bad, slices.Clone(good))
		bad[len(bad)-1][i] ^= 1
	}
	for _, signature := range bad {
		if kms.Verify(identity, message, signature) {
			t.Errorf("accepted %x", signature)
		}
	}
	if _, err := NewPublicKey([]byte{0}); err == nil {
		t.Error("infinity is a KPAK")
	}
}
