package focus

import (
	"cmp"
	"context"
	"errors"

	"github.com/mcptt/mcptt/internal/state/calls"
	"github.com/mcptt/mcptt/internal/state/roster"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

// Admission is what a service does with an INVITE for a group, by where the group's call is.
// Each step may return ErrChanged to have the call sought again. All but Join run under the group's lock.
type Admission[C Hosted] struct {
	// Join serves it in the call that this replica has.
	Join func(C) error
	// Initiate begins a call in place of the claim, which is empty or that of a call that has ended.
	Initiate func(calls.Claim) error
	// Elsewhere serves it if the call is another replica's, or is orphaned and for the other service to adopt.
	Elsewhere func(claim calls.Claim, owner roster.Member, orphaned bool) error
}

// Admit finds out whether the group has a call (10.1.1.4.2 step 9), adopts one that is orphaned, and takes the step that fits.
func (h *Host[C]) Admit(ctx context.Context, group ident.Group, a Admission[C]) (err error) {
	for err = ErrChanged; errors.Is(err, ErrChanged); {
		if c, here := h.find(group); here {
			err = a.Join(c)
		} else {
			err = h.Locked(ctx, group, func() error { return h.locate(ctx, group, a) })
		}
	}
	return err
}

func (h *Host[C]) locate(ctx context.Context, group ident.Group, a Admission[C]) error {
	if _, here := h.find(group); here {
		return ErrChanged
	}
	claim, err := h.Claim(ctx, group)
	if err != nil {
		return err
	}
	if h.Vacant(claim) {
		return a.Initiate(claim)
	}
	switch owner, orphaned, err := h.Owner(ctx, claim); {
	case err != nil:
		return err
	case !orphaned || !h.Inherits(claim):
		return a.Elsewhere(claim, owner, orphaned)
	}
	return cmp.Or(h.Adopt(ctx, claim), ErrChanged)
}
