package client

import (
	"context"

	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/location"
)

// Position is a place on the earth (WGS 84), in degrees north and east. It travels in steps of up to 2.4 m.
type Position struct{ Latitude, Longitude float64 }

// ReportPosition tells the server where the user is (13.3.4).
func (c *Client) ReportPosition(ctx context.Context, position Position) error {
	if err := position.check(); err != nil {
		return err
	}
	return c.message(ctx, position.parts(false))
}

func (p *Position) check() error {
	if p == nil {
		return nil
	}
	return location.Position(*p).Check()
}

func (p *Position) clone() *Position {
	if p == nil {
		return nil
	}
	return new(*p)
}

// parts returns the location body, if there is a position.
func (p *Position) parts(emergency bool) body.Parts {
	if p == nil {
		return nil
	}
	return body.Parts{{Type: body.Location, Data: location.Report{Emergency: emergency, Position: (*location.Position)(p)}.Marshal()}}
}

// positionIn returns nil for a bad report, since an alert matters even without its position.
func positionIn(parts body.Parts) *Position {
	report, err := location.Parse(parts.Find(body.Location))
	if err != nil {
		return nil
	}
	return (*Position)(report.Position)
}
