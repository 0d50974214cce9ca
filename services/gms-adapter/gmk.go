package gmsadapter

import (
	"crypto/hmac"
	"crypto/sha512"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"strings"

	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

// minSecret is as many letters and digits as hold 128 bits.
const minSecret = 22

// GMKSecret is what every GMK is derived from. Only the gms-adapters may have it. It does not print.
type GMKSecret struct{ mac func([]byte) []byte }

// ParseGMKSecret reads random text.
func ParseGMKSecret(text string) (*GMKSecret, error) {
	if text = strings.TrimSpace(strings.TrimPrefix(text, "\ufeff")); len(text) < minSecret {
		return nil, fmt.Errorf("the secret needs at least %d random characters", minSecret)
	}
	return &GMKSecret{func(input []byte) []byte {
		h := hmac.New(sha512.New, []byte(text))
		h.Write(input)
		return h.Sum(nil)
	}}, nil
}

// derive returns a group's GMK for its sorted members, and a public name for it.
// A key thus belongs to one set of members for ever, and no replica has anything to remember.
func (s *GMKSecret) derive(group ident.Group, members []string) (key *keys.Key, name string) {
	input := []byte("mcptt gmk\x00" + group)
	for _, member := range members {
		input = append(append(input, 0), member...) // an identity has no control character
	}
	out := s.mac(input)
	id := keys.ID(keys.GMK)<<28 | keys.ID(binary.BigEndian.Uint32(out)>>4)
	return &keys.Key{ID: id, Secret: [keys.Size]byte(out[16:]), Rand: out[32:48]}, hex.EncodeToString(out[4:16])
}
