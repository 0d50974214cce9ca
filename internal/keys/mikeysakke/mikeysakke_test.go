package mikeysakke

import (
	"bytes"
	"crypto/elliptic"
	"encoding/json"
	"errors"
	"fmt"
	"math/big"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/wire/kmsxml"
	"github.com/mcptt/mcptt/internal/wire/mikey"
)

const alice, bob = "sip:alice@a.example", "sip:bob@b.example"

var now = time.Date(2027, 3, 4, 5, 30, 0, 0, time.UTC)

// parties have a KMS each, with different key periods. kms is Bob's.
type parties struct {
	kms        *Authority
	alice, bob *KeySet
	ring       Ring
}

var world = sync.OnceValue(func() parties {
	a, b := must(NewAuthority("kms.a.example", 24*time.Hour)), must(NewAuthority("kms.b.example", time.Hour))
	w := parties{kms: b, alice: must(a.Issue(alice, a.Certificate().PeriodAt(now))), bob: must(b.Issue(bob, b.Certificate().PeriodAt(now)))}
	w.ring = Ring{[]*KeySet{w.bob}, []*Certificate{a.Certificate()}}
	return w
})

func (w parties) seal(key *keys.Key, at time.Time) []byte {
	return must(Seal(key, w.alice, bob, w.bob.Issuer, at, Options{}))
}

// edited returns a message that Alice has changed and signed.
func (w parties) edited(message []byte, edit func(*mikey.Message)) []byte {
	m := must(mikey.Parse(message))
	edit(&m.Message)
	unsigned := must(m.Unsigned())
	return append(unsigned, w.alice.signer.Sign(unsigned)...)
}

func TestGMKArrivesWithItsParameters(t *testing.T) {
	w, key := world(), keys.New(keys.GMK)
	options := Options{Groups: []string{"sip:fire@a.example", "sip:rescue@a.example"}, Activation: now, Expiry: now.Add(time.Hour)}
	message := must(Seal(key, w.alice, bob, w.bob.Issuer, now, options))
	want := &Received{key, mikey.Parameters{Status: 1, Activation: now, Expiry: options.Expiry, Groups: options.Groups}, now, "kms.a.example"}
	if got, err := w.ring.Open(message, keys.GMK, alice, nil, now.AddDate(1, 0, 0)); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
	for _, hidden := range []string{"alice", "bob", "fire", string(key.Secret[:])} {
		if bytes.Contains(message, []byte(hidden)) {
			t.Errorf("the message shows %q", hidden)
		}
	}
}

func TestOpen(t *testing.T) {
	w, key := world(), keys.New(keys.PCK)
	good := w.seal(key, now)
	edited := func(edit func(*mikey.Message)) []byte { return w.edited(good, edit) }
	altered := bytes.Clone(good)
	altered[25] ^= 1
	covered := must(mikey.Parse(good)).Covered
	for name, c := range map[string]struct {
		message []byte
		want    error
	}{
		"as sent": {good, nil},
		"clear identities": {edited(func(m *mikey.Message) {
			m.Initiator.URI, m.Initiator.UID, m.Responder = alice, nil, mikey.Party{URI: bob}
		}), nil},
		"tag 5":                {edited(func(m *mikey.Message) { m.CSB, m.KeyParameters = 5<<28, nil }), nil},
		"shorter signed part":  {append(covered, w.alice.signer.Sign(covered[:len(covered)-2])...), nil},
		"cut":                  {good[:len(good)-1], ErrMalformed},
		"a CSK":                {w.seal(keys.New(keys.CSK), now), ErrPurpose},
		"old":                  {w.seal(key, now.Add(-61*time.Minute)), ErrStale},
		"early":                {w.seal(key, now.Add(61*time.Minute)), ErrStale},
		"next period":          {w.seal(key, now.Add(30*time.Minute)), ErrNoKeySet},
		"for another":          {must(Seal(key, w.alice, alice, w.bob.Issuer, now, Options{})), ErrRecipient},
		"unknown KMS":          {edited(func(m *mikey.Message) { m.Initiator.KMS = "kms.c.example" }), ErrUnknownKMS},
		"from another":         {must(Seal(key, w.bob, bob, w.bob.Issuer, now, Options{})), ErrSignature},
		"signed as another":    {edited(func(m *mikey.Message) { m.Initiator = mikey.Party{} }), ErrSignature},
		"altered":              {altered, ErrSignature},
		"wrong H":              {edited(func(m *mikey.Message) { m.SAKKE[272] ^= 1; m.KeyParameters = nil }), ErrDecryption},
		"R is off the curve":   {edited(func(m *mikey.Message) { m.SAKKE[9] ^= 1 }), ErrDecryption},
		"wrong key parameters": {edited(func(m *mikey.Message) { m.KeyParameters[3] ^= 1 }), ErrDecryption},
	} {
		got, err := w.ring.Open(c.message, keys.PCK, alice, NewWindow(time.Hour, 8), now)
		if !errors.Is(err, c.want) || err == nil && got.Key.Secret != key.Secret {
			t.Errorf("%s: got %v, %v; want %v", name, got, err, c.want)
		}
	}
}

