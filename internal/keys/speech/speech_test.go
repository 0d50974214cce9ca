package speech

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"os/exec"
	"slices"
	"testing"

	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/testkit"
)

const alice, bob = "sip:alice@mc.example", "sip:bob@mc.example"

func published(t *testing.T, derivation, sample int, id keys.ID) (key *keys.Key, plain, protected []byte) {
	secret, rand, plain, protected := testkit.SRTPVector(t, derivation, sample)
	return &keys.Key{ID: id, Secret: [keys.Size]byte(secret), Rand: rand}, plain, protected
}

func rtp(ssrc uint32, sequence uint16) []byte {
	b := binary.BigEndian.AppendUint16([]byte{0x80, 97}, sequence)
	return append(binary.BigEndian.AppendUint32(append(b, 0, 0, 1, 0x40), ssrc), "some speech"...)
}

func seal(t *testing.T, c *Cipher, packet []byte) []byte {
	t.Helper()
	sealed, err := c.Seal(nil, packet)
	if err != nil || bytes.Contains(sealed, packet[headerSize:]) || len(sealed) > len(packet)+Overhead {
		t.Fatalf("sealed %x, %v", sealed, err)
	}
	return sealed
}

func hears(t *testing.T, c *Cipher, sealed, want []byte) {
	t.Helper()
	if got, err := c.Open(nil, sealed); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("opened %x, %v; want %x", got, err, want)
	}
}

