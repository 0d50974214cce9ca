package serve

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/pflag"

	"github.com/mcptt/mcptt/internal/runtime/token"
)

// Tokens is the settings that say whose access tokens to accept.
type Tokens struct {
	Issuer, Audience, JWKSFile string
	// JWKS is no flag. "mcptt up" sets it to its own key.
	JWKS []byte
}

func (t *Tokens) flags(flags *pflag.FlagSet) {
	flags.StringVar(&t.Issuer, "oidc-issuer", "", "`URL` of the identity server whose access tokens are accepted")
	flags.StringVar(&t.JWKSFile, "oidc-jwks", "", "`file` with the issuer's public keys as JWKS or PEM, in place of discovery; needs --oidc-issuer")
	flags.StringVar(&t.Audience, "oidc-audience", "", "audience that access tokens must have; needs --oidc-issuer")
}

// Verifier returns one for those tokens.
func (t *Tokens) Verifier() (*token.Verifier, error) {
	if t.Issuer == "" {
		return nil, errors.New("--oidc-issuer is needed, to know whose access tokens to accept")
	}
	config := token.Config{Issuer: t.Issuer, Audience: t.Audience, JWKS: t.JWKS}
	if t.JWKSFile != "" {
		var err error
		if config.JWKS, err = os.ReadFile(t.JWKSFile); err != nil {
			return nil, fmt.Errorf("--oidc-jwks: %w", err)
		}
	}
	return token.NewVerifier(config)
}
