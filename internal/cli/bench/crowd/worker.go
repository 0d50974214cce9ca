package crowd

import (
	"context"
	"io"
	"net/netip"
	"net/rpc"
	"time"
)

// pipes is a worker's standard input and output, from either side.
type pipes struct {
	io.Reader
	io.WriteCloser
}

// service is what a worker does for Workers. Its methods have the form that net/rpc wants.
type service struct {
	ctx  context.Context
	hall Hall
	loop int
}

// Serve is a worker process. It returns when its input ends.
func Serve(ctx context.Context, in io.Reader, out io.WriteCloser) (err error) {
	s, server := &service{ctx: ctx}, rpc.NewServer()
	if s.loop, err = openLoop(); err != nil {
		return err
	}
	if err := server.RegisterName("Worker", s); err != nil {
		return err
	}
	server.ServeConn(pipes{in, out})
	return nil
}

func (s *service) SignOn(l Logins, _ *bool) error { return s.hall.SignOn(s.ctx, l) }

func (s *service) PreEstablish(_ bool, _ *bool) error {
	return Each(s.ctx, s.hall.Members, PreEstablish)
}

func (s *service) Prepare(groups []Busy, _ *bool) error { return s.hall.prepare(s.ctx, groups) }

func (s *service) Converse(c Conversation, _ *bool) error {
	s.hall.converse(s.ctx, c)
	return nil
}

func (s *service) Expect(due time.Time, _ *bool) error {
	s.hall.placed.Store(due.UnixNano())
	return nil
}

func (s *service) Tally(_ bool, tally *Tally) error {
	*tally = s.hall.Tally()
	return nil
}

func (s *service) Timings(_ bool, timings *Timings) error {
	timings.Take(&s.hall.Timings)
	return nil
}

func (s *service) Addresses(_ bool, addresses *[]netip.AddrPort) error {
	*addresses = s.hall.addresses()
	return nil
}

func (s *service) Loop(l Loop, cpu *float64) (err error) {
	*cpu, err = l.run(s.ctx, s.loop)
	return err
}

func (s *service) Leave(wait time.Duration, _ *bool) error {
	s.hall.Leave(wait)
	return nil
}
