package mikeysakke

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"os"
	"testing"
	"time"

	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/kmsxml"
	"github.com/mcptt/mcptt/internal/wire/mikey"
)

type octets []byte

func (o *octets) UnmarshalText(text []byte) (err error) {
	*o, err = hex.AppendDecode(nil, text)
	return err
}

type kmsVector struct {
	KMS            string `json:"kms_uri"`
	Period, Offset uint64
	Z, KPAK        octets
}

type messageVector struct {
	Name, Initiator, Responder string
	Base64                     []byte
	Key                        octets
	KeyID                      octets `json:"key_id"`
	Parameters                 octets `json:"key_parameters_plain"`
}

type vectors struct {
	UID []struct {
		kmsVector
		URI    string
		Number uint64 `json:"period_no"`
		UID    octets
	}
	Sets []struct {
		KMS   kmsVector
		Users map[string]struct {
			UID, RSK, SSK, PVT octets
			Number             uint64 `json:"period_no"`
		}
		Messages []messageVector
	} `json:"i_message_sets"`
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func readVectors(t *testing.T) (v vectors) {
	if err := json.Unmarshal(must(os.ReadFile(testkit.Data(t, "keys", "ts33180-vectors.json"))), &v); err != nil {
		t.Fatal(err)
	}
	return v
}

func TestUID(t *testing.T) {
	all := readVectors(t).UID
	for _, v := range all {
		c := Certificate{Certificate: kmsxml.Certificate{KMS: v.KMS, Period: v.Period, Offset: v.Offset}}
		if got := c.UID(v.URI, v.Number); !bytes.Equal(got, v.UID) {
			t.Errorf("UID %x, want %x", got, v.UID)
		}
	}
	if len(all) == 0 {
		t.Error("no vectors")
	}
}

func TestVendorMessages(t *testing.T) {
	count := 0
	for _, set := range readVectors(t).Sets {
		kms := must(NewCertificate(kmsxml.Certificate{KMS: set.KMS.KMS, Period: set.KMS.Period, Offset: set.KMS.Offset, Z: set.KMS.Z, KPAK: set.KMS.KPAK}))
		var ring Ring
		for user, v := range set.Users {
			ring.Sets = append(ring.Sets, must(NewKeySet(kms, kmsxml.KeySet{
				KMS: kms.KMS, User: user, UID: v.UID, Period: v.Number, RSK: kmsxml.Secret(v.RSK), SSK: kmsxml.Secret(v.SSK), PVT: v.PVT,
			})))
		}
		for _, v := range set.Messages {
			count++
			t.Run(v.Name, func(t *testing.T) { checkVendorMessage(t, ring, v) })
		}
	}
	if count < 6 {
		t.Errorf("only %d messages", count)
	}
}

func checkVendorMessage(t *testing.T, ring Ring, v messageVector) {
	m := must(mikey.Parse(v.Base64))
	purpose := keys.Purpose(v.KeyID[0] >> 4)
	got, err := ring.Open(v.Base64, purpose, v.Initiator, NewWindow(time.Minute, 1), m.Time.Time())
	if err != nil {
		t.Fatal(err)
	}
	if !bytes.Equal(got.Key.Secret[:], v.Key) || !bytes.Equal(got.Key.ID.Bytes(), v.KeyID) || !bytes.Equal(got.Key.Rand, m.Rand) {
		t.Errorf("got %v, or another secret or RAND; want %x", got.Key, v.KeyID)
	}
	if m.KeyParameters != nil && keys.Purpose(got.Parameters.Type) != purpose {
		t.Errorf("parameters of type %d", got.Parameters.Type)
	}
	if v.Parameters != nil {
		if plain := must(got.Parameters.Marshal()); !bytes.Equal(plain, v.Parameters) {
			t.Errorf("parameters %x, want %x", plain, v.Parameters)
		}
		if again := must(must(mikey.ParseEnvelope(m.KeyParameters)).Marshal()); !bytes.Equal(again, m.KeyParameters) {
			t.Errorf("envelope %x, want %x", again, m.KeyParameters)
		}
	}
	// SAKKE is deterministic, so we must send what the vendor sent.
	kms := ring.Sets[0].Issuer
	if ours := must(mikey.Parse(must(Seal(got.Key, ring.Sets[0], v.Responder, kms, got.Sent, Options{})))); !bytes.Equal(ours.SAKKE, m.SAKKE) || ours.CSB != m.CSB {
		t.Error("our SAKKE data or CSB ID differs")
	}
}
