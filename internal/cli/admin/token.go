package admin

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcptt/mcptt/internal/cli/command"
	"github.com/mcptt/mcptt/internal/cli/up"
	"github.com/mcptt/mcptt/internal/runtime/token"
)

func tokenCommand() *cobra.Command {
	var data string
	var readOnly bool
	var lifetime time.Duration
	cmd := &cobra.Command{
		Use: "admin-token NAME", Short: "Print an admin token for an operator, signed with the data folder's key", Args: command.Args(1),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, args []string) error {
			if args[0] == "" {
				return errors.New("the name is empty, and events could not say who has acted")
			}
			issuer, err := token.LoadIssuer(data)
			if err != nil {
				return err
			}
			scopes := []token.Scope{token.AdminRead}
			if !readOnly {
				scopes = append(scopes, token.AdminWrite)
			}
			raw, err := issuer.IssueAdmin(args[0], "", lifetime, scopes...)
			if err == nil {
				fmt.Fprintln(cmd.OutOrStdout(), raw)
			}
			return err
		},
	}
	up.DataFlag(cmd.Flags(), &data, "`folder` that has the signing key")
	cmd.Flags().BoolVar(&readOnly, "read-only", false, "leave out the write scope")
	cmd.Flags().DurationVar(&lifetime, "lifetime", 24*time.Hour, "how long the token is good for")
	return cmd
}
