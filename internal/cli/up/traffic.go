package up

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/mcptt/mcptt/examples"
	"github.com/mcptt/mcptt/internal/cli/up/traffic"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

// crewTokenLifetime outlasts any run. Those tokens never leave the process but to sign on.
const crewTokenLifetime = 10 * 365 * 24 * time.Hour

// checkTraffic keeps made-up calls and emergencies away from what may be somebody's real fleet.
func (s *System) checkTraffic(context.Context) error {
	switch o := s.options; {
	case !o.traffic:
	case o.documents != "" || o.flags.Changed("gms") || o.flags.Changed("cms"):
		return errors.New(`--traffic makes up calls and emergencies, so it runs on the example fleet only: leave out --documents, --gms and --cms, or load your own fleet with "mcptt bench"`)
	case o.participating.Issuer != "" || o.participating.JWKSFile != "" || o.participating.Audience != "":
		return errors.New("--traffic signs its users on with the data folder's key: leave out the --oidc settings")
	}
	return nil
}

// exampleFleet has the crews too if they are to talk.
func (s *System) exampleFleet() (fs.FS, error) {
	if s.options.traffic {
		return traffic.AddTo(examples.Fleet())
	}
	return examples.Fleet(), nil
}

// startTraffic comes last, so that the crews log off while the services still run.
func (s *System) startTraffic(ctx context.Context) error {
	if !s.options.traffic {
		return nil
	}
	stop, err := traffic.Start(ctx, traffic.Config{
		Servers: s.Addresses.Servers(), Domain: s.Addresses.Domain, Beat: time.Second, Log: s.Log,
		Token: func(user ident.User) (string, error) { return s.Issuer.Issue(user, crewTokenLifetime) },
	})
	if err != nil {
		return fmt.Errorf("--traffic: %w", err)
	}
	s.OnClose(stop)
	return nil
}
