// Package handset holds the commands that act as a user: "mcptt token" and "mcptt client".
package handset

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcptt/mcptt/internal/cli/command"
	"github.com/mcptt/mcptt/internal/cli/up"
	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

const (
	defaultLifetime = 24 * time.Hour
	maxKeySize      = 64 << 10
)

// TokenCommand is "mcptt token".
func TokenCommand() *cobra.Command {
	var data, key string
	var lifetime time.Duration
	cmd := &cobra.Command{
		Use: "token USER", Short: "Print an access token for a user, signed with the data folder's key", Args: command.Args(1),
		Example: "  mcptt token ann\n  mcptt token sip:ann@mc.example --lifetime 1h\n  mcptt token ann --key - <signing-key.pem",
		RunE: func(cmd *cobra.Command, args []string) error {
			user, err := ident.ParseUser(up.ReadAddresses(data).Expand(args[0]))
			if err != nil {
				return err
			}
			issuer, err := openIssuer(cmd, data, key)
			if err != nil {
				return err
			}
			raw, err := issuer.Issue(user, lifetime)
			if err == nil {
				fmt.Fprintln(cmd.OutOrStdout(), raw)
			}
			return err
		},
	}
	up.DataFlag(cmd.Flags(), &data, "`folder` that has the signing key")
	cmd.Flags().StringVar(&key, "key", "", "PEM `file` with the signing key, or - for standard input, in place of the data folder's")
	cmd.Flags().DurationVar(&lifetime, "lifetime", defaultLifetime, "how long the token is good for")
	return cmd
}

func openIssuer(cmd *cobra.Command, data, key string) (*token.Issuer, error) {
	if key != "" {
		issuer, err := readIssuer(key, cmd.InOrStdin())
		if err != nil {
			return nil, fmt.Errorf("--key: %w", err)
		}
		return issuer, nil
	}
	issuer, err := token.LoadIssuer(data)
	if errors.Is(err, fs.ErrNotExist) {
		fmt.Fprintf(cmd.ErrOrStderr(), "There is no signing key in %s, so one is made. Only a system with that data folder or its %s accepts this token.\n", data, token.JWKSFile)
		return token.OpenIssuer(data)
	}
	return issuer, err
}

func readIssuer(name string, source io.Reader) (*token.Issuer, error) {
	if strings.Contains(name, "-----BEGIN") { // the error of Open would print the key
		return nil, errors.New("give the name of a file, not the key itself")
	}
	if name != "-" {
		file, err := os.Open(name)
		if err != nil {
			return nil, err
		}
		defer file.Close()
		source = file
	}
	text, err := io.ReadAll(io.LimitReader(source, maxKeySize))
	if err != nil {
		return nil, err
	}
	return token.ParseIssuer(text)
}