func TestNeedsValidKeysAndCertificates(t *testing.T) {
	w, key := world(), keys.New(keys.PCK)
	if _, err := Seal(key, w.alice, bob, w.bob.Issuer, now.AddDate(0, 0, 1), Options{}); !errors.Is(err, ErrNoKeySet) {
		t.Errorf("yesterday's keys: %v", err)
	}
	message := w.seal(key, now)
	for _, validity := range []kmsxml.Validity{{Revoked: true}, {To: now.Add(-time.Second)}, {From: now.Add(time.Second)}} {
		document := w.alice.Issuer.Certificate
		document.Validity = validity
		c := must(NewCertificate(document))
		_, errSeal := Seal(key, w.bob, alice, c, now, Options{})
		_, errOpen := Ring{w.ring.Sets, []*Certificate{c}}.Open(message, keys.PCK, alice, nil, now)
		if !errors.Is(errSeal, ErrUnknownKMS) || !errors.Is(errOpen, ErrUnknownKMS) {
			t.Errorf("%+v: %v and %v", validity, errSeal, errOpen)
		}
	}
}

func TestDecryptThenVerify(t *testing.T) {
	w, key, window := world(), keys.New(keys.CSK), NewWindow(time.Minute, 8)
	message := w.seal(key, now)
	u, racing := must(w.ring.Decrypt(message, keys.CSK, window, now)), must(w.ring.Decrypt(message, keys.CSK, window, now))
	if !reflect.DeepEqual(u.Key(), key) {
		t.Fatal("another key")
	}
	if _, err := u.Verify(bob); !errors.Is(err, ErrSignature) {
		t.Errorf("as Bob's: %v", err)
	}
	if got, err := u.Verify(alice); err != nil || !reflect.DeepEqual(got.Key, key) {
		t.Errorf("as Alice's: %v", err)
	}
	if _, err := racing.Verify(alice); !errors.Is(err, ErrReplayed) {
		t.Errorf("a copy that was under way: %v", err)
	}
	s := message[len(message)-mikey.SignatureSize+32:][:32]
	new(big.Int).Sub(elliptic.P256().Params().N, new(big.Int).SetBytes(s)).FillBytes(s)
	if _, err := w.ring.Open(message, keys.CSK, alice, window, now); !errors.Is(err, ErrReplayed) {
		t.Errorf("a copy with s negated: %v", err)
	}
}

func TestFullWindowNarrows(t *testing.T) {
	window := NewWindow(time.Minute, 2)
	for i, step := range []struct {
		sent, at time.Duration
		want     error
	}{{2, 0, nil}, {1, 0, nil}, {1, 0, ErrReplayed}, {4, 0, nil}, {1, 0, ErrStale}, {2, 0, ErrReplayed}, {3, 0, nil}, {100, 100, nil}, {4, 0, ErrStale}} {
		m := &mikey.Signed{Message: mikey.Message{Time: mikey.At(now.Add(step.sent * time.Second))}}
		if err := window.check(m, now.Add(step.at*time.Second), true); !errors.Is(err, step.want) || len(window.seen) > 2 {
			t.Errorf("step %d: %v with %d kept, want %v", i, err, len(window.seen), step.want)
		}
	}
}

func TestKeysSurviveTheKMSInterface(t *testing.T) {
	w := world()
	kms := must(ParseAuthority(w.kms.Marshal()))
	response := kmsxml.Response{Kind: kmsxml.KeyProv, Certificates: []kmsxml.Certificate{kms.Certificate().Certificate}, KeySets: []kmsxml.KeySet{must(kms.Issue(bob, w.bob.Period)).KeySet}}
	read := must(kmsxml.Parse(response.Marshal()))
	c, document := must(NewCertificate(read.Certificates[0])), read.KeySets[0]
	set := must(NewKeySet(c, document))
	if _, err := (Ring{[]*KeySet{set}, w.ring.Certificates}).Open(w.seal(keys.New(keys.PCK), now), keys.PCK, alice, nil, now); errors.Join(err, set.Validate()) != nil {
		t.Errorf("open: %v; validate: %v", err, set.Validate())
	}
	if start := c.Start(set.Period); !start.Equal(now.Truncate(time.Hour)) {
		t.Errorf("the period starts at %s", start)
	}
	document.RSK = w.alice.RSK
	if must(NewKeySet(c, document)).Validate() == nil {
		t.Error("another's RSK is valid")
	}
	document.SSK = w.alice.SSK
	if _, err := NewKeySet(c, document); err == nil {
		t.Error("another's SSK is valid")
	}
	for _, bad := range []string{"", "{}", `{"uri":"k","period":0,"z":"05","ksak":"05"}`, `{"uri":"k","period":1,"z":"00","ksak":"05"}`} {
		if _, err := ParseAuthority([]byte(bad)); err == nil {
			t.Errorf("accepted %s", bad)
		}
	}
}

func TestSecretsDoNotPrint(t *testing.T) {
	w := world()
	text := fmt.Sprintf("%v %+v %#v %x %+v %s", w.bob, *w.bob, w.bob, w.bob.SSK, w.kms, must(json.Marshal(w.bob)))
	ssk := []byte(w.bob.SSK)
	for _, secret := range []string{fmt.Sprintf("%d", ssk), fmt.Sprintf("%x", ssk), string(must(json.Marshal(ssk))), w.kms.stored.KSAK} {
		if strings.Contains(text, secret) {
			t.Errorf("%s is printed", secret)
		}
	}
}
