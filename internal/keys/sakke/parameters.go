package sakke

import (
	"encoding/hex"
	"sync"

	"filippo.io/bigmod"
)

// Parameter set 1 (RFC 6509 appendix A).
const (
	hexQ = "" +
		"265eaec7c2958ff69971846636b4195e905b0338672d20986fa6b8d62cf8068bbd02aac9f8bf03c6c8a1cc354c69672c39e46ce7fdf222864d5b49fd2999a9b4" +
		"389b1921cc9ad335144ab173595a07386dabfd2a0c614aa0a9f3cf14870f026aa7e535abd5a5c7c7ff38fa08e2615f6c203177c42b1eb3a1d99b601ebfaa17fb"
	hexPx = "" +
		"53fc09ee332c29ad0a7990053ed9b52a2b1a2fd60aec69c698b2f204b6ff7cbfb5edb6c0f6ce2308ab10db9030b09e1043d5f22cdb9dfa55718bd9e7406ce890" +
		"9760af765dd5bccb337c86548b72f2e1a702c3397a60de74a7c1514dba66910dd5cfb4cc80728d87ee9163a5b63f73ec80ec46c4967e0979880dc8abeae63895"
	hexPy = "" +
		"0a8249063f6009f1f9f1f0533634a135d3e82016029906963d778d821e141178f5ea69f4654ec2b9e7f7f5e5f0de55f66b598ccf9a140b2e416cff0ca9e032b9" +
		"70dae117ad547c6ccad696b5b7652fe0ac6f1e80164aa989492d979fc5a4d5f213515ad7e9cb99a980bdad5ad5bb4636adb9b5706a67dcde75573fd71bef16d7"
	hexG = "" +
		"66fc2a432b6ea392148f15867d623068c6a87bd1fb94c41e27fabe658e015a87371e94744c96feda449ae9563f8bc446cbfda85d5d00ef577072da8f541721be" +
		"ee0faed1828eab90b99dfb0138c7843355df0460b4a9fd74b4f1a32bcafa1ffad682c033a7942bcce3720f20b9b7b0403c8cae87b7a0042acde0fab36461ea46"

	// montgomeryFactor is -1/p mod 2^64.
	montgomeryFactor = 0x290420077c8f2f3d
)

// These are never written.
var (
	// prime is p, which is 4q - 1.
	prime = element{
		0x666d807afea85feb, 0x80c5df10ac7ace87, 0xfce3e82389857db0, 0x9f94d6af56971f1f,
		0xa7cf3c521c3c09aa, 0xb6aff4a831852a82, 0x512ac5cd65681ce1, 0xe26c6487326b4cd4,
		0x356d27f4a666a6d0, 0xe791b39ff7c88a19, 0x228730d531a59cb0, 0xf40aab27e2fc0f1b,
		0xbe9ae358b3e01a2e, 0x416c0ce19cb48261, 0x65c61198dad0657a, 0x997abb1f0a563fda,
	}
	// one is 2^1024 mod p.
	one = element{
		0x99927f850157a015, 0x7f3a20ef53853178, 0x031c17dc767a824f, 0x606b2950a968e0e0,
		0x5830c3ade3c3f655, 0x49500b57ce7ad57d, 0xaed53a329a97e31e, 0x1d939b78cd94b32b,
		0xca92d80b5999592f, 0x186e4c60083775e6, 0xdd78cf2ace5a634f, 0x0bf554d81d03f0e4,
		0x41651ca74c1fe5d1, 0xbe93f31e634b7d9e, 0x9a39ee67252f9a85, 0x668544e0f5a9c025,
	}
	// toMontgomery is 2^2048 mod p.
	toMontgomery = element{
		0xe199c8ceed17b0a1, 0x7ffd8b4be3620f7f, 0xca865d5f4f76e245, 0x623ff8dc27ecf5cb,
		0x229900e1d19bb697, 0xed6aef26ea40c71f, 0xa3aed42cc906365c, 0x17d461b69eab6451,
		0x2009367d7d666da9, 0x8bcad1dcb63c1d56, 0x5a126231c31a92dc, 0x5fb41b0eb8d94c5b,
		0xc113d394843f623c, 0x5d8d8e74f159f1eb, 0xae4ba7edb5d48c14, 0x191640b9698af16a,
	}
)

func unhex(constant string) []byte {
	b, _ := hex.DecodeString(constant) // the RFC's vectors test the constants
	return b
}

func constant(text string) (e element) {
	e.setBytes(unhex(text))
	return e
}

func generator() point { return point{constant(hexPx), constant(hexPy), one} }

// These are made when first wanted, since most processes never do.
var (
	order = sync.OnceValue(func() *bigmod.Modulus {
		q, _ := bigmod.NewModulus(unhex(hexQ)) // it fails only below 2
		return q
	})
	multiplesOfP      = sync.OnceValue(func() *pointComb { return newComb(infinity(), generator(), elementSize) })
	identityMultiples = sync.OnceValue(func() *pointComb { return newComb(infinity(), generator(), maxIdentity) })
	powersOfG         = sync.OnceValue(func() *comb[quadratic, *quadratic] {
		return newComb(quadratic{re: one}, quadratic{one, constant(hexG)}, elementSize)
	})
)
