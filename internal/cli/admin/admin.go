// Package admin holds the commands that use the admin API.
package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/genproto/googleapis/rpc/code"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/mcptt/mcptt/internal/cli/up"
	"github.com/mcptt/mcptt/internal/runtime/certs"
	"github.com/mcptt/mcptt/internal/runtime/rpc"
	"github.com/mcptt/mcptt/internal/runtime/token"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

const (
	// patience is longer than the server gives a request, so that its verdict arrives.
	patience = 40 * time.Second
	pageSize = 1000
)

// Commands returns the subcommands of "mcptt".
func Commands() []*cobra.Command {
	return []*cobra.Command{
		affiliationCommand(), regroupCommand(), callCommand(), emergencyCommand(), alertCommand(), userCommand(), groupCommand(), eventsCommand(), traceCommand(), tokenCommand(),
	}
}

// options is the settings that all the commands have.
type options struct {
	server, token, data, domain string
	format                      format
	tls                         bool
	ca                          string
}

func (o *options) addTo(cmd *cobra.Command) {
	flags := cmd.PersistentFlags()
	flags.StringVar(&o.server, "server", "", "`host:port` of the admin API, or several with commas between (default: the data folder's system)")
	flags.StringVar(&o.token, "token", "", "access token with an admin scope (default: the data folder's)")
	flags.BoolVar(&o.tls, "tls", false, "use TLS, and trust the data folder's authority, or without one the system's")
	flags.StringVar(&o.ca, "ca", "", "use TLS, and trust the authorities in this PEM `file`")
	up.DataFlag(flags, &o.data, "`folder` that has the admin token and the system's address")
	flags.StringVar(&o.domain, "domain", "", "domain for names that are not URIs (default: the data folder's system's)")
	o.format = tableFormat
	flags.VarP(&o.format, "output", "o", "table or json")
	completeFlag(cmd, "output", cobra.FixedCompletions([]string{string(tableFormat), string(jsonFormat)}, cobra.ShellCompDirectiveNoFileComp))
}

// family returns a command that only has subcommands, and the settings that they share.
func family(name, short string) (*cobra.Command, *options) {
	o, cmd := new(options), &cobra.Command{Use: name, Short: short, Args: cobra.NoArgs, RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() }}
	o.addTo(cmd)
	return cmd, o
}

// session is one command's connection.
type session struct {
	mcpttv1.AdminServiceClient
	printer
	names  up.Addresses
	traces mcpttv1.TraceServiceClient
}

func (o *options) bearer() (string, error) {
	raw := o.token
	if raw == "" {
		text, err := os.ReadFile(filepath.Join(o.data, token.AdminTokenFile))
		if err != nil {
			return "", fmt.Errorf("give --token, or --data with the folder of mcptt up: %w", err)
		}
		raw = string(text)
	}
	if raw = strings.TrimSpace(raw); strings.ContainsFunc(raw, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return "", errors.New("the access token is not a JWT")
	}
	return raw, nil
}

// with connects for the length of work, whose context carries the token.
func (o *options) with(ctx context.Context, cmd *cobra.Command, work func(context.Context, *session) error) error {
	raw, err := o.bearer()
	if err != nil {
		return err
	}
	names := up.ReadAddresses(o.data)
	names.Domain = cmp.Or(o.domain, names.Domain)
	var trust *certs.Source
	if o.tls || o.ca != "" {
		if trust, err = up.Authorities(o.data, o.ca); err != nil {
			return err
		}
	}
	conn, err := rpc.DialTLS(cmp.Or(o.server, names.GRPC), trust)
	if err != nil {
		return err
	}
	defer conn.Close()
	ctx = metadata.AppendToOutgoingContext(ctx, "authorization", "Bearer "+raw)
	return explain(work(ctx, &session{mcpttv1.NewAdminServiceClient(conn), printer{cmd.OutOrStdout(), o.format}, names, mcpttv1.NewTraceServiceClient(conn)}))
}

type action func(ctx context.Context, s *session, args []string) error

// command takes the arguments that its usage line names. Those in brackets may be left out.
func (o *options) command(use, short string, run action, arguments ...source) *cobra.Command {
	words := strings.Fields(use)[1:]
	return &cobra.Command{
		Use: use, Short: short, ValidArgsFunction: o.completeArguments(arguments),
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) > len(words) || len(args) < len(words)-strings.Count(use, "[") {
				return fmt.Errorf("usage: %s", cmd.UseLine())
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			ctx, cancel := context.WithTimeout(cmd.Context(), patience)
			defer cancel()
			return o.with(ctx, cmd, func(ctx context.Context, s *session) error { return run(ctx, s, args) })
		},
	}
}

func explain(err error) error {
	told, is := status.FromError(err)
	if err == nil || !is {
		return err
	}
	text := fmt.Sprintf("%s: %s", code.Code(told.Code()), told.Message())
	for _, detail := range told.Details() {
		if refusal, is := detail.(*mcpttv1.Refusal); is && refusal.GetClause() != "" {
			text += "; clause " + refusal.GetClause()
		}
	}
	return errors.New(printable(text))
}

// uri makes a URI of a bare name. An empty one stays so, and the server says whether it may.
func (s *session) uri(name string) string {
	if name == "" {
		return ""
	}
	return s.names.Expand(name)
}

func (s *session) uris(names []string) (uris []string) {
	for _, name := range names {
		uris = append(uris, s.uri(name))
	}
	return uris
}

// pages returns the entries of every page. token is the request's page token.
func pages[Request any, Response interface{ GetNextPageToken() string }, Entry any](
	ctx context.Context, list func(context.Context, Request, ...grpc.CallOption) (Response, error), request Request, token *string, entries func(Response) []Entry,
) (all []Entry, err error) {
	for {
		response, err := list(ctx, request)
		if err != nil {
			return nil, err
		}
		all = append(all, entries(response)...)
		if *token = response.GetNextPageToken(); *token == "" {
			return all, nil
		}
	}
}
