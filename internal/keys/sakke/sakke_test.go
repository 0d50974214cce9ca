package sakke

import (
	"bytes"
	"math/big"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/testkit"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestRFC6508(t *testing.T) {
	v := testkit.RFCVectors(t, "rfc6508_sakke")
	master, identity := must(NewMaster(v("z"))), v("identity_hex")
	z, rsk := master.Public(), must(master.Issue(identity))
	if !bytes.Equal(z[1:], v("Zx", "Zy")) || !bytes.Equal(rsk[1:], v("RSKx", "RSKy")) {
		t.Fatalf("Z %x, RSK %x", z, rsk)
	}
	kms := must(NewPublicKey(z))
	if data := must(kms.Encapsulate(identity, [SSVSize]byte(v("SSV")))); !bytes.Equal(data, v("encapsulated_data")) {
		t.Errorf("encapsulated %x", data)
	}
	receiver := must(NewReceiver(kms, identity, rsk))
	for range keepLinesAfter + 1 {
		if ssv, err := receiver.Decapsulate(v("encapsulated_data")); err != nil || !bytes.Equal(ssv[:], v("SSV")) {
			t.Errorf("SSV %x, %v", ssv, err)
		}
	}
	if err := receiver.Validate(); err != nil {
		t.Error(err)
	}
}

func TestRefusesBadData(t *testing.T) {
	master, identity := must(NewMaster(GenerateMaster())), []byte("bob")
	kms := must(NewPublicKey(master.Public()))
	receiver := must(NewReceiver(kms, identity, must(master.Issue(identity))))
	good := must(kms.Encapsulate(identity, [SSVSize]byte{1}))
	if ssv, err := receiver.Decapsulate(good); err != nil || ssv != [SSVSize]byte{1} {
		t.Fatal(ssv, err)
	}
	flipped := func(at int) []byte {
		b := slices.Clone(good)
		b[at] ^= 1
		return b
	}
	// The pairing does not notice a point of order 2 added to R.
	shifted := must(parsePoint(good[:PointSize]))
	shifted.combine(&point{z: one})
	for name, data := range map[string][]byte{
		"short": good[1:], "prefix": flipped(0), "x": flipped(9), "y": flipped(200), "H": flipped(Size - 1),
		"order 2":     append([]byte{4}, make([]byte, Size-1)...),
		"order 2q":    append(shifted.bytes(), good[PointSize:]...),
		"x above p":   append([]byte{4}, bytes.Repeat([]byte{0xff}, Size-1)...),
		"for another": must(kms.Encapsulate([]byte("eve"), [SSVSize]byte{1})),
	} {
		if ssv, err := receiver.Decapsulate(data); err == nil || ssv != [SSVSize]byte{} {
			t.Errorf("%s: %x, %v", name, ssv, err)
		}
	}
}

func TestFieldAgreesWithBig(t *testing.T) {
	p := new(big.Int).SetBytes(unhex(hexQ))
	p.Sub(p.Lsh(p, 2), big.NewInt(1))
	// The edge cases are in the limbs as they are held, where the carries happen.
	elements := rapid.Custom(func(t *rapid.T) (e element) {
		for i := range e {
			e[i] = rapid.OneOf(rapid.SampledFrom([]uint64{0, 1<<64 - 1, prime[i]}), rapid.Uint64()).Draw(t, "limb")
		}
		unreduced := e
		e.reduce(&unreduced, 0)
		if rapid.Bool().Draw(t, "negate") {
			e.sub(&element{}, &e)
		}
		return e
	})
	value := func(e element) *big.Int { return new(big.Int).SetBytes(e.appendTo(nil)) }
	rapid.Check(t, func(t *rapid.T) {
		x, y := elements.Draw(t, "x"), elements.Draw(t, "y")
		check := func(name string, ours func(z, x, y *element), theirs func(z, x, y *big.Int) *big.Int) {
			got, want := x, element{}
			ours(&got, &got, &y)
			n := theirs(new(big.Int), value(x), value(y))
			if !want.setBytes(n.Mod(n, p).FillBytes(make([]byte, elementSize))) || got != want {
				t.Fatalf("%s gives %x, want %x", name, got, want)
			}
		}
		check("add", (*element).add, (*big.Int).Add)
		check("sub", (*element).sub, (*big.Int).Sub)
		check("mul", (*element).mul, (*big.Int).Mul)
	})
}
