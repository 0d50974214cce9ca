package mikeysakke

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/mcptt/mcptt/internal/keys/eccsi"
	"github.com/mcptt/mcptt/internal/keys/sakke"
	"github.com/mcptt/mcptt/internal/wire/kmsxml"
)

// Authority is a KMS's two secrets. Whoever has them can read and sign as any of its users. They do not print.
type Authority struct {
	certificate    *Certificate
	encryption     *sakke.Master
	authentication *eccsi.Master
	stored         *storedAuthority
}

type storedAuthority struct {
	URI    string `json:"uri"`
	Period uint64 `json:"period"`
	Offset uint64 `json:"offset"`
	Z      string `json:"z"`
	KSAK   string `json:"ksak"`
}

// NewAuthority returns one with random secrets, whose users' keys change after each period of whole seconds.
func NewAuthority(uri string, period time.Duration) (*Authority, error) {
	return newAuthority(&storedAuthority{
		URI: uri, Period: uint64(max(period, 0) / time.Second),
		Z: hex.EncodeToString(sakke.GenerateMaster()), KSAK: hex.EncodeToString(eccsi.GenerateMaster()),
	})
}

// ParseAuthority is the reverse of Marshal.
func ParseAuthority(data []byte) (*Authority, error) {
	stored := new(storedAuthority)
	if json.Unmarshal(data, stored) != nil { // its error may quote a secret
		return nil, errors.New("the KMS's secrets are not a JSON object of uri, period, offset, z and ksak")
	}
	return newAuthority(stored)
}

func newAuthority(stored *storedAuthority) (*Authority, error) {
	z, errZ := hex.DecodeString(stored.Z)
	ksak, errKSAK := hex.DecodeString(stored.KSAK)
	if errZ != nil || errKSAK != nil {
		return nil, errors.New("the KMS's secrets are not hexadecimal")
	}
	encryption, errZ := sakke.NewMaster(z)
	authentication, errKSAK := eccsi.NewMaster(ksak)
	if err := errors.Join(errZ, errKSAK); err != nil {
		return nil, err
	}
	certificate, err := NewCertificate(kmsxml.Certificate{KMS: stored.URI, Period: stored.Period, Offset: stored.Offset, Z: encryption.Public(), KPAK: authentication.Public()})
	if err != nil {
		return nil, err
	}
	return &Authority{certificate, encryption, authentication, stored}, nil
}

// Marshal returns the secrets in the clear, for a file that its owner alone can read.
func (a *Authority) Marshal() []byte {
	data, _ := json.Marshal(a.stored) // strings and numbers cannot fail
	return append(data, '\n')
}

// Format implements fmt.Formatter.
func (a Authority) Format(f fmt.State, _ rune) { fmt.Fprintf(f, "KMS %s", a.certificate.KMS) }

// Certificate returns the same one each time.
func (a *Authority) Certificate() *Certificate { return a.certificate }

// Issue returns a user's keys for a key period.
func (a *Authority) Issue(user string, period uint64) (*KeySet, error) {
	c := a.certificate
	uid := c.UID(user, period)
	rsk, err := a.encryption.Issue(uid)
	if err != nil {
		return nil, err
	}
	ssk, pvt := a.authentication.Issue(uid)
	validity := kmsxml.Validity{From: c.Start(period), To: c.Start(period + 1).Add(-time.Second)}
	return NewKeySet(c, kmsxml.KeySet{KMS: c.KMS, User: user, UID: uid, Validity: validity, Period: period, RSK: rsk, SSK: ssk, PVT: pvt})
}
