package focus

import (
	"context"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/mcptt/mcptt/internal/runtime/replicapb"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/state/calls"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

// callService lets another replica act on a call that this one owns.
type callService[C Hosted] struct {
	replicapb.UnimplementedCallServiceServer
	host *Host[C]
}

// with takes the group's lock, which waits for a call that is beginning.
func (s callService[C]) with(ctx context.Context, name *replicapb.CallName, f func(C)) error {
	return s.host.Locked(ctx, ident.Group(name.GetGroup()), func() error {
		c, here := s.host.find(ident.Group(name.GetGroup()))
		if !here || c.Base().ID != name.GetCallId() {
			return status.Error(codes.NotFound, "this replica does not have the call")
		}
		f(c)
		return nil
	})
}

// HandOver implements replicapb.CallServiceServer.
func (s callService[C]) HandOver(ctx context.Context, req *replicapb.HandOverRequest) (*replicapb.HandOverResponse, error) {
	return &replicapb.HandOverResponse{}, s.with(ctx, req.GetCall(), func(c C) {
		select {
		case <-c.Base().started:
		case <-time.After(setupGrace):
		}
		letGo(c, "it is merged into a temporary group's")
		c.Base().Held().Flush(ctx)
		time.AfterFunc(handoverLinger, s.host.sweeper.Wake) // it is taken back if the other replica fails now
	})
}

// Release implements replicapb.CallServiceServer.
func (s callService[C]) Release(ctx context.Context, req *replicapb.ReleaseRequest) (*replicapb.ReleaseResponse, error) {
	reason := EndAdministrator
	if req.GetReason() == string(EndRegroupRemoved) {
		reason = EndRegroupRemoved
	}
	return &replicapb.ReleaseResponse{}, s.with(ctx, req.GetCall(), func(c C) {
		c.Base().Queue.Wait(func() { c.End(reason) })
		c.Base().Held().Flush(ctx)
	})
}

// Remove implements replicapb.CallServiceServer.
func (s callService[C]) Remove(ctx context.Context, req *replicapb.RemoveRequest) (*replicapb.RemoveResponse, error) {
	var removed replicapb.RemoveResponse
	return &removed, s.with(ctx, req.GetCall(), func(c C) {
		c.Base().Queue.Wait(func() {
			for leg := range c.Base().Legs {
				if string(leg.User) == req.GetUser() && leg.Group == "" && !c.Base().Ended {
					removed.Legs++
					c.Remove(leg, string(EndAdministrator))
				}
			}
		})
		c.Base().Held().Flush(ctx)
	})
}

// ask makes a request of a call's owner, which may be this replica. One about a call that has ended there succeeds.
func (h *Host[C]) ask(ctx context.Context, claim calls.Claim, request func(replicapb.CallServiceClient, *replicapb.CallName) error) error {
	owner, ok := h.roster.Named(serviceOf(claim), claim.GetReplica())
	if !ok || owner.Instance != claim.GetInstance() {
		return Moving()
	}
	err := h.link.Ask(owner, func(conn grpc.ClientConnInterface) error {
		return request(replicapb.NewCallServiceClient(conn), &replicapb.CallName{Group: string(claim.Group), CallId: claim.GetCallId()})
	})
	if status.Code(err) == codes.NotFound {
		return h.awaitErasure(ctx, claim)
	}
	if err != nil {
		return refusal.Later("10.1.1.4.2 step 1", "the owner of the call cannot be reached", err)
	}
	return nil
}

// awaitErasure waits for the claim of a call that its owner no longer has. It outlasts a call that has ended by one write.
func (h *Host[C]) awaitErasure(ctx context.Context, claim calls.Claim) error {
	const first, last = 5 * time.Millisecond, 320 * time.Millisecond
	for delay := first; ; delay *= 2 {
		if now, err := h.Claim(ctx, claim.Group); err != nil || now.GetCallId() != claim.GetCallId() {
			return err
		} else if delay > last {
			return Moving()
		}
		select {
		case <-time.After(delay):
		case <-ctx.Done():
			return Moving()
		}
	}
}

// AskHandOver has a call's owner let go of it.
func (h *Host[C]) AskHandOver(ctx context.Context, claim calls.Claim) error {
	return h.ask(ctx, claim, func(owner replicapb.CallServiceClient, name *replicapb.CallName) error {
		_, err := owner.HandOver(ctx, &replicapb.HandOverRequest{Call: name})
		return err
	})
}

// AskRelease has a call's owner release it. The caller must hold no group's lock.
func (h *Host[C]) AskRelease(ctx context.Context, claim calls.Claim, reason Ending) error {
	return h.ask(ctx, claim, func(owner replicapb.CallServiceClient, name *replicapb.CallName) error {
		_, err := owner.Release(ctx, &replicapb.ReleaseRequest{Call: name, Reason: string(reason)})
		return err
	})
}

// AskRemove has a call's owner end a user's legs, and reports whether there were any. The caller must hold no group's lock.
func (h *Host[C]) AskRemove(ctx context.Context, claim calls.Claim, user ident.User) (found bool, err error) {
	err = h.ask(ctx, claim, func(owner replicapb.CallServiceClient, name *replicapb.CallName) error {
		removed, err := owner.Remove(ctx, &replicapb.RemoveRequest{Call: name, User: string(user)})
		found = removed.GetLegs() > 0
		return err
	})
	return found, err
}
