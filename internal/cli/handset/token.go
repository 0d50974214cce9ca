// Package handset holds the commands that act as a user: "mcptt token" and "mcptt client".
package handset

import (
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcptt/mcptt/internal/cli/command"
	"github.com/mcptt/mcptt/internal/cli/up"
	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

const defaultLifetime = 24 * time.Hour

// TokenCommand is "mcptt token".
func TokenCommand() *cobra.Command {
	var data string
	var lifetime time.Duration
	cmd := &cobra.Command{
		Use: "token USER", Short: "Print an access token for a user, signed with the data folder's key", Args: command.Args(1),
		Example: "  mcptt token ann\n  mcptt token sip:ann@mc.example --lifetime 1h",
		RunE: func(cmd *cobra.Command, args []string) error {
			user, err := ident.ParseUser(up.ReadAddresses(data).Expand(args[0]))
			if err != nil {
				return err
			}
			issuer, err := token.LoadIssuer(data)
			if errors.Is(err, fs.ErrNotExist) {
				fmt.Fprintf(cmd.ErrOrStderr(), "There is no signing key in %s, so one is made. Only a system with that data folder or its %s accepts this token.\n", data, token.JWKSFile)
				issuer, err = token.OpenIssuer(data)
			}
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
	cmd.Flags().DurationVar(&lifetime, "lifetime", defaultLifetime, "how long the token is good for")
	return cmd
}
