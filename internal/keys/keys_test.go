package keys

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/mcptt/mcptt/internal/testkit"
)

type octets []byte

func (o *octets) UnmarshalText(text []byte) (err error) {
	*o, err = hex.AppendDecode(nil, text)
	return err
}

func (o octets) id() ID { return ID(o[0])<<24 | ID(o[1])<<16 | ID(o[2])<<8 | ID(o[3]) }

func TestPublishedDerivations(t *testing.T) {
	var v struct {
		GUK []struct {
			GMK  octets
			ID   octets `json:"gmk_id"`
			User string
			Want octets `json:"guk_id"`
		} `json:"guk_id"`
		SRTP []struct {
			Key, Rand octets
			Session   Session `json:"cs_id"`
			CSB       octets  `json:"csb_id"`
			Master    octets  `json:"master_key"`
			Salt      octets  `json:"master_salt"`
		} `json:"srtp_master"`
		DPCK []struct {
			DPPK, DPCK octets
			ID         octets `json:"dppk_id"`
		}
	}
	data, err := os.ReadFile(testkit.Data(t, "keys", "ts33180-vectors.json"))
	if err := errors.Join(err, json.Unmarshal(data, &v)); err != nil || len(v.GUK)*len(v.SRTP)*len(v.DPCK) == 0 {
		t.Fatalf("no vectors: %v", err)
	}
	for _, c := range v.GUK {
		if got := (&Key{Secret: [Size]byte(c.GMK)}).ForUser(c.ID.id(), c.User); got != c.Want.id() {
			t.Errorf("GUK-ID %x, want %x", got, c.Want)
		}
	}
	for _, c := range v.SRTP {
		if key, salt := (&Key{Secret: [Size]byte(c.Key), Rand: c.Rand}).Master(c.Session, c.CSB.id()); !bytes.Equal(key, c.Master) || !bytes.Equal(salt, c.Salt) {
			t.Errorf("master %x %x, want %x %x", key, salt, c.Master, c.Salt)
		}
	}
	for _, c := range v.DPCK {
		if got := (&Key{Secret: [Size]byte(c.DPPK)}).Derive(0x53, c.ID)[Size:]; !bytes.Equal(got, c.DPCK) {
			t.Errorf("DPCK %x, want %x", got, c.DPCK)
		}
	}
}

func TestKeyPrintsAsItsID(t *testing.T) {
	key := New(CSK)
	name := fmt.Sprintf("key %x", key.ID.Bytes())
	var log bytes.Buffer
	slog.New(slog.NewJSONHandler(&log, nil)).Info("", "a", key, "b", struct{ K *Key }{key})
	if got := fmt.Sprintf("%v%+v%#v%x", key, *key, key, key); key.ID.Purpose() != CSK || got != strings.Repeat(name, 4) || strings.Count(log.String(), name) != 2 {
		t.Errorf("printed %s and %s", got, &log)
	}
}

func TestParseSPK(t *testing.T) {
	const secret, phrase = "000102030405060708090a0b0c0d0e0f", "Vq3mZ8rT1xLw9bKc5NyH2d"
	want := &Key{0x30000001, [Size]byte{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15}, []byte{0xab}}
	if got, err := ParseSPK("30000001:" + secret + ":AB\n"); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
	a, errA := ParseSPK(phrase)
	b, errB := ParseSPK("\ufeff " + phrase + "\r\n")
	c, errC := ParseSPK(phrase + "x")
	if err := errors.Join(errA, errB, errC); err != nil || !reflect.DeepEqual(a, b) || a.ID.Purpose() != SPK || a.ID == c.ID || a.Secret == c.Secret {
		t.Errorf("got %v, %v, %v: %v", a, b, c, err)
	}
	for _, bad := range []string{"", ":", phrase[1:], "20000001:" + secret, "300001:" + secret, "30000001:" + secret[2:], "30000001:" + secret + ":a", "30000001:" + secret + ":ab:ab"} {
		if _, err := ParseSPK(bad); err == nil || strings.Contains(err.Error(), secret[2:]) {
			t.Errorf("%q: %v", bad, err)
		}
	}
}

func TestKeyUnwrapsOnlyAsItWasWrapped(t *testing.T) {
	key, spks := New(GMK), []*Key{nil, New(SPK), New(SPK)}
	for _, wrapper := range spks {
		stored := Wrap(wrapper, key)
		for _, unwrapper := range spks {
			if got, err := Unwrap(unwrapper, stored); (err == nil) != (wrapper == unwrapper) || err == nil && !reflect.DeepEqual(got, key) {
				t.Errorf("under %v, read with %v: %v, %v", wrapper, unwrapper, got, err)
			}
		}
		if wrapper == nil {
			continue
		}
		if bytes.Contains(stored, key.Secret[:]) || bytes.Equal(stored, Wrap(wrapper, key)) {
			t.Error("the secret shows, or the nonce repeats")
		}
		for i := range stored {
			damaged := bytes.Clone(stored)
			damaged[i] ^= 1
			_, errDamaged := Unwrap(wrapper, damaged)
			if _, errCut := Unwrap(wrapper, stored[:i]); errDamaged == nil || errCut == nil {
				t.Errorf("octet %d does not matter", i)
			}
		}
	}
}
