package up

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mcptt/mcptt/internal/cli/command"
	"github.com/mcptt/mcptt/internal/cli/up/traffic"
	"github.com/mcptt/mcptt/internal/runtime/token"
)

// Command is "mcptt up".
func Command() *cobra.Command {
	var logging command.Logging
	cmd := &cobra.Command{
		Use: "up", Short: "Run every service on this machine", Args: command.Args(0),
		Long: "Run every service until interrupted: in one process, or with --replicas in several.\n\n" +
			"Without --sip, --grpc or --http, a port that is in use is replaced by a free one, which the next run takes again.",
	}
	options := NewOptions(cmd.Flags())
	logging.Flags(cmd.Flags())
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		log, flush := logging.Open()
		defer flush()
		system, err := Start(cmd.Context(), log, *options)
		if err != nil {
			return err
		}
		defer system.Close()
		system.greet(cmd.OutOrStdout())
		<-cmd.Context().Done()
		log.Info("stopping")
		return nil
	}
	return cmd
}

func (s *System) greet(w io.Writer) {
	o, a := s.options, s.Addresses
	fleet, listener, talker, group := "the example fleet: ann, ben, cleo, dev, eva and dispatch", "ben", "ann", "north"
	if o.documents != "" {
		fleet, listener, talker, group = o.documents, "USER", "OTHER-USER", "GROUP"
	}
	if o.flags.Changed("gms") && o.flags.Changed("cms") {
		fleet, listener, talker, group = "from the GMS and CMS", "USER", "OTHER-USER", "GROUP"
	}
	var settings string
	if o.data != DefaultData {
		settings = " --data " + shellWord(o.data)
	}
	events := "mcptt events" + settings
	if o.traffic {
		fleet += "; and the crews of east, west and harbour, who keep talking"
		events += "\n  mcptt radio " + traffic.Visitor + settings
	}
	if o.participating.Issuer != token.LocalIssuer {
		settings += " --token TOKEN"
	}
	fmt.Fprintf(w, `
mcptt is up.
  SIP        %s (UDP and TCP), as %s
  TLS        %s (SIP) and https://%s, under the CA in %s
  gRPC       %s (the admin API)
  HTTP       http://%s (/healthz, /readyz, /metrics, /xcap-root/)
  Documents  %s
  Data       %s

The console, signed in for %d hours. Whoever has this link is an administrator:
  %s

Try these, each in a terminal of its own:
  mcptt client listen %s --group %s --output heard.awb%s
  mcptt client talk %s %s%s
  %s

`, strings.Join(a.Servers(), ", "), s.Identities.Participating, strings.Join(a.TLSServers(), ", "), a.HTTPS, CAFile(o.data),
		a.GRPC, a.HTTP, fleet, o.data, linkHours, s.consoleLink(), listener, group, settings, talker, group, settings, events)
}

func shellWord(s string) string {
	if strings.Trim(s, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789/._-") == "" {
		return s
	}
	return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
}