func refuses(t *testing.T, c *Cipher, sealed []byte, want error) {
	t.Helper()
	if _, err := c.Open(nil, sealed); !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

func TestVector(t *testing.T) {
	gmk, plain, protected := published(t, 0, 0, 0x09bf9d37)
	talker := NewGroup("sip:p25user01@etherstack.com", gmk)
	talker.sent.roc = 0
	if got := seal(t, talker, plain); !bytes.Equal(got, protected) {
		t.Errorf("sealed %x", got)
	}
	hears(t, NewGroup(bob, gmk), protected, plain)
}

func TestLibsrtpDecrypts(t *testing.T) {
	program := testkit.CompileC(t, "testdata/libsrtp.c", "srtp2/srtp.h", "srtp2")
	pck, gmk, plain := keys.New(keys.PCK), keys.New(keys.GMK), rtp(7, 40000)
	check := func(key *keys.Key, session keys.Session, csb keys.ID, mki, roc, packet []byte) {
		master, salt := key.Master(session, csb)
		h := hex.EncodeToString
		if out, err := exec.CommandContext(t.Context(), program, h(master)+h(salt), h(mki), h(roc), h(packet)).Output(); err != nil || string(out) != h(plain) {
			t.Errorf("CS ID %d: libsrtp gave %s, %v", session, out, err)
		}
	}
	check(pck, 0, pck.ID, pck.ID.Bytes(), []byte{0}, seal(t, NewPrivate(pck, true), plain))
	check(pck, 1, pck.ID, pck.ID.Bytes(), []byte{0}, seal(t, NewPrivate(pck, false), plain))
	guk, sealed := gmk.ForUser(gmk.ID, alice), seal(t, NewGroup(alice, gmk), plain)
	check(gmk, 4, guk, append(gmk.ID.Bytes(), guk.Bytes()...), sealed[len(sealed)-rocSize:], sealed[:len(sealed)-rocSize])
}

func TestPrivateCall(t *testing.T) {
	pck := keys.New(keys.PCK)
	a, b := NewPrivate(pck, true), NewPrivate(pck, false)
	seal(t, b, rtp(7, 65535)) // lost, just before the wrap
	for i := range 20 {
		packet := rtp(7, uint16(i*10_000))
		fromA, fromB := seal(t, a, packet), seal(t, b, packet)
		refuses(t, a, fromA, ErrRefused)
		hears(t, b, fromA, packet)
		hears(t, a, fromB, packet)
		refuses(t, b, fromA, ErrRefused)
		for _, bad := range [][]byte{packet, rtp(7, uint16(i*10_000-1)), rtp(8, uint16(i*10_000+1))} {
			if _, err := a.Seal(nil, bad); !errors.Is(err, ErrOrder) {
				t.Fatalf("sealed %x: %v", bad, err)
			}
		}
	}
	refuses(t, b, seal(t, NewPrivate(keys.New(keys.PCK), true), rtp(7, 1)), ErrNoKey)
}

func TestGroupNoncesNeverRepeatAndAnyPacketCanBeTheFirst(t *testing.T) {
	gmk, seen := keys.New(keys.GMK), map[string]bool{}
	listener := NewGroup(bob, gmk)
	for range 8 { // calls or devices, all with the same SSRCs
		talker := NewGroup(alice, gmk)
		for i, sequence := range []uint16{65534, 65535, 0, 1, 1, 1, 0, 40000, 40000} {
			packet := rtp(uint32(i/2%2), sequence)
			sealed := seal(t, talker, packet)
			nonce := string(slices.Concat(sealed[8:12], sealed[len(sealed)-rocSize:], sealed[2:4]))
			if seen[nonce] {
				t.Fatalf("nonce %x again", nonce)
			}
			seen[nonce] = true
			hears(t, NewGroup(bob, gmk), sealed, packet)
			hears(t, listener, sealed, packet)
			refuses(t, listener, sealed, ErrRefused)
			refuses(t, talker, sealed, ErrRefused)
			talker.SetKeys(gmk)
		}
	}
}

func TestKeyIsReplacedMidCall(t *testing.T) {
	old, next := keys.New(keys.GMK), keys.New(keys.GMK)
	talker, member, removed := NewGroup(alice, old), NewGroup(bob, next, old), NewGroup("sip:eve@mc.example", old)
	first, second := seal(t, talker, rtp(7, 1)), seal(t, talker, rtp(7, 2))
	talker.SetKeys(next, old)
	third := seal(t, talker, rtp(7, 3))
	refuses(t, removed, third, ErrNoKey)
	hears(t, member, third, rtp(7, 3))
	hears(t, member, first, rtp(7, 1))
	member.SetKeys(next)
	refuses(t, member, second, ErrNoKey)
	if _, err := NewGroup(alice).Seal(nil, rtp(7, 1)); !errors.Is(err, ErrNoKey) {
		t.Errorf("without a key: %v", err)
	}
}

func TestShortMKIIsHeardButIsNoWayToReplay(t *testing.T) {
	gmk := keys.New(keys.GMK)
	long := seal(t, NewGroup(alice, gmk), rtp(7, 1))
	short := slices.Concat(long[:len(long)-12], long[len(long)-8:])
	for _, order := range [][2][]byte{{long, short}, {short, long}} {
		listener := NewGroup(bob, keys.New(keys.GMK), gmk)
		hears(t, listener, order[0], rtp(7, 1))
		if _, err := listener.Open(nil, order[1]); err == nil {
			t.Error("heard twice")
		}
	}
}

func TestStateIsBoundedAndForgeriesLeaveNone(t *testing.T) {
	gmk := keys.New(keys.GMK)
	talker, listener := NewGroup(alice, gmk), NewGroup(bob, gmk)
	sealed := seal(t, talker, rtp(7, 1))
	for i := range sealed {
		forged := bytes.Clone(sealed)
		forged[i] ^= 1
		_, errForged := listener.Open(nil, forged)
		if _, errCut := listener.Open(nil, sealed[:i]); errForged == nil || errCut == nil || listener.streams.Len() != 0 {
			t.Fatalf("octet %d does not matter", i)
		}
	}
	for ssrc := range uint32(maxStreams + 9) {
		hears(t, listener, seal(t, talker, rtp(ssrc, 1)), rtp(ssrc, 1))
	}
	if n := listener.streams.Len(); n != maxStreams {
		t.Errorf("%d streams", n)
	}
}
